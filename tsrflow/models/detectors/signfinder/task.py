"""The training task of `signfinder`'s main network: its batches, cell targets and loss."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsrflow.evaluation.proposals import proposal_scores
from tsrflow.inference.detectors.signfinder.cells import ANCHOR, STRIDE, logarithms
from tsrflow.inference.detectors.signfinder.levels import SIGN_SIDES
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detectors.signfinder.crops import SIDE, CropSampler
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.signfinder import Detector

# The weight of a background cell that scores so high that it may be an unlabelled sign. At 0, a
# false box that once scored high would never be corrected.
_DOUBTFUL_WEIGHT = 0.3
# The weights of the errors in a box's x, y, and the logarithms of its width and height.
_BOX_ERROR_WEIGHTS = (0.5, 0.5, 2, 2)
# The most scenes that are searched after each epoch. More would take longer than the epoch.
_VALIDATED_SCENES = 256


class DetectionTask:
    """Gives the training loop the main network's batches, loss and validation scores."""

    def __init__(self, detector: "Detector", data: TrainingData) -> None:
        self._detector = detector
        self._data = data
        self._batch_size = detector.options.train.batch_size
        self.steps_per_epoch = math.ceil(detector.options.crops / self._batch_size)

    def batches(self, rng: Rng) -> Iterator[Batch]:
        """Yield `pixels` (N, 96, 96, 3), `boxes` (N, 6, 4) and `trusted` (N,).

        `trusted` is the score up to which a cell with no label is taken to be background.
        """
        options = self._detector.options
        miner = self._detector.mining_candidates
        sampler = CropSampler(self._data, miner, options, rng)
        # Synthetic scenes are trusted in full. They hold few unlabelled signs, and many decoys
        # that must never pass for one.
        sources = self._data.training, *self._data.mixed
        limits = [
            1 if source.dataset.is_from_drawings else options.unlabelled_above for source in sources
        ]
        # The sampler takes the sources in turn, and so does this.
        trusted = np.resize(np.array(limits, np.float32), self._batch_size)
        for pixels, boxes in sampler.batches(self.steps_per_epoch, self._batch_size):
            yield {"pixels": logarithms(pixels), "boxes": boxes, "trusted": trusted}

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        """Return the losses of missed centres, false centres and box errors, summed per crop."""
        cells = model(batch["pixels"], training=True)
        targets = jax.vmap(cell_targets)(batch["boxes"])
        logits = cells[..., 0]
        probabilities = jax.nn.sigmoid(logits)
        misses = targets.centre_weight * optax.sigmoid_binary_cross_entropy(logits, 1.0)
        is_trusted = probabilities <= batch["trusted"][:, None, None]
        background_weight = targets.background_weight * jnp.where(is_trusted, 1, _DOUBTFUL_WEIGHT)
        # As in the focal loss, the probability keeps the many easy cells from drowning the rest.
        false_alarms = (
            background_weight * probabilities * optax.sigmoid_binary_cross_entropy(logits, 0.0)
        )
        box_errors = jnp.abs(cells[..., 1:] - targets.box) * jnp.array(_BOX_ERROR_WEIGHTS)
        centre_loss = misses.sum() + false_alarms.sum()
        box_loss = (targets.box_weight * box_errors.sum(axis=-1)).sum()
        return (centre_loss + box_loss) / len(cells)

    def validate(self, model: Any) -> dict[str, float]:
        scenes = self._data.validation.sample(_VALIDATED_SCENES, np.random.default_rng(0))
        return proposal_scores(self._detector.search_whole, scenes)


class CellTargets(NamedTuple):
    """What the 12x12 cells of one crop should predict.

    Attributes:
        centre_weight: Each cell's weight as a sign's centre, (12, 12). It sums to 1 per sign.
        background_weight: 1 for the cells that are near no sign, and otherwise 0, (12, 12).
        box_weight: The weight of each cell's box error, (12, 12). It sums to 1 per sign.
        box: The offset to the nearest sign's centre and the logarithms of its sides, (12, 12, 4).
    """

    centre_weight: jax.Array
    background_weight: jax.Array
    box_weight: jax.Array
    box: jax.Array


def cell_targets(boxes: jax.Array) -> CellTargets:
    """Compute the targets for one crop's `boxes` (signs, 4), which may be padded with zeros.

    Cells that are near a centre but not on it count as neither centre nor background. The same
    goes for signs that are cut off, or just outside the sizes that one level should find.
    """
    steps = (jnp.arange(SIDE // STRIDE) + 0.5) * STRIDE
    cell_centres = jnp.stack(jnp.meshgrid(steps, steps), axis=-1)[:, :, None]
    sign_centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    lengths = boxes[:, 2:] - boxes[:, :2]
    offsets = sign_centres - cell_centres  # (12, 12, signs, 2)
    side = lengths.max(axis=1)
    distance = jnp.abs(offsets).max(axis=-1)

    smallest, largest = SIGN_SIDES
    is_mostly_inside = (jnp.abs(sign_centres - SIDE / 2) < SIDE / 2 - 0.25 * lengths).all(axis=1)
    is_in_range = (side >= smallest) & (side <= largest)
    is_nearly_in_range = (side >= 0.8 * smallest) & (side <= 1.3 * largest)
    is_near = is_nearly_in_range & (distance <= jnp.maximum(0.3 * side, STRIDE))
    # A cell that is near two signs belongs to the nearer one.
    is_nearest = jax.nn.one_hot(jnp.where(is_near, distance, jnp.inf).argmin(axis=-1), len(boxes))
    near = is_near * is_nearest
    findable = near * is_mostly_inside * is_in_range
    centre = findable * (distance <= jnp.maximum(0.14 * side, STRIDE / 2))

    log_lengths = jnp.broadcast_to(jnp.log(jnp.maximum(lengths, 1) / ANCHOR), offsets.shape)
    box = (near[..., None] * jnp.concatenate([offsets / STRIDE, log_lengths], axis=-1)).sum(axis=2)
    return CellTargets(
        centre_weight=_normalised_per_sign(centre),
        background_weight=1 - near.sum(axis=-1),
        box_weight=_normalised_per_sign(near + centre),
        box=box,
    )


def _normalised_per_sign(weights: jax.Array) -> jax.Array:
    """Scale weights (12, 12, signs) to a sum of 1 per sign, and add them up to (12, 12)."""
    return (weights / jnp.maximum(weights.sum(axis=(0, 1)), 1)).sum(axis=-1)
