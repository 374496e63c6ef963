"""How `emdnet` learns: SSD's loss, on mosaics of crops from its 400x260 frames."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.inference.detectors.emdnet import HEIGHT, WIDTH, anchors, encode, flatten_light, shrink
from tsrflow.models.detection import crops
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import mistakes
from tsrflow.models.detection.validation import proposal_scores
from tsrflow.prepare.augmentation.degrade import Rng, degrade
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.emdnet import Detector

_SIDE, _ZOOM = 64, 2  # crops are cut from frames of twice the network's size
# A mosaic has ten times the signs of a frame. Lone crops would not do: the deep heads see far,
# and would learn to lean on the border.
_ROWS, _COLUMNS = 4, 6
_MATCH_MISFIT, _NEAR_MISFIT = 0.5, 0.8  # logarithms of a sign's size over an anchor's
_NEGATIVES_PER_MATCH, _EASY_WEIGHT = 3, 0.05
_SCENES_IN_MEMORY = 2048


def match(signs: np.ndarray, priors: np.ndarray) -> Batch:
    """For each anchor: its `label` (1 sign, 0 background, -1 neither) and its `offsets`.

    Most signs are hardly larger than a cell, so by plain IoU few anchors would ever match. Here a
    sign takes its nearest anchor in each head whose size fits, and in the best head regardless.
    """
    labels, offsets = np.zeros(len(priors), np.int32), np.zeros((len(priors), 4), np.float32)
    sizes, starts = np.unique(priors[:, 2], return_index=True)
    ends = [*starts[1:], len(priors)]
    for middle, lengths in zip(centres(signs), sides(signs), strict=True):
        misfits = abs(np.log(lengths.prod() ** 0.5 / sizes))
        for head in np.flatnonzero(misfits <= max(_NEAR_MISFIT, misfits.min())):
            own = priors[starts[head] : ends[head]]
            gaps = np.maximum(abs(own[:, 0] - middle[0]), abs(own[:, 1] - middle[1]))
            near = np.flatnonzero(gaps <= gaps.min() + max(0.25 * sizes[head], 4))
            near = near[labels[starts[head] + near] != 1]
            fits = misfits[head] <= max(_MATCH_MISFIT, misfits.min())
            labels[starts[head] + near] = np.where(fits & (gaps[near] == gaps.min()), 1, -1)
            offsets[starts[head] + near] = encode(middle, lengths, own[near])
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
    # The easy ones count a little too, or all scores would stay near 1 in 4 for a long time.
    return (placing.sum() + (false * jnp.where(false >= cut, 1, _EASY_WEIGHT)).sum()) / matches


class SingleShotTask:
    def __init__(self, finder: "Detector", lesson: TrainingData) -> None:
        self._finder, self._lesson = finder, lesson
        self._batch_size = finder.options.train.batch_size
        self.steps_per_epoch = -(-finder.options.crops // (self._batch_size * _ROWS * _COLUMNS))

    def batches(self, rng: Rng) -> Iterator[Batch]:
        frames, signs, hard = [], [], []
        classes: list[int] = []
        for pixels, boxes, class_ids, _ in self._lesson.training.sample(_SCENES_IN_MEMORY, rng):
            factors = np.tile(_ZOOM * np.divide((WIDTH, HEIGHT), pixels.shape[1::-1]), 2)
            frames.append(frame := (shrink(pixels, _ZOOM), boxes * factors))
            signs += [(frame, box) for box in frame[1]]
            classes += class_ids.tolist()
            if len(frames) <= self._finder.options.mined_scenes:
                false = mistakes(self._finder.suspects(pixels), boxes)[:8]
                hard += [(frame, box) for box in false * factors]
        # Rare classes come more often, by the root of how rare they are.
        counts = np.bincount(classes)
        repeats = np.rint(np.sqrt(counts.max(initial=0) / counts[classes])).astype(int)
        signs = [sign for sign, times in zip(signs, repeats, strict=True) for _ in range(times)]
        for _ in range(self.steps_per_epoch):
            made = [self._mosaic(frames, signs, hard, rng) for _ in range(self._batch_size)]
            yield {key: np.stack([crop[key] for crop in made]) for key in made[0]}

    def _mosaic(self, frames: list, signs: list, hard: list, rng: Rng) -> Batch:
        pixels, boxes = np.empty((_ROWS * _SIDE, _COLUMNS * _SIDE, 1), np.uint8), []
        for row, column in np.ndindex(_ROWS, _COLUMNS):
            x, y = column * _SIDE, row * _SIDE
            pixels[y : y + _SIDE, x : x + _SIDE], own = self._crop(frames, signs, hard, rng)
            boxes.append(own + (x, y, x, y))
        return {
            "pixels": flatten_light(pixels),
            **match(np.concatenate(boxes), anchors(*pixels.shape[1::-1])),
        }

    def _crop(self, frames: list, signs: list, hard: list, rng: Rng) -> tuple[np.ndarray, ...]:
        kind = rng.random()
        spots = signs if kind < 0.75 else hard if kind < 0.92 else []
        if spots:
            (pixels, boxes), box = spots[rng.integers(len(spots))]
            place = centres(box)
        else:
            pixels, boxes = frames[rng.integers(len(frames))]
            place = rng.random(2) * pixels.shape[::-1]
        scale = np.exp(rng.uniform(-0.35, 0.45)) / _ZOOM
        pixels, boxes = crops.cut(pixels, boxes, place, scale, _SIDE, rng)
        pixels = degrade(pixels[..., None], rng, 12) if rng.random() < 0.15 else pixels[..., None]
        inside = ((centres(boxes) > 0) & (centres(boxes) < _SIDE)).all(axis=1)
        return pixels, boxes[inside]

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        return ssd_loss(model(batch["pixels"], training=True), batch)

    def validate(self, model: Any) -> dict[str, float]:
        return proposal_scores(self._finder.propose, self._lesson.validation)
