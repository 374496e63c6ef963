"""How `emdnet` learns: SSD's loss, on mosaics of crops from its 400x260 frames."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsrflow.boxes import centres, from_centres, iou, sides
from tsrflow.detectors.parts import crops
from tsrflow.detectors.parts.base import Lesson
from tsrflow.detectors.parts.mining import mistakes
from tsrflow.detectors.parts.validation import proposal_scores
from tsrflow.inference.emdnet import HEIGHT, OFFSET_SCALES, WIDTH, anchors, shrink
from tsrflow.prepare.degrade import Rng, degrade
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.detectors.emdnet import Finder

_SIDE, _ZOOM = 64, 2  # crops are cut from frames of twice the network's size
# A mosaic has ten times the signs of a frame. Lone crops would not do: the deep heads see far,
# and would learn to lean on the border.
_ROWS, _COLUMNS = 4, 6
_MATCH_IOU, _NEAR_IOU = 0.45, 0.3
_NEGATIVES_PER_MATCH = 3
_SCENES_IN_MEMORY = 2048


def match(signs: np.ndarray, priors: np.ndarray) -> Batch:
    """For each anchor: its `label` (1 sign, 0 background, -1 neither) and its `offsets`."""
    labels, offsets = np.zeros(len(priors), np.int32), np.zeros((len(priors), 4), np.float32)
    if len(signs):
        # Only the anchors around a sign can overlap it, and those are few.
        gaps = np.maximum(
            *(abs(priors[:, axis, None] - centres(signs)[:, axis]) for axis in (0, 1))
        )
        near = np.flatnonzero((gaps < np.maximum(sides(signs).max(axis=1), 12)).any(axis=1))
        middles, lengths = priors[near, :2], priors[near, 2:]
        overlaps = iou(from_centres(middles, lengths), signs)
        owners, best = overlaps.argmax(axis=1), overlaps.max(axis=1)
        labels[near[best > _NEAR_IOU]], labels[near[best > _MATCH_IOU]] = -1, 1
        # Each sign also takes the anchor that fits it best; among equals, the nearest.
        favourites = (overlaps - 1e-4 * gaps[near]).argmax(axis=0)
        labels[near[favourites]], owners[favourites] = 1, np.arange(len(signs))
        shifts = (centres(signs)[owners] - middles) / lengths
        offsets[near] = np.hstack([shifts, np.log(sides(signs)[owners] / lengths)]) / OFFSET_SCALES
    return {"label": labels, "offsets": offsets}


def ssd_loss(outputs: jax.Array, batch: Batch) -> jax.Array:
    """Cross-entropy on matches and on the batch's hardest negatives, and smooth L1 on offsets."""
    labels = batch["label"]
    errors = optax.sigmoid_binary_cross_entropy(outputs[..., 0], (labels == 1).astype(float))
    matches = jnp.maximum((labels == 1).sum(), 1)
    false = jnp.where(labels == 0, errors, 0).ravel()
    hardest = jax.lax.top_k(jax.lax.stop_gradient(false), len(false) // 24)[0]
    cut = hardest[jnp.minimum(_NEGATIVES_PER_MATCH * matches, len(hardest)) - 1]
    # Near misses learn their offsets too, so that their boxes merge with the match's.
    placing = optax.huber_loss(outputs[..., 1:], batch["offsets"]).sum(axis=-1)
    placing = jnp.where(labels == 1, placing + errors, 0.25 * placing * (labels == -1))
    return (placing.sum() + jnp.where(false >= cut, false, 0).sum()) / matches


class SingleShotTask:
    def __init__(self, finder: "Finder", lesson: Lesson) -> None:
        self._finder, self._lesson = finder, lesson
        self._batch_size = finder.options.train.batch_size
        self.steps_per_epoch = -(-finder.options.crops // (self._batch_size * _ROWS * _COLUMNS))

    def batches(self, rng: Rng) -> Iterator[Batch]:
        frames, hard = [], []
        for pixels, boxes, _, _ in self._lesson.training.sample(_SCENES_IN_MEMORY, rng):
            factors = np.tile(_ZOOM * np.divide((WIDTH, HEIGHT), pixels.shape[1::-1]), 2)
            frames.append(frame := (shrink(pixels, _ZOOM), boxes * factors))
            if len(frames) <= self._finder.options.mined_scenes:
                false = mistakes(self._finder.suspects(pixels), boxes)[:8]
                hard += [(frame, box) for box in false * factors]
        signs = [(frame, box) for frame in frames for box in frame[1]]
        for _ in range(self.steps_per_epoch):
            made = [self._mosaic(frames, signs, hard, rng) for _ in range(self._batch_size)]
            yield {key: np.stack([crop[key] for crop in made]) for key in made[0]}

    def _mosaic(self, frames: list, signs: list, hard: list, rng: Rng) -> Batch:
        pixels, boxes = np.empty((_ROWS * _SIDE, _COLUMNS * _SIDE, 1), np.uint8), []
        for row, column in np.ndindex(_ROWS, _COLUMNS):
            x, y = column * _SIDE, row * _SIDE
            pixels[y : y + _SIDE, x : x + _SIDE], own = self._crop(frames, signs, hard, rng)
            boxes.append(own + (x, y, x, y))
        return {"pixels": pixels, **match(np.concatenate(boxes), anchors(*pixels.shape[1::-1]))}

    def _crop(self, frames: list, signs: list, hard: list, rng: Rng) -> tuple[np.ndarray, ...]:
        kind = rng.random()
        spots = signs if kind < 0.6 else hard if kind < 0.85 else []
        if spots:
            (pixels, boxes), box = spots[rng.integers(len(spots))]
            place = centres(box)
        else:
            pixels, boxes = frames[rng.integers(len(frames))]
            place = rng.random(2) * pixels.shape[::-1]
        scale = np.exp(rng.uniform(-0.35, 0.45)) / _ZOOM
        pixels, boxes = crops.cut(pixels, boxes, place, scale, _SIDE, rng)
        pixels = degrade(pixels[..., None], rng, 12) if rng.random() < 0.5 else pixels[..., None]
        inside = ((centres(boxes) > 0) & (centres(boxes) < _SIDE)).all(axis=1)
        return pixels, boxes[inside]

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        return ssd_loss(model(batch["pixels"], training=True), batch)

    def validate(self, model: Any) -> dict[str, float]:
        return proposal_scores(self._finder, self._lesson.validation)
