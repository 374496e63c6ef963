"""Errors that a command shows as one message, with no traceback."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1


class InputError(Exception):
    """Input that the user must mend. The message names the file, the cause and the mend."""


class RunError(Exception):
    """A failure that is not the input's fault, and that another try may not meet."""


@contextmanager
def exit_with_message() -> Iterator[None]:
    """Around a command: exit with 2 for an InputError, and with 1 for a RunError."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped name."""
    known = list(choices)
    begun = [choice for choice in known if choice.startswith(wrong)]
    nearest = difflib.get_close_matches(wrong, begun or known, n=1, cutoff=0 if begun else 0.4)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known) or 'nothing'}."


def name_some(names: Sequence[str], total: int | None = None, limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = names[:limit]
    more = (len(names) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def yaml_fault(error: Exception) -> str:
    """What follows a file's name when ruamel.yaml cannot parse it."""
    cause = " ".join(str(getattr(error, "problem", None) or error).split())[:200]
    if not (mark := getattr(error, "problem_mark", None)):
        return f"is not valid YAML: {cause}. Mend it."
    mend = "Mend that line or one just above it."
    # Neither can be seen in an editor, and the parser may stumble only some lines later.
    for number, line in enumerate((mark.buffer or "").split("\n")[: mark.line + 1], 1):
        if line.lstrip(" ").startswith("\t"):
            mend = f"Indent line {number} with spaces, not tabs."
        elif "\xa0" in line.partition("#")[0]:
            mend = f"Replace the no-break space in line {number} with a plain one."
    return f"is not valid YAML at line {mark.line + 1}: {cause}. {mend}"
