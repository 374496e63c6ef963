"""The upright box [x1, y1, x2, y2] around each shape that labelling tools draw.

Angles are in degrees, clockwise.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any


def box_around_points(points: Iterable[Sequence[Any]]) -> list[float]:
    """Return the box around (x, y) pairs. Raises a ValueError if they are not numbers."""
    pairs = [(float(x), float(y)) for x, y in points]
    if not pairs or not all(math.isfinite(x + y) for x, y in pairs):
        raise ValueError("a shape has no points, or some that are not numbers")
    xs, ys = zip(*pairs, strict=True)
    return [min(xs), min(ys), max(xs), max(ys)]


def box_around_rotated(
    box: Sequence[float], angle: float, pivot: Sequence[float] = ()
) -> list[float]:
    """Return the box around [x1, y1, x2, y2] once that is rotated about `pivot`, or its centre.

    Corners in the wrong order are put right, even with an angle of 0.
    """
    if not angle:
        return box_around_points([box[:2], box[2:]])
    pivot = pivot or ((box[0] + box[2]) / 2, (box[1] + box[3]) / 2)
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    offsets = [(x - pivot[0], y - pivot[1]) for x in box[::2] for y in box[1::2]]
    x1, y1, x2, y2 = box_around_points(
        (pivot[0] + x * cos - y * sin, pivot[1] + x * sin + y * cos) for x, y in offsets
    )
    # With whole sides, rounding the corners cannot shrink the box from both ends at once.
    return [x1, y1, x1 + round(x2 - x1), y1 + round(y2 - y1)]


def box_around_ellipse(
    centre: Sequence[float], radii: Sequence[float], angle: float = 0
) -> list[float]:
    """Return the box around an ellipse. `radii` are along x and y before it is rotated."""
    x, y = centre
    radius_x, radius_y = radii
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    half_width = math.hypot(radius_x * cos, radius_y * sin)
    half_height = math.hypot(radius_x * sin, radius_y * cos)
    return [x - half_width, y - half_height, x + half_width, y + half_height]
