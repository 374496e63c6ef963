"""Numbers as spreadsheets write them, where a comma or a point may separate the thousands."""

import math
import re
from collections.abc import Sequence

_GROUPED = re.compile(  # 1'024, 1,024.5 or 1.024.000,5
    r"(?P<whole>[+-]?[1-9][0-9]{0,2}(?P<mark>[.,'\u2019\s])[0-9]{3}(?:(?P=mark)[0-9]{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<decimals>[0-9]+))?"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,024 or 1.024
_LONGEST_SIDE = 20_000  # pixels; 83.125 is a fraction, since no image is that wide
_SMALLEST_BOX = 8  # pixels; a narrower box suggests that a corner was misread


def as_number(text: str) -> float:
    """Parse a number. An ambiguous one, such as 1,024, is read as a fraction."""
    parts = None if _AMBIGUOUS.fullmatch(text) else _GROUPED.fullmatch(text)
    if parts:
        whole = parts["whole"].replace(parts["mark"], "")
        return float(f"{whole}.{parts['decimals'] or 0}")
    return float(text.replace(",", "."))


def is_numeral(text: str) -> bool:
    """Say whether the text is one finite number. Python would take the sign code 2_1 for 21."""
    try:
        return "_" not in text and math.isfinite(as_number(text))
    except ValueError:
        return False


def as_thousands(text: str) -> int | None:
    """Read 1,024 or 1.024 as 1024, if that can be a number of pixels. Otherwise return None."""
    if not _AMBIGUOUS.fullmatch(text):
        return None
    value = int(re.sub("[.,]", "", text))
    return value if abs(value) < _LONGEST_SIDE else None


def regrouped(corners: Sequence[float], texts: Sequence[str]) -> list[float] | None:
    """Read a box's ambiguous corners as thousands, if only that gives a plausible box.

    Args:
        corners: x1, y1, x2 and y2, as `as_number` read them.
        texts: The same four values as they were written.

    Returns:
        The corrected corners, or None if `corners` should stand.
    """
    other = [as_thousands(text) or value for value, text in zip(corners, texts, strict=True)]
    changed_axes = [axis for axis in (0, 1) if other[axis::2] != list(corners[axis::2])]
    is_too_small = any(corners[axis + 2] - corners[axis] < _SMALLEST_BOX for axis in changed_axes)
    other_is_box = all(other[axis + 2] >= other[axis] for axis in changed_axes)
    return other if is_too_small and other_is_box and max(corners) > 1 else None
