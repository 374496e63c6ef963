"""The upright box around each shape that labelling tools draw. Angles are degrees, clockwise."""

import math
from collections.abc import Iterable, Sequence
from typing import Any


def around(points: Iterable[Sequence[Any]]) -> list[float]:
    pairs = [(float(x), float(y)) for x, y in points]
    if not pairs or not all(math.isfinite(x + y) for x, y in pairs):
        raise ValueError("a shape has no points, or some that are not numbers")
    xs, ys = zip(*pairs, strict=True)
    return [min(xs), min(ys), max(xs), max(ys)]


def around_turned(box: Sequence[float], angle: float, pivot: Sequence[float]) -> list[float]:
    if not angle:
        return around([box[:2], box[2:]])
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    offsets = [(x - pivot[0], y - pivot[1]) for x in box[::2] for y in box[1::2]]
    return around((pivot[0] + x * cos - y * sin, pivot[1] + x * sin + y * cos) for x, y in offsets)


def around_ellipse(x: float, y: float, across: float, down: float, angle: float = 0) -> list[float]:
    """From its centre and its two radii."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    right, up = math.hypot(across * cos, down * sin), math.hypot(across * sin, down * cos)
    return [x - right, y - up, x + right, y + up]
