"""The crops that `signfinder` and its scout train on: signs, hard negatives and random places.

A decoded photo takes as much memory as a thousand crops, so no scene is kept. The crops are chosen
first, from the boxes alone. Then each scene is decoded, gives its crops, and is dropped.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.datasets.tables import CORNERS
from tsrflow.models.detection import crops
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import mistakes
from tsrflow.prepare.augmentation.degrade import Rng, degrade, soften

if TYPE_CHECKING:
    from tsrflow.models.detectors.signfinder import Options

# The width and height of a crop.
SIDE = 96
# Each crop's boxes are cut or padded to this many, so that all batches have one shape.
_MAX_SIGNS = 6
# In pixels of a crop. `degrade` scales its effects by it.
_TYPICAL_SIGN_SIDE = 26
# They take 450 MB. An epoch with more crops decodes its scenes more than once.
_CROPS_IN_MEMORY = 16_384
_HARD_PER_SCENE = 12
# Of the crops that are not aimed at a sign. The others show random places.
_MISTAKE_SHARE = 0.54
# Signs count as alike if their ratios of width to height differ by about this factor, or less.
_ASPECT_STEP = 1.4
_MAX_REPEATS = 6  # a sign of very rare proportions may well be a faulty label

# Takes an RGB image, and returns the boxes (N, 4) that look most like signs, best first.
Miner = Callable[[np.ndarray], np.ndarray]


class _Pool(NamedTuple):
    """What one epoch takes from one data set. Signs and mistakes pair a scene's row with a box."""

    scenes: SceneSet
    signs: list[tuple[int, np.ndarray]]
    mistakes: list[tuple[int, np.ndarray]]


class _View(NamedTuple):
    """A crop that is yet to be cut: its scene's row, a point (2,) that it shows, and its scale."""

    scene: int
    point: np.ndarray
    scale: float


class _Crop(NamedTuple):
    pixels: np.ndarray  # (96, 96, 3)
    boxes: np.ndarray  # (N, 4)


def _mine_pool(source: SceneSet, miner: Miner, options: "Options", rng: Rng) -> _Pool:
    scenes = source.sample(options.scenes, rng)
    labelled = scenes.signs().join(
        scenes.images.select("image_id").with_row_index("scene"), "image_id", maintain_order="left"
    )
    if options.balance_aspects and len(labelled):
        repeats = aspect_repeats(labelled.select(CORNERS).to_numpy())
        labelled = labelled[np.arange(len(labelled)).repeat(repeats)]
    signs = list(zip(labelled["scene"], labelled.select(CORNERS).to_numpy(), strict=True))
    hard = []
    for row, scene in enumerate(itertools.islice(scenes, options.mined_scenes)):
        false = mistakes(miner(scene.pixels), scene.boxes)
        hard += [(row, box) for box in false[:_HARD_PER_SCENE]]
    return _Pool(scenes, signs, hard)


def aspect_repeats(boxes: np.ndarray) -> np.ndarray:
    """Return how often (N,) to repeat each of `boxes` (N, 4), so that rare proportions are learned.

    A box is repeated by the square root of how much rarer its aspect ratio is than the commonest.
    """
    widths, heights = sides(boxes).T
    bins = np.rint(np.log(widths / heights) / np.log(_ASPECT_STEP))
    _, bin_ids, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return np.rint(np.sqrt(counts.max() / counts[bin_ids])).astype(int).clip(max=_MAX_REPEATS)


