"""Errors that a command shows as one message, with no traceback."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1


class InputError(Exception):
    """Input that the user must fix. The message names the file, the cause and the fix."""


class RunError(Exception):
    """A failure that is not the input's fault, so that trying again may help."""


@contextmanager
def exit_with_message() -> Iterator[None]:
    """Print an error of ours as one line, and exit with 2 (InputError) or 1 (RunError)."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to a mistyped name, or lists them all."""
    known = list(choices)
    completions = [choice for choice in known if choice.startswith(wrong)]
    if completions:
        nearest = difflib.get_close_matches(wrong, completions, n=1, cutoff=0)
    else:
        nearest = difflib.get_close_matches(wrong, known, n=1, cutoff=0.4)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known) or 'nothing'}."


def name_some(names: Sequence[str], total: int | None = None, limit: int = 5) -> str:
    """List the first `limit` names, as in "a, b and 3 more".

    Give `total` if `names` holds only some of them.
    """
    shown = names[:limit]
    hidden = (len(names) if total is None else total) - len(shown)
    listed = ", ".join(shown)
    return f"{listed} and {hidden:,} more" if hidden > 0 else listed


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 image" or "1,200 images"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def yaml_fault(error: Exception) -> str:
    """Describe an error of ruamel.yaml, as the rest of a sentence that starts with a file name."""
    problem = getattr(error, "problem", None) or error
    cause = " ".join(str(problem).split())[:200]
    mark = getattr(error, "problem_mark", None)
    if not mark:
        return f"is not valid YAML: {cause}. Fix the file."
    advice = "Fix that line or one just above it."
    # An editor shows neither tabs nor no-break spaces, and the parser may fail only lines later.
    lines = (mark.buffer or "").split("\n")[: mark.line + 1]
    for number, line in enumerate(lines, 1):
        if line.lstrip(" ").startswith("\t"):
            advice = f"Indent line {number} with spaces, not tabs."
        elif "\xa0" in line.partition("#")[0]:
            advice = f"Replace the no-break space in line {number} with a plain one."
    return f"is not valid YAML at line {mark.line + 1}: {cause}. {advice}"
