"""The training task of `emdnet`: mosaics of crops from its 400x260 frames.

A mosaic holds ten times as many signs as a frame does. Single crops would not do: the deep heads
have wide receptive fields, and would learn to rely on the crop's border.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from tsrflow.core.imaging.boxes import centres
from tsrflow.evaluation.proposals import proposal_scores
from tsrflow.inference.detectors.emdnet import HEIGHT, WIDTH, anchors, flatten_light, shrink
from tsrflow.models.detection import crops
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import mistakes
from tsrflow.models.detectors.emdnet.loss import match, ssd_loss
from tsrflow.prepare.augmentation.degrade import Rng, degrade
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.emdnet import Detector

# A mosaic is a grid of square crops.
_ROWS = 4
_COLUMNS = 6
_SIDE = 64
# Frames are kept at twice the network's size, so that a crop which zooms in stays sharp.
_ZOOM = 2
_SCENES_IN_MEMORY = 2048
_HARD_PER_SCENE = 8
# In pixels of the network's input. `degrade` scales its effects by it.
_TYPICAL_SIGN_SIDE = 12


class _Frame(NamedTuple):
    """A scene in grey, at twice the network's size, with its signs' boxes at that size."""

    pixels: np.ndarray
    boxes: np.ndarray


@dataclass(frozen=True)
class _Pool:
    """What one epoch cuts its crops from. Signs and mistakes are pairs of a frame and a box."""

    frames: list[_Frame]
    signs: list[tuple[_Frame, np.ndarray]]
    mistakes: list[tuple[_Frame, np.ndarray]]


class SingleShotTask:
    """Gives the training loop the batches, the loss and the validation scores of `emdnet`."""

    def __init__(self, detector: "Detector", data: TrainingData) -> None:
        self._detector = detector
        self._data = data
        self._batch_size = detector.options.train.batch_size
        crops_per_batch = self._batch_size * _ROWS * _COLUMNS
        self.steps_per_epoch = math.ceil(detector.options.crops / crops_per_batch)

    def batches(self, rng: Rng) -> Iterator[Batch]:
        pool = self._load_pool(rng)
        for _ in range(self.steps_per_epoch):
            mosaics = [_mosaic(pool, rng) for _ in range(self._batch_size)]
            yield {key: np.stack([mosaic[key] for mosaic in mosaics]) for key in mosaics[0]}

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        return ssd_loss(model(batch["pixels"], training=True), batch)

    def validate(self, model: Any) -> dict[str, float]:
        return proposal_scores(self._detector.propose, self._data.validation)

    def _load_pool(self, rng: Rng) -> _Pool:
        """Load random training scenes, and mine the first of them with the current weights."""
        frames = []
        signs = []
        hard = []
        class_ids: list[int] = []
        for scene in self._data.training.sample(_SCENES_IN_MEMORY, rng):
            factors = np.tile(_ZOOM * np.divide((WIDTH, HEIGHT), scene.pixels.shape[1::-1]), 2)
            frame = _Frame(shrink(scene.pixels, _ZOOM), scene.boxes * factors)
            frames.append(frame)
            signs += [(frame, box) for box in frame.boxes]
            class_ids += scene.class_ids.tolist()
            if len(frames) <= self._detector.options.mined_scenes:
                false = mistakes(self._detector.mining_candidates(scene.pixels), scene.boxes)
                hard += [(frame, box) for box in false[:_HARD_PER_SCENE] * factors]

        # The signs of rare classes are repeated, by the square root of how much rarer they are.
        counts = np.bincount(class_ids)
        repeats = np.rint(np.sqrt(counts.max(initial=0) / counts[class_ids])).astype(int)
        signs = [sign for sign, times in zip(signs, repeats, strict=True) for _ in range(times)]
        return _Pool(frames, signs, hard)


def _mosaic(pool: _Pool, rng: Rng) -> Batch:
    """Return one mosaic's `pixels` (H, W, 1), with the `label` and `offsets` of its anchors."""
    height = _ROWS * _SIDE
    width = _COLUMNS * _SIDE
    pixels = np.empty((height, width, 1), np.uint8)
    boxes = []
    for row, column in np.ndindex(_ROWS, _COLUMNS):
        x = column * _SIDE
        y = row * _SIDE
        crop, crop_boxes = _crop(pool, rng)
        pixels[y : y + _SIDE, x : x + _SIDE] = crop
        boxes.append(crop_boxes + (x, y, x, y))
    return {"pixels": flatten_light(pixels), **match(np.concatenate(boxes), anchors(width, height))}


def _crop(pool: _Pool, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Return a crop (64, 64, 1), and the boxes of the signs whose centres lie in it."""
    # 75 % of the crops show a sign, 17 % a mistake, and the rest a random place.
    kind = rng.random()
    targets = []
    if kind < 0.75:
        targets = pool.signs
    elif kind < 0.92:
        targets = pool.mistakes
    if targets:
        frame, box = targets[rng.integers(len(targets))]
        point = centres(box)
    else:
        frame = pool.frames[rng.integers(len(pool.frames))]
        point = crops.random_point(frame.pixels, rng)

    scale = np.exp(rng.uniform(-0.35, 0.45)) / _ZOOM
    pixels, boxes = crops.cut(frame.pixels, frame.boxes, point, scale, _SIDE, rng)
    pixels = pixels[..., None]
    if rng.random() < 0.15:
        pixels = degrade(pixels, rng, _TYPICAL_SIGN_SIDE)
    is_inside = ((centres(boxes) > 0) & (centres(boxes) < _SIDE)).all(axis=1)
    return pixels, boxes[is_inside]
