"""How `signfinder` learns: which crops it sees, and what each cell should say."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsrflow.inference.detectors.signfinder.cells import ANCHOR, STRIDE, logarithms
from tsrflow.inference.detectors.signfinder.levels import SIGN_SIDES
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.validation import proposal_scores
from tsrflow.models.detectors.signfinder.crops import SIDE, Crops
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.signfinder import Detector

# Of a mistake that may be an unlabelled sign. At 0, a window that once scores high stays so.
_DOUBTFUL_WEIGHT = 0.3


class DetectionTask:
    def __init__(self, finder: "Detector", lesson: TrainingData) -> None:
        self._finder, self._lesson = finder, lesson
        self._batch_size = finder.options.train.batch_size
        self.steps_per_epoch = -(-finder.options.crops // self._batch_size)

    def batches(self, rng: Rng) -> Iterator[Batch]:
        options, lesson = self._finder.options, self._lesson
        crops = Crops(lesson, self._finder.suspects, options.mined_scenes, rng)
        # The highest score at which a cell with no label is surely wrong. Drawn scenes hold few
        # unlabelled signs, and many decoys that must never pass for one.
        sources = lesson.training, *lesson.mixed
        limits = [1 if one.dataset.is_drawn else options.unlabelled_above for one in sources]
        trusted = np.resize(np.array(limits, np.float32), self._batch_size)
        for _ in range(self.steps_per_epoch):
            pixels, boxes = crops.draw(self._batch_size, rng)
            yield {"pixels": logarithms(pixels), "boxes": boxes, "trusted": trusted}

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        cells = model(batch["pixels"], training=True)
        is_centre, is_background, near, targets = jax.vmap(cell_targets)(batch["boxes"])
        logits = cells[..., 0]
        chance = jax.nn.sigmoid(logits)
        missed = is_centre * optax.sigmoid_binary_cross_entropy(logits, 1.0)
        is_background *= jnp.where(chance <= batch["trusted"][:, None, None], 1, _DOUBTFUL_WEIGHT)
        # Weighted by the chance, so that the many easy cells do not drown the few hard ones.
        false = is_background * chance * optax.sigmoid_binary_cross_entropy(logits, 0.0)
        errors = jnp.abs(cells[..., 1:] - targets) * jnp.array([0.5, 0.5, 2, 2])
        return (missed.sum() + false.sum() + (near * errors.sum(axis=-1)).sum()) / len(cells)

    def validate(self, model: Any) -> dict[str, float]:
        return proposal_scores(self._finder.search_whole, self._lesson.validation)


def cell_targets(boxes: jax.Array) -> tuple[jax.Array, ...]:
    """For each cell of a crop: its weight as a centre, as background and for a box; and the box.

    Each sign's weights sum to 1. Cells near a centre, and signs just outside the sizes of one
    level, count as neither centre nor background.
    """
    steps = (jnp.arange(SIDE // STRIDE) + 0.5) * STRIDE
    places = jnp.stack(jnp.meshgrid(steps, steps), axis=-1)[:, :, None]
    middles, lengths = (boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]
    offsets, side = middles - places, lengths.max(axis=1)
    distance = jnp.abs(offsets).max(axis=-1)
    is_whole = (jnp.abs(middles - SIDE / 2) < SIDE / 2 - 0.25 * lengths).all(axis=1)
    is_sized = (side >= SIGN_SIDES[0]) & (side <= SIGN_SIDES[1])
    is_about = (side >= 0.8 * SIGN_SIDES[0]) & (side <= 1.3 * SIGN_SIDES[1])
    near = is_about & (distance <= jnp.maximum(0.3 * side, STRIDE))
    nearest = jax.nn.one_hot(jnp.where(near, distance, jnp.inf).argmin(axis=-1), len(boxes))
    near = near * nearest
    centre = near * is_whole * is_sized * (distance <= jnp.maximum(0.14 * side, STRIDE / 2))

    def shared(weights: jax.Array) -> jax.Array:
        return (weights / jnp.maximum(weights.sum(axis=(0, 1)), 1)).sum(axis=-1)

    logs = jnp.broadcast_to(jnp.log(jnp.maximum(lengths, 1) / ANCHOR), offsets.shape)
    targets = (near[..., None] * jnp.concatenate([offsets / STRIDE, logs], axis=-1)).sum(axis=2)
    return shared(centre), 1 - near.sum(axis=-1), shared(near + centre), targets
