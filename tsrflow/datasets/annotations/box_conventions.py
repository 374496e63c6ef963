"""Tell from the boxes themselves what their four numbers mean."""

import re

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.tree import Tree

# Rows take the four numbers to x1, y1, x2 and y2.
CONVENTIONS = {
    "xywh": [[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]],
    "xyxy": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
    "cxcywh": [[1, 0, -0.5, 0], [0, 1, 0, -0.5], [1, 0, 0.5, 0], [0, 1, 0, 0.5]],
    "yxyx": [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]],
}
_STATED = re.compile(rf"^\s*bbox_format:\s*({'|'.join(CONVENTIONS)})\s*$", re.MULTILINE)
_LARGEST_SHARE = 2  # shares may overhang, and no boxes in pixels are all this small
_MISFITS = 0.25  # the share of boxes that may be wrong in the right convention


def are_shares(boxes: np.ndarray) -> bool:
    return bool(boxes.size) and 0 < boxes.max() <= _LARGEST_SHARE


def to_corners(boxes: np.ndarray, convention: str) -> np.ndarray:
    return boxes @ np.array(CONVENTIONS[convention]).T


def stated_convention(tree: Tree) -> str | None:
    found = (_STATED.search(tree.text(name)) for name in tree.named("readme.md"))
    return next((line[1] for line in found if line), None)


def find_convention(boxes: np.ndarray, sizes: np.ndarray, areas: np.ndarray, place: str) -> str:
    """From (N, 4) boxes, their images' (N, 2) sizes, and (N,) areas, which are NaN if unknown."""
    shares = are_shares(boxes)
    scale = np.tile(sizes, 2) if shares else 1
    misfits, matches = {}, {}
    for convention in ("xywh", "xyxy", "cxcywh") if shares else ("xywh", "xyxy"):
        corners = to_corners(boxes, convention) * scale
        sides = corners[:, 2:] - corners[:, :2]
        is_wrong = (sides < 0) | (corners[:, :2] < -1) | (corners[:, 2:] > sizes + 1)
        misfits[convention] = is_wrong.any(axis=1).mean()
        matches[convention] = np.isclose(sides.prod(axis=1), areas, rtol=0.02, atol=1).mean()
    fitting = [name for name in matches if matches[name] > 1 - _MISFITS]
    fitting = fitting or [name for name in misfits if misfits[name] <= _MISFITS]
    # Misread boxes fit by chance, and right ones overhang, so a narrow lead decides nothing.
    best = min((misfits[name] for name in fitting), default=0)
    fitting = [name for name in fitting if misfits[name] <= 3 * best]
    if len(fitting) == 1:
        return fitting[0]
    cause = f"may be {' or '.join(fitting)}" if fitting else "lie outside their images"
    raise InputError(
        f"{place} has boxes that {cause}. Say what they are with a line such as "
        f"`bbox_format: xywh` in the set's README.md. Choose from: {', '.join(CONVENTIONS)}."
    )
