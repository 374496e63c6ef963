"""Tell from the boxes themselves what their four numbers mean."""

import re

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.tree import Tree

# The rows of each matrix take a box's four numbers to x1, y1, x2 and y2.
CONVENTIONS = {
    "xywh": [[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]],
    "xyxy": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
    "cxcywh": [[1, 0, -0.5, 0], [0, 1, 0, -0.5], [1, 0, 0.5, 0], [0, 1, 0, 0.5]],
    "yxyx": [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]],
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
    return boxes @ np.array(CONVENTIONS[convention]).T


def stated_convention(tree: Tree) -> str | None:
    """Return the convention that a line such as `bbox_format: xywh` in a README.md states."""
    for name in tree.named("readme.md"):
        if line := _README_LINE.search(tree.text(name)):
            return line[1]
    return None


def find_convention(boxes: np.ndarray, sizes: np.ndarray, areas: np.ndarray, place: str) -> str:
    """Find the convention in which the boxes have their stated areas, or else fit their images.

    Args:
        boxes: (N, 4) numbers, in pixels or normalised.
        sizes: (N, 2) width and height of each box's image.
        areas: (N,) stated areas in pixels, or NaN.
        place: The file, for the error that is raised unless exactly one convention fits.
    """
    normalised = are_normalised(boxes)
    scale = np.tile(sizes, 2) if normalised else 1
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
        f"{place} has boxes that {cause}. Say what they are with a line such as "
        f"`bbox_format: xywh` in the set's README.md. Choose from: {', '.join(CONVENTIONS)}."
    )
