"""Tell from the boxes themselves what their four numbers mean."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.listing import RELATIVE_SIZE
from tsrflow.datasets.raw.numerals import regrouped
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
_PROBES = 200  # boxes that are held against their images

Size = tuple[int, int]


@dataclass(slots=True)
class StatedBox:
    """Four numbers whose convention is not yet known, and what may help to tell it.

    Attributes:
        source: The image's name in the tree.
        place: The file and the row, for messages.
        image_size: The (width, height) of the image, if the annotation states it.
        area: The box's area in pixels, if the annotation states it.
    """

    numbers: Sequence[float]
    source: str
    place: str
    image_size: Size | None = None
    area: float = np.nan


def to_corners(
    numbers: Sequence[float], convention: str, findings: Findings, place: str
) -> list[float]:
    """Convert one box of one of the `CONVENTIONS` to x1, y1, x2 and y2.

    A negative size comes from dragging leftwards or upwards, and is put right. Corners in the
    wrong order are not, since they are more likely to be sizes that were taken for corners.
    """
    x1, y1, x2, y2 = CONVENTIONS[convention](*numbers)
    if convention.endswith("wh") and min(numbers[2:]) < 0:
        findings.add("negative_sizes", place)
        return [min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2)]
    return [x1, y1, x2, y2]


def with_thousands(
    corners: list[float], texts: Sequence[str], findings: Findings, place: str
) -> list[float]:
    """Return the corners with 1,024 read as 1024 where `regrouped` finds that, and report it."""
    corrected = regrouped(corners, texts)
    if corrected:
        findings.add("thousands_separators", place)
    return corrected or corners


def resolve_boxes(
    tree: Tree, boxes: Sequence[StatedBox], candidates: Sequence[str], findings: Findings
) -> tuple[list[list[float]], bool]:
    """Convert boxes of one convention, which the user, their columns or their values tell.

    Args:
        tree: The data set's files.
        boxes: At least one box.
        candidates: The conventions that their columns allow. If empty, the usual ones are tried.
        findings: Where the convention is reported, unless it is plain.

    Returns:
        Each box's corners, and whether they refer to an image of `RELATIVE_SIZE`.
    """
    is_normalised = 0 < max(max(box.numbers) for box in boxes) <= _LARGEST_NORMALISED
    if not candidates:
        candidates = ("xywh", "xyxy", "cxcywh") if is_normalised else ("xywh", "xyxy")
    if tree.options.bbox_format != "auto":
        convention: str = tree.options.bbox_format
    elif len(candidates) == 1:
        convention = candidates[0]
    else:
        probes = boxes[:: len(boxes) // _PROBES + 1]
        convention = _from_readme(tree) or _best_fit(tree, probes, candidates, is_normalised)
    if is_normalised or len(candidates) > 1:
        findings.add("box_convention", convention + (", normalised" if is_normalised else ""))

    scale = RELATIVE_SIZE[0] if is_normalised else 1
    all_corners = [
        to_corners([number * scale for number in box.numbers], convention, findings, box.place)
        for box in boxes
    ]
    return all_corners, is_normalised


def _from_readme(tree: Tree) -> str | None:
    for name in tree.named("readme.md"):
        if line := _README_LINE.search(tree.text(name)):
            return line[1]
    return None


def _best_fit(
    tree: Tree, boxes: Sequence[StatedBox], candidates: Sequence[str], is_normalised: bool
) -> str:
    """Find the convention in which the boxes have their stated areas, or else fit their images."""

    def image_size(box: StatedBox) -> tuple[float, float]:
        return box.image_size or tree.image_size(box.source) or (np.nan, np.nan)

    sizes = np.array(list(map(image_size, boxes)), float)
    areas = np.array([box.area for box in boxes])
    numbers = np.array([box.numbers for box in boxes])
    scale = np.tile(sizes, 2) if is_normalised else 1
    outside = {}
    right_area = {}
    for convention in candidates:
        corners = np.stack(CONVENTIONS[convention](*numbers.T), axis=1) * scale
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
        f"The boxes from {boxes[0].place} on {cause}. Say what they are with "
        f"{setting('bbox_format', 'xywh')}. xywh starts at the top left corner and cxcywh at the "
        "centre; xyxy and yxyx are corners."
    )
