"""The map of simplified Gabor magnitudes, and its stable regions."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.params.base import Block
from tsrflow.models.gabor import sgw_kernels

# In logarithms, an edge's strength does not depend on the light.
_LOGS = np.log(np.arange(256, dtype=np.float32) + 6)
_MAP_GAIN = 110


class Rules(Block):
    """Which regions may be signs. The defaults are the paper's for GTSDB."""

    height: tuple[PositiveInt, PositiveInt] = (16, 128)
    width: tuple[PositiveInt, PositiveInt] = (16, 128)
    fill: tuple[PositiveFloat, PositiveFloat] = (0.4, 0.8)  # a region's area over its box's
    aspect: tuple[PositiveFloat, PositiveFloat] = (0.5, 2.1)


RULE_SETS = {
    "gtsdb": Rules(),
    "ctsd": Rules(height=(26, 560), width=(26, 580), aspect=(0.4, 2.2)),
}


def gabor_map(grey: np.ndarray) -> np.ndarray:
    """uint8: the square root of each pixel's largest magnitude under the eight kernels."""
    logs = cv2.LUT(grey, _LOGS)
    kernels = np.moveaxis(_kernels(), 2, 0)
    maps = (cv2.convertScaleAbs(cv2.filter2D(logs, -1, kernel), alpha=64) for kernel in kernels)
    roots = np.minimum(_MAP_GAIN * np.sqrt(np.arange(256) / 64), 255).astype(np.uint8)
    return cv2.LUT(functools.reduce(cv2.max, maps), roots)


_kernels = functools.cache(sgw_kernels)


def sharpened(edges: np.ndarray) -> np.ndarray:
    """Parts a small sign's rim from the background, which kernels as wide as it have joined."""
    return cv2.addWeighted(edges, 2.8, cv2.GaussianBlur(edges, (3, 3), 0), -2.1, 20)


def stable_regions(
    image: np.ndarray, rules: Rules, delta: int, growths: list[float], mser: Callable
) -> np.ndarray:
    """Squares around the dark and the bright stable regions that meet the rules, at each growth."""
    smallest = min(rules.height[0], rules.width[0]) / max(growths)
    limits = max(1, int(smallest**2 / 3)), rules.height[1] * rules.width[1]
    with ThreadPoolExecutor(2) as pool:
        both = pool.map(lambda pixels: mser(pixels, delta, *limits), (image, ~image))
        found, areas = map(np.concatenate, zip(*both, strict=True))
    lengths = sides(found)
    is_shaped = _within(areas / lengths.prod(axis=1), rules.fill)
    is_shaped &= _within(lengths[:, 0] / lengths[:, 1], rules.aspect)
    middles, lengths = centres(found[is_shaped]), lengths[is_shaped].max(axis=1, keepdims=True)
    boxes = np.concatenate([from_centres(middles, lengths * growth) for growth in growths])
    width, height = sides(boxes).T
    return _distinct(boxes[_within(width, rules.width) & _within(height, rules.height)])


def _within(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (values >= limits[0]) & (values <= limits[1])


def _distinct(boxes: np.ndarray) -> np.ndarray:
    """One of each run of nested regions, whose boxes hardly differ."""
    octaves = np.rint(4 * np.log2(sides(boxes)))
    cells = np.rint(centres(boxes) / (0.18 * 2 ** (octaves / 4)))
    return boxes[np.unique(np.hstack([octaves, cells]), axis=0, return_index=True)[1]]
