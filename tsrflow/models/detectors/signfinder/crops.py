"""The crops that `signfinder` and its scout train on: signs, hard negatives and random places."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.models.detection import crops
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import mistakes
from tsrflow.prepare.augmentation.degrade import Rng, degrade, soften

# The width and height of a crop.
SIDE = 96
# Each crop's boxes are cut or padded to this many, so that all batches have one shape.
_MAX_SIGNS = 6
# In pixels of a crop. `degrade` scales its effects by it.
_TYPICAL_SIGN_SIDE = 26
_SCENES_IN_MEMORY = 256
_HARD_PER_SCENE = 12

# Takes an RGB image, and returns the boxes (N, 4) that look most like signs, best first.
Miner = Callable[[np.ndarray], np.ndarray]


class _Pool(NamedTuple):
    """What one epoch takes from one data set. Signs and mistakes are pairs of scene and box."""

    scenes: list[Scene]
    signs: list[tuple[Scene, np.ndarray]]
    mistakes: list[tuple[Scene, np.ndarray]]


def _load_pool(source: SceneSet, miner: Miner, mined_scenes: int, rng: Rng) -> _Pool:
    scenes = list(source.sample(_SCENES_IN_MEMORY, rng))
    signs = [(scene, box) for scene in scenes for box in scene.boxes]
    hard = []
    for scene in scenes[:mined_scenes]:
        false = mistakes(miner(scene.pixels), scene.boxes)
        hard += [(scene, box) for box in false[:_HARD_PER_SCENE]]
    return _Pool(scenes, signs, hard)


class CropSampler:
    """Loads and mines the scenes for one epoch, and then cuts random crops from them.

    Args:
        data: Its training scenes and each of its mixed data sets give equally many crops.
        miner: Finds the hard negatives, with the weights as they are before the epoch.
        mined_scenes: The number of scenes to mine per data set.
        rng: Chooses the scenes.
        softened_share: The share of the crops that get `soften` in place of `degrade`.
    """

    def __init__(
        self,
        data: TrainingData,
        miner: Miner,
        mined_scenes: int,
        rng: Rng,
        softened_share: float = 0,
    ) -> None:
        self._softened_share = softened_share
        self._auxiliary_signs = data.auxiliary_signs
        sources = data.training, *data.mixed
        self._pools = [_load_pool(source, miner, mined_scenes, rng) for source in sources]

    def sample(self, count: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        """Cut `count` crops, from each data set in turn.

        Returns:
            uint8 pixels (count, 96, 96, 3), and boxes (count, 6, 4) that are padded with zeros.
        """
        pools = (self._pools[i % len(self._pools)] for i in range(count))
        pixels, boxes = zip(*(self._crop(pool, rng) for pool in pools), strict=True)
        return np.stack(pixels), np.stack(boxes)

    def _crop(self, pool: _Pool, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        scene, point, scale = _choose_view(pool, rng)
        pixels, boxes = crops.cut(scene.pixels, scene.boxes, point, scale, SIDE, rng)
        if self._auxiliary_signs and not len(boxes) and rng.random() < 0.6:
            if rng.random() < 0.4:
                _paste_background(pixels, pool.scenes, rng)
            sign = self._auxiliary_signs.sample(rng)
            boxes = crops.paste(pixels, sign, _random_sign_side(rng), rng)[None]
        if self._softened_share and rng.random() < self._softened_share:
            pixels = soften(pixels, rng)
        elif rng.random() < 0.75:
            pixels = degrade(pixels, rng, _TYPICAL_SIGN_SIDE)
        padded = np.zeros((_MAX_SIGNS, 4), np.float32)
        padded[: len(boxes)] = boxes[:_MAX_SIGNS]
        return pixels, padded


def _choose_view(pool: _Pool, rng: Rng) -> tuple[Scene, np.ndarray, float]:
    """Choose a scene, a point in it and a scale: 35 % signs, 35 % mistakes, 30 % random places."""
    kind = rng.random()
    if pool.signs and kind < 0.35:
        scene, box = pool.signs[rng.integers(len(pool.signs))]
        scale = _random_sign_side(rng) / max(sides(box))
        max_scale = 4 if rng.random() < 0.3 else 1.5  # a much enlarged sign is blurred
        return scene, centres(box), min(scale, max_scale)
    if pool.mistakes and kind < 0.7:
        scene, box = pool.mistakes[rng.integers(len(pool.mistakes))]
        # Near the scale of the level that made the mistake. The pyramid's levels are a factor of
        # 3 apart, and each finds signs of up to 60 pixels.
        level = max(0, np.ceil(np.log(max(sides(box)) / 60) / np.log(3)))
        return scene, centres(box), np.exp(rng.normal(0, 0.2)) / 3**level
    scene = pool.scenes[rng.integers(len(pool.scenes))]
    scale = np.exp(rng.uniform(-1.5, 0.7))
    return scene, crops.random_point(scene.pixels, rng), scale


def _paste_background(pixels: np.ndarray, scenes: list[Scene], rng: Rng) -> None:
    """Paste in a patch with no sign. Otherwise the network would find pasted signs by the seam."""
    scene = scenes[rng.integers(len(scenes))]
    point = crops.random_point(scene.pixels, rng)
    patch, signs = crops.cut(scene.pixels, scene.boxes, point, scale=2, side=SIDE, rng=rng)
    if not len(signs):
        box = np.array([0.1, 0.1, 0.9, 0.9]) * SIDE
        crops.paste(pixels, (patch, box), _random_sign_side(rng), rng)


def _random_sign_side(rng: Rng) -> float:
    """Return a side in pixels, mostly one that a single level of the pyramid finds.

    A few signs are far larger, so that the network learns not to take their parts for signs.
    """
    low, high = (13, 62) if rng.random() < 0.92 else (80, 260)
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
