"""Numbers as spreadsheets write them, in which a comma or a point may part the thousands."""

import re
from collections.abc import Sequence

_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)
_TWO_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST_SIDE = 20_000  # pixels; 83.125 is a fraction, as no image is that wide
_SMALLEST_BOX = 8


def as_number(text: str) -> float:
    """Where both may be meant, as in 1,024, this gives the fraction."""
    if not _TWO_WAY.fullmatch(text) and (parts := _GROUPED.fullmatch(text)):
        return float(f"{parts[1].replace(parts[2], '')}.{parts[3] or 0}")
    return float(text.replace(",", "."))


def as_thousands(text: str) -> int | None:
    """The other reading of 1,024 or 1.024, if it can be a number of pixels."""
    if _TWO_WAY.fullmatch(text) and abs(value := int(re.sub("[.,]", "", text))) < _LONGEST_SIDE:
        return value
    return None


def regrouped(corners: Sequence[float], texts: Sequence[str]) -> list[float] | None:
    """x1, y1, x2 and y2 with thousands for fractions, if only that makes a box of them."""
    other = [as_thousands(text) or value for value, text in zip(corners, texts, strict=True)]
    changed = [axis for axis in (0, 1) if other[axis::2] != list(corners[axis::2])]
    is_needed = any(corners[axis + 2] - corners[axis] < _SMALLEST_BOX for axis in changed)
    is_box = all(other[axis + 2] >= other[axis] for axis in changed)
    return other if is_needed and is_box and max(corners) > 1 else None
