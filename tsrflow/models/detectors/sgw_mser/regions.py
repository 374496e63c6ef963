"""The first three steps of Shao et al.'s detector: the Gabor map, MSER, and the rules."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.params.base import Block
from tsrflow.models.gabor import sgw_kernels

# The kernels run on the logarithm of grey, where an edge's strength does not depend on the light.
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 6)
# Magnitudes are held as uint8, in this many steps per unit.
_STEPS_PER_UNIT = 64
# The map is this many times the square root of a magnitude.
_MAP_GAIN = 110

_cached_kernels = functools.cache(sgw_kernels)


class Rules(Block):
    """The lowest and highest values of a region that may be a sign (the paper's Table 2).

    The defaults are the paper's for GTSDB.
    """

    # The size of the box in pixels.
    height: tuple[PositiveInt, PositiveInt] = (16, 128)
    width: tuple[PositiveInt, PositiveInt] = (16, 128)
    # The region's area over its box's area.
    fill: tuple[PositiveFloat, PositiveFloat] = (0.4, 0.8)
    # The box's width over its height.
    aspect: tuple[PositiveFloat, PositiveFloat] = (0.5, 2.1)

    def accept_shape(self, boxes: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """Return a mask (N,) of the regions whose fill and aspect are within the limits."""
        width, height = sides(boxes).T
        return _within(areas / (width * height), self.fill) & _within(width / height, self.aspect)

    def accept_size(self, boxes: np.ndarray) -> np.ndarray:
        """Return a mask (N,) of the boxes whose width and height are within the limits."""
        width, height = sides(boxes).T
        return _within(width, self.width) & _within(height, self.height)


RULE_SETS = {
    "gtsdb": Rules(),
    "ctsd": Rules(height=(26, 560), width=(26, 580), aspect=(0.4, 2.2)),
}


def gabor_map(grey: np.ndarray) -> np.ndarray:
    """Return the uint8 edge map (H, W) of a uint8 grey image.

    Each pixel is the square root of its largest magnitude under the eight kernels. Magnitudes are
    needed, because the largest signed response would lose half of the edges.
    """
    logarithms = cv2.LUT(grey, _LOGARITHMS)
    magnitudes = (
        cv2.convertScaleAbs(cv2.filter2D(logarithms, -1, kernel), alpha=_STEPS_PER_UNIT)
        for kernel in np.moveaxis(_cached_kernels(), 2, 0)
    )
    largest = functools.reduce(cv2.max, magnitudes)
    roots = np.minimum(_MAP_GAIN * np.sqrt(np.arange(256) / _STEPS_PER_UNIT), 255)
    return cv2.LUT(largest, roots.astype(np.uint8))


def sharpened(edges: np.ndarray) -> np.ndarray:
    """Apply an unsharp mask to the edge map.

    The kernels are as wide as a small sign's rim, and join it to the background. This parts them.
    """
    return cv2.addWeighted(edges, 2.8, cv2.GaussianBlur(edges, (3, 3), 0), -2.1, 20)


def stable_regions(
    image: np.ndarray,
    rules: Rules,
    delta: int,
    growths: list[float],
    mser: Callable,
    max_variation: float | None = None,
) -> np.ndarray:
    """Find square boxes around the dark and the bright stable regions that meet the rules.

    Args:
        image: The uint8 edge map or grey image, (H, W).
        rules: Fill and aspect are tested on a region, and the sizes on each of its squares.
        delta: The distance between MSER's thresholds, in grey levels.
        growths: Each region gives one square for each of these multiples of its longer side.
        mser: One of the functions in `MSERS`.
        max_variation: MSER's limit on a region's growth between thresholds, if there is one.

    Returns:
        Boxes (N, 4), without near duplicates. They may reach beyond the image.
    """
    smallest_side = min(rules.height[0], rules.width[0]) / max(growths)
    min_area = max(1, int(smallest_side**2 / 3))
    max_area = rules.height[1] * rules.width[1]
    settings = delta, min_area, max_area, max_variation or math.inf
    # Each call finds one polarity. Both implementations release the GIL.
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda one: mser(one, *settings), (image, ~image)))
    regions = np.concatenate([boxes for boxes, _ in results])
    areas = np.concatenate([region_areas for _, region_areas in results])

    regions = regions[rules.accept_shape(regions, areas)]
    longer_sides = sides(regions).max(axis=1, keepdims=True)
    boxes = np.concatenate([from_centres(centres(regions), longer_sides * g) for g in growths])
    return _without_near_duplicates(boxes[rules.accept_size(boxes)])


def _within(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    lowest, highest = limits
    return (values >= lowest) & (values <= highest)


def _without_near_duplicates(boxes: np.ndarray) -> np.ndarray:
    """Keep one box of each run of nested regions, by rounding sizes and positions to a grid."""
    quarter_octaves = np.rint(4 * np.log2(sides(boxes)))
    cells = np.rint(centres(boxes) / (0.18 * 2 ** (quarter_octaves / 4)))
    _, first = np.unique(np.hstack([quarter_octaves, cells]), axis=0, return_index=True)
    return boxes[first]
