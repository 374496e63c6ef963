"""Errors that the command line shows as one message, with exit status 2."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(Exception):
    """Input that the user must mend. The message names the file, the cause and the mend."""


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped name."""
    known = list(choices)
    nearest = difflib.get_close_matches(wrong, known, n=1, cutoff=0.4)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known) or 'nothing'}."


def name_some(names: Sequence[str], total: int | None = None, limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = names[:limit]
    more = (len(names) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")
