"""Write Markdown in which no name can be mistaken for markup."""

import re
from collections.abc import Iterable, Sequence

# An underscore within a word is left alone: it starts no emphasis, and names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|:(?=//)|(?<=www)\.")


def escape(text: str) -> str:
    """Put the text on one line, and replace whatever would start markup or a link by an entity."""
    return _MARKUP.sub(lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format a table. Floats get four decimals, None becomes a dash, and text is escaped."""

    def cell(value: object) -> str:
        if value is None:
            return "-"
        return f"{value:.4f}" if isinstance(value, float) else escape(str(value))

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
