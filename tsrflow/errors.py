"""Errors that a command shows as one message, with no traceback."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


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
