"""The crops that `signfinder` and its scout learn from: signs, mistakes, and anything else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.models.detection import crops
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import mistakes
from tsrflow.prepare.augmentation.degrade import Rng, degrade

SIDE, _MAX_SIGNS, _TYPICAL_SIGN = 96, 6, 26
_SCENES_IN_MEMORY = 256
_HARDEST = 12  # mistakes kept from each scene
Spot = tuple[Scene, np.ndarray]  # a scene, and a box in it


class _Pool(NamedTuple):
    """What one epoch draws from one set of scenes."""

    scenes: list[Scene]
    signs: list[Spot]
    hard: list[Spot]


class Crops:
    """Those of one epoch. `suspects` gives a scene's boxes, the likeliest first."""

    def __init__(
        self,
        lesson: TrainingData,
        suspects: Callable[[np.ndarray], np.ndarray],
        mined: int,
        rng: Rng,
    ) -> None:
        def pool(source: SceneSet) -> _Pool:
            scenes, hard = list(source.sample(_SCENES_IN_MEMORY, rng)), []
            for scene in scenes[:mined]:
                wrong = mistakes(suspects(scene.pixels), scene.boxes)
                hard += [(scene, box) for box in wrong[:_HARDEST]]
            return _Pool(scenes, [(scene, box) for scene in scenes for box in scene.boxes], hard)

        self._lesson, self._pools = lesson, list(map(pool, (lesson.training, *lesson.mixed)))

    def draw(self, count: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (count, SIDE, SIDE, 3) and padded boxes, from each set of scenes in turn."""
        pools = (self._pools[i % len(self._pools)] for i in range(count))
        pixels, boxes = zip(*(self._crop(pool, rng) for pool in pools), strict=True)
        return np.stack(pixels), np.stack(boxes)

    def _crop(self, pool: _Pool, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        scenes, signs, hard = pool
        kind = rng.random()
        if signs and kind < 0.35:
            scene, box = signs[rng.integers(len(signs))]
            side = max(sides(box))
            scale = min(_sign_side(rng) / side, 4 if rng.random() < 0.3 else 1.5)
            place = centres(box)
        elif hard and kind < 0.7:
            scene, box = hard[rng.integers(len(hard))]
            side = max(sides(box))
            scale = np.exp(rng.normal(0, 0.2)) / 3 ** max(0, np.ceil(np.log(side / 60) / np.log(3)))
            place = centres(box)
        else:
            scene = scenes[rng.integers(len(scenes))]
            scale = np.exp(rng.uniform(-1.5, 0.7))
            place = rng.random(2) * scene.pixels.shape[1::-1]
        pixels, boxes = crops.cut(scene.pixels, scene.boxes, place, scale, SIDE, rng)
        if self._lesson.borrowed and not len(boxes) and rng.random() < 0.6:
            boxes = self._paste(pixels, scenes, rng)
        padded = np.zeros((_MAX_SIGNS, 4), np.float32)
        padded[: len(boxes)] = boxes[:_MAX_SIGNS]
        return degrade(pixels, rng, _TYPICAL_SIGN) if rng.random() < 0.75 else pixels, padded

    def _paste(self, pixels: np.ndarray, scenes: list[Scene], rng: Rng) -> np.ndarray:
        if rng.random() < 0.4:  # a patch with no sign, or the seam would give signs away
            scene = scenes[rng.integers(len(scenes))]
            place = rng.random(2) * scene.pixels.shape[1::-1]
            decoy, signs = crops.cut(scene.pixels, scene.boxes, place, 2, SIDE, rng)
            if not len(signs):
                crops.paste(
                    pixels, (decoy, np.array([0.1, 0.1, 0.9, 0.9]) * SIDE), _sign_side(rng), rng
                )
        return crops.paste(pixels, self._lesson.borrowed.draw(rng), _sign_side(rng), rng)[None]


def _sign_side(rng: Rng) -> float:
    """Mostly what one level finds; now and then far more, whose parts must not look like signs."""
    low, high = (13, 62) if rng.random() < 0.92 else (80, 260)
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
