"""Tell from the boxes themselves what their four numbers mean."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.raw.tree import Tree

# Each takes a box's four numbers, or four arrays of them, to x1, y1, x2 and y2.
CONVENTIONS: dict[str, Callable[[Any, Any, Any, Any], tuple[Any, ...]]] = {
    "xywh": lambda x, y, w, h: (x, y, x + w, y + h),
    "xyxy": lambda x1, y1, x2, y2: (x1, y1, x2, y2),
    "cxcywh": lambda x, y, w, h: (x - w / 2, y - h / 2, x + w / 2, y + h / 2),
    "yxyx": lambda y1, x1, y2, x2: (x1, y1, x2, y2),
}
_README_LINE = re.compile(rf"^\s*bbox_format:\s*({'|'.join(CONVENTIONS)})\s*$", re.MULTILINE)
_LARGEST_NORMALISED = 2  # normalised boxes may overhang, and boxes in pixels are never all so small
_TOLERATED_ERRORS = 0.25  # the fraction of boxes that may be wrong in the right convention
_DECISIVE_RATIO = 3  # a convention is ruled out by this many times the errors of the best one


def are_normalised(boxes: np.ndarray) -> bool:
    """Say whether (N, 4) boxes are fractions of their images' sides rather than pixels."""
    return bool(boxes.size) and 0 < boxes.max() <= _LARGEST_NORMALISED


def to_corners(boxes: np.ndarray, convention: str) -> np.ndarray:
    """Convert (N, 4) boxes of one of the `CONVENTIONS` to (N, 4) corners x1, y1, x2, y2."""
    return np.stack(CONVENTIONS[convention](*boxes.T), axis=1)


def upright_corners(
    numbers: Sequence[float], convention: str, findings: Findings, place: str
) -> list[float]:
    """Convert one box to corners. One that was dragged leftwards or upwards is put right."""
    x1, y1, x2, y2 = CONVENTIONS[convention](*numbers)
    if x2 < x1 or y2 < y1:
        findings.add("negative_sizes", place)
    return [min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)]


def describe(convention: str, is_normalised: bool) -> str:
    """Word a convention for a finding."""
    return f"{convention}, normalised" if is_normalised else f"{convention} in pixels"


def stated_convention(tree: Tree) -> str | None:
    """Return the convention that the user states, or a line `bbox_format: ...` in README.md."""
    if tree.options.bbox_format != "auto":
        return tree.options.bbox_format
    for name in tree.named("readme.md"):
        if line := _README_LINE.search(tree.text(name)):
            return line[1]
    return None


def find_convention(
    boxes: np.ndarray,
    sizes: np.ndarray,
    place: str,
    areas: np.ndarray | float = np.nan,
    candidates: Sequence[str] = (),
) -> str:
    """Find the convention in which the boxes have their stated areas, or else fit their images.

    Args:
        boxes: (N, 4) numbers, in pixels or normalised.
        sizes: (N, 2) width and height of each box's image.
        place: The file, for the error that is raised unless exactly one convention fits.
        areas: (N,) stated areas in pixels, or NaN.
        candidates: The conventions to choose among. The default is those that are usual.
    """
    normalised = are_normalised(boxes)
    scale = np.tile(sizes, 2) if normalised else 1
    if not candidates:
        candidates = ("xywh", "xyxy", "cxcywh") if normalised else ("xywh", "xyxy")
    outside = {}
    right_area = {}
    for convention in candidates:
        corners = to_corners(boxes, convention) * scale
        sides = corners[:, 2:] - corners[:, :2]
        is_outside = (sides < 0) | (corners[:, :2] < -1) | (corners[:, 2:] > sizes + 1)
        outside[convention] = is_outside.any(axis=1).mean()
        right_area[convention] = np.isclose(sides.prod(axis=1), areas, rtol=0.02, atol=1).mean()

    fitting = [name for name in candidates if right_area[name] > 1 - _TOLERATED_ERRORS]
    if not fitting:
        fitting = [name for name in candidates if outside[name] <= _TOLERATED_ERRORS]
    # Misread boxes fit by chance, and right ones overhang, so a narrow lead decides nothing.
    best = min((outside[name] for name in fitting), default=0)
    fitting = [name for name in fitting if outside[name] <= _DECISIVE_RATIO * best]
    if len(fitting) == 1:
        return fitting[0]
    cause = f"may be {' or '.join(fitting)}" if fitting else "lie outside their images"
    raise InputError(
        f"{place} has boxes that {cause}. Say what they are with {setting('bbox_format', 'xywh')}. "
        "xywh starts at the top left corner and cxcywh at the centre; xyxy and yxyx are corners."
    )
