"""Train the scout by distillation: it predicts where the trained main network will see a sign."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import cv2
import jax
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.process.progress import note, progress
from tsrflow.datasets.scenes import Scene
from tsrflow.evaluation.proposals import found_signs, proposal_scores
from tsrflow.inference.detectors.signfinder.cells import ANCHOR, STRIDE, logarithms
from tsrflow.inference.detectors.signfinder.scout import BLOCK, SCOUT, SHRINK, Scout
from tsrflow.models.detection.base import TrainingData, forward_pass
from tsrflow.models.detectors.signfinder.crops import SIDE, CropSampler
from tsrflow.models.detectors.signfinder.padding import padded_pass
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.loop import Batch

if TYPE_CHECKING:
    from tsrflow.models.detectors.signfinder import Detector

# Each crop is used this often per epoch, as making one costs ten times as much as training on it.
_REPEATS = 12
# The scout searches this many scenes in the time of one search by the main network.
_MINED_SCENES_FACTOR = 4
# Its validation scores only show progress, as the last epoch is kept and then checked in full.
_VALIDATED_SCENES = 32
_MINING_MIN_SCORE = 0.1
# A miss loses a sign, while a needless patch costs only time.
_MISS_WEIGHT = 8
# In blocks that are further than this many pixels from every label, the main network is probably
# wrong, so its probabilities are scaled down.
_LABEL_RADIUS = 20
_UNLABELLED_FACTOR = 0.1

# After training, the scout may lose this share of the validation signs that the main network
# finds with a confident score. Until it does, its logits are raised step by step.
_MAX_LOST_SHARE = 0.003
_CONFIDENT_SCORE = 0.5
_MIN_IOU = 0.5
_CHECKED_SCENES = 256
_BIAS_STEP = 0.5
_MAX_BIAS_STEPS = 12


def train_scout(detector: "Detector", data: TrainingData) -> None:
    """Train the scout for half of the main network's epochs, each with half as many crops."""
    main = detector.options.train
    changes = {"epochs": math.ceil(main.epochs / 2), "batch_size": 2 * main.batch_size}
    params = main.model_copy(update={**changes, "keep": "last"})
    task = ScoutingTask(detector, data, detector.options.crops // 2, params.batch_size)
    data.train_helper(SCOUT, detector.scout, task, params)
    if detector.options.scout and detector.options.scout.raise_recall:
        _raise_recall(detector, data)


def _raise_recall(detector: "Detector", data: TrainingData) -> None:
    """Raise the scout's bias until it loses almost no sign. So a poor scout is slow, not wrong."""
    scenes = data.validation.sample(_CHECKED_SCENES, np.random.default_rng(0))
    needed_steps: list[int] = []
    with progress(f"{data.name}: checking the scout", len(scenes)) as advance:
        for scene in scenes:
            needed_steps += _needed_steps(detector, scene)
            advance(1)
    if not needed_steps:
        return
    steps = np.quantile(needed_steps, 1 - _MAX_LOST_SHARE, method="inverted_cdf")
    if raised_by := float(steps) * _BIAS_STEP:
        detector.scout.output.bias[...] += raised_by
        note(f"{data.name}: The scout missed validation signs, so its logits rise by {raised_by}.")


def _needed_steps(detector: "Detector", scene: Scene) -> list[int]:
    """Return how many steps the scout's bias must rise for each sign to be found.

    A sign that the scout misses counts only if the main network alone finds it with confidence.
    """
    bias = detector.scout.output.bias
    trained_bias = bias[...]

    def found_after(steps: int) -> np.ndarray:
        bias[...] = trained_bias + steps * _BIAS_STEP
        is_found = found_signs(detector.search_scouted, [scene], min_score=0, min_iou=_MIN_IOU)
        bias[...] = trained_bias
        return is_found

    is_lost = ~found_after(0)
    needed = [0] * int((~is_lost).sum())
    if is_lost.any():
        is_lost &= found_signs(detector.search_whole, [scene], _CONFIDENT_SCORE, _MIN_IOU)
    for steps in range(1, _MAX_BIAS_STEPS):
        if not is_lost.any():
            break
        is_regained = is_lost & found_after(steps)
        needed += [steps] * int(is_regained.sum())
        is_lost &= ~is_regained
    return needed + [_MAX_BIAS_STEPS] * int(is_lost.sum())


class ScoutingTask:
    """Gives the training loop the scout's batches, loss and validation scores.

    Args:
        detector: Its main network is trained already, and gives the targets.
        data: The scenes to cut crops from and to validate on.
        crops: The number of new crops per epoch.
        batch_size: The number of crops per step.
    """

    def __init__(
        self, detector: "Detector", data: TrainingData, crops: int, batch_size: int
    ) -> None:
        self._detector = detector
        self._data = data
        self._batch_size = batch_size
        self._new_batches = max(1, crops // batch_size)
        self.steps_per_epoch = _REPEATS * self._new_batches

    def batches(self, rng: Rng) -> Iterator[Batch]:
        main = self._detector.options
        changes = {"mined_scenes": _MINED_SCENES_FACTOR * main.mined_scenes, "soften": 0}
        options = main.model_copy(update=changes)
        sampler = CropSampler(self._data, self._mining_candidates, options, rng)
        small_crops = []
        batch_targets = []
        for crops, boxes in sampler.batches(self._new_batches, self._batch_size):
            batch_targets.append(self._targets(crops, boxes))
            small_crops += [cv2.resize(crop, (SIDE // SHRINK, SIDE // SHRINK)) for crop in crops]
        pixels = np.stack(small_crops)
        targets = np.concatenate(batch_targets)
        for repeat in range(_REPEATS):
            direction = -1 if repeat % 2 else 1  # every other pass is mirrored
            for chosen in rng.permutation(len(pixels)).reshape(-1, self._batch_size):
                yield {
                    "pixels": logarithms(pixels[chosen][:, :, ::direction]),
                    "targets": targets[chosen][:, :, ::direction],
                }

    def loss(self, model: Any, batch: Batch, key: jax.Array) -> jax.Array:
        """Return the cross-entropy with the soft targets, in which misses weigh more."""
        logits = model(batch["pixels"], training=True)[..., 0]
        targets = batch["targets"]
        misses = _MISS_WEIGHT * targets * jax.nn.softplus(-logits)
        false_alarms = (1 - targets) * jax.nn.softplus(logits)
        return (misses + false_alarms).mean()

    def validate(self, model: Any) -> dict[str, float]:
        scenes = self._data.validation.sample(_VALIDATED_SCENES, np.random.default_rng(0))
        return proposal_scores(self._detector.search_scouted, scenes)

    def _mining_candidates(self, image: np.ndarray) -> np.ndarray:
        """Return a box (N, 4) around each place that the scout picks, the likeliest first."""
        places = list(Scout(padded_pass(self._detector.scout), _MINING_MIN_SCORE).places(image))
        boxes = [from_centres(one.middles, np.full(2, ANCHOR)) * one.factors for one in places]
        logits = np.concatenate([one.logits for one in places])
        return np.concatenate(boxes)[np.argsort(-logits, kind="stable")]

    def _targets(self, pixels: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return the main network's highest probability in each block, (N, 6, 6).

        Args:
            pixels: Crops at full size, (N, 96, 96, 3).
            boxes: Their labels (N, signs, 4), padded with zeros.
        """
        logits = forward_pass(self._detector.net)(logarithms(pixels))[..., 0]
        blocks = SIDE // BLOCK
        cells = BLOCK // STRIDE
        logits = logits.reshape(-1, blocks, cells, blocks, cells).max(axis=(2, 4))

        block_centres = (np.arange(blocks) + 0.5) * BLOCK
        # Whether each sign is near each block along x and along y: (N, signs, 2, blocks).
        is_near = abs(centres(boxes)[..., None] - block_centres) < _LABEL_RADIUS
        is_near &= sides(boxes).max(axis=-1)[..., None, None] > 0  # padding is no sign
        is_labelled = (is_near[:, :, 0, None, :] & is_near[:, :, 1, :, None]).any(axis=1)
        factors = np.where(is_labelled, 1, _UNLABELLED_FACTOR)
        return (factors / (1 + np.exp(-logits.clip(-30)))).astype(np.float32)
