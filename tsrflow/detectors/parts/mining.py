"""A detector's mistakes on training scenes, which teach it and its classifier what no sign is."""

import numpy as np

from tsrflow.boxes import areas, iou
from tsrflow.detectors.parts.base import Architecture, Crop, SceneSet
from tsrflow.prepare.preprocess import cut_square
from tsrflow.progress import progress

_MAX_IOU = 0.15
_SIDE, _MARGIN = 64, 1 / 6
_HARD, _RANDOM = 16, 6  # from each scene
_MAX_SCENES = 2000


def mistakes(boxes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The boxes that are clear of every sign, in their order."""
    return boxes[(iou(boxes, signs).max(axis=1, initial=0) < _MAX_IOU) & (areas(boxes) >= 16)]


def random_boxes(image: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    size = np.array(image.shape[1::-1])
    sides = np.minimum(np.exp(rng.uniform(np.log(16), np.log(256), (count, 1))), size.min())
    corners = rng.random((count, 2)) * (size - sides)
    return np.hstack([corners, corners + sides])


def mine_backgrounds(finder: Architecture, scenes: SceneSet, seed: int) -> list[Crop]:
    """Crops of no sign: the finder's worst mistakes, and a few random places."""
    rng = np.random.default_rng(seed)
    inset = _SIDE * _MARGIN / (1 + 2 * _MARGIN)
    inner = np.array([inset, inset, _SIDE - inset, _SIDE - inset])
    found = []
    scenes = scenes.sample(_MAX_SCENES, rng)
    with progress("mining backgrounds", len(scenes)) as advance:
        for pixels, signs, _, _ in scenes:
            hard = mistakes(finder.suspects(pixels), signs)[:_HARD]
            for box in [*hard, *mistakes(random_boxes(pixels, _RANDOM, rng), signs)]:
                found.append((cut_square(pixels, box, _MARGIN, _SIDE), inner))
            advance(1)
    return found