class CropSampler:
    """Chooses and mines the scenes for one epoch, and then cuts random crops from them.

    Args:
        data: Its training scenes and each of its mixed data sets give equally many crops.
        miner: Finds the hard negatives, with the weights as they are before the epoch.
        options: The detector's options, which say how many scenes to take and what to cut.
        rng: The source of the random choices.
    """

    def __init__(self, data: TrainingData, miner: Miner, options: "Options", rng: Rng) -> None:
        self._rng = rng
        self._options = options
        self._auxiliary_signs = data.auxiliary_signs
        sources = data.training, *data.mixed
        self._pools = [_mine_pool(source, miner, options, rng) for source in sources]

    def batches(self, count: int, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield `count` batches of `size` crops. Each batch takes from the data sets in turn.

        Yields:
            uint8 pixels (size, 96, 96, 3), and boxes (size, 6, 4) that are padded with zeros.
        """
        rounds = min(count, math.ceil(count * size / _CROPS_IN_MEMORY))
        for part in np.array_split(np.arange(count), rounds):
            yield from self._round(len(part), size)

    def _round(self, count: int, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches whose crops are all cut in one pass over the scenes."""
        pool_ids = (np.arange(size) % len(self._pools)).tolist()
        by_pool = [
            _cut_crops(pool, count * pool_ids.count(pool_id), self._options.sign_share, self._rng)
            for pool_id, pool in enumerate(self._pools)
        ]
        backgrounds = [crop.pixels for cut in by_pool for crop in cut if not len(crop.boxes)]
        for _ in range(count):
            augmented = [self._augment(by_pool[i].pop(), backgrounds) for i in pool_ids]
            pixels, boxes = zip(*augmented, strict=True)
            yield np.stack(pixels), np.stack(boxes)

    def _augment(self, crop: _Crop, backgrounds: list[np.ndarray]) -> _Crop:
        """Return a changed copy of a crop. `backgrounds` are the pixels of crops with no sign."""
        rng = self._rng
        pixels, boxes = crop
        if self._auxiliary_signs and not len(boxes) and rng.random() < 0.6:
            pixels = pixels.copy()
            if rng.random() < 0.4:
                # Otherwise the network would find pasted signs by their seam.
                patch = backgrounds[rng.integers(len(backgrounds))]
                box = np.array([0.1, 0.1, 0.9, 0.9]) * SIDE
                crops.paste(pixels, (patch, box), _random_sign_side(rng), rng)
            sign = self._auxiliary_signs.sample(rng)
            boxes = crops.paste(pixels, sign, _random_sign_side(rng), rng)[None]
        if rng.random() < self._options.soften:
            pixels = soften(pixels, rng)
        elif rng.random() < 0.75:
            pixels = degrade(pixels, rng, _TYPICAL_SIGN_SIDE)
        padded = np.zeros((_MAX_SIGNS, 4), np.float32)
        padded[: len(boxes)] = boxes[:_MAX_SIGNS]
        return _Crop(pixels, padded)


def _cut_crops(pool: _Pool, count: int, sign_share: float, rng: Rng) -> list[_Crop]:
    """Return `count` random crops in a random order. Each scene is decoded at most once."""
    sizes = pool.scenes.images.select("width", "height").to_numpy()
    views_by_scene = defaultdict(list)
    for _ in range(count):
        view = _choose_view(pool, sizes, sign_share, rng)
        views_by_scene[view.scene].append(view)

    cut: list[_Crop] = []
    scenes = replace(pool.scenes, images=pool.scenes.images[list(views_by_scene)])
    for scene, views in zip(scenes, views_by_scene.values(), strict=True):
        cut += _cut_views(scene, views, rng)
    return [cut[index] for index in rng.permutation(count)]


def _cut_views(scene: Scene, views: list[_View], rng: Rng) -> Iterator[_Crop]:
    """Cut the crops of one scene. Those that shrink it share its halved copies, to save time."""
    image = scene.pixels
    factor = 1.0  # pixels of `image` per pixel of the scene
    for view in sorted(views, key=lambda view: -view.scale):
        while view.scale <= factor / 2 and min(image.shape[:2]) >= 2 * SIDE:
            height, width = np.array(image.shape[:2]) // 2
            image = cv2.resize(image[: 2 * height, : 2 * width], None, fx=0.5, fy=0.5)
            factor /= 2
        boxes = scene.boxes * factor
        yield _Crop(*crops.cut(image, boxes, view.point * factor, view.scale / factor, SIDE, rng))


def _choose_view(pool: _Pool, sizes: np.ndarray, sign_share: float, rng: Rng) -> _View:
    """Choose a sign, a mistake or a random place. `sizes` (N, 2) are those of the pool's scenes."""
    if pool.signs and rng.random() < sign_share:
        scene, box = pool.signs[rng.integers(len(pool.signs))]
        scale = _random_sign_side(rng) / max(sides(box))
        max_scale = 4 if rng.random() < 0.3 else 1.5  # a much enlarged sign is blurred
        return _View(scene, centres(box), min(scale, max_scale))
    if pool.mistakes and rng.random() < _MISTAKE_SHARE:
        scene, box = pool.mistakes[rng.integers(len(pool.mistakes))]
        # Near the scale of the level that made the mistake. The pyramid's levels are a factor of
        # 3 apart, and each finds signs of up to 60 pixels.
        level = max(0, np.ceil(np.log(max(sides(box)) / 60) / np.log(3)))
        return _View(scene, centres(box), np.exp(rng.normal(0, 0.2)) / 3**level)
    scene = int(rng.integers(len(sizes)))
    return _View(scene, rng.random(2) * sizes[scene], np.exp(rng.uniform(-1.5, 0.7)))


def _random_sign_side(rng: Rng) -> float:
    """Return a side in pixels, mostly one that a single level of the pyramid finds.

    A few signs are far larger, so that the network learns not to take their parts for signs.
    """
    low, high = (13, 62) if rng.random() < 0.92 else (80, 260)
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
