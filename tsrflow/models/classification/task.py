"""The training task of a classifier: batches from a balancing plan, the loss, and validation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl

from tsrflow.core.params.schema import AugmentParams, TrainParams
from tsrflow.inference.recognition.protocols import best_classes
from tsrflow.models.classification.network import Network
from tsrflow.models.classifier import Classifier
from tsrflow.prepare.augmentation.augment import NO_MIRROR, augment
from tsrflow.prepare.augmentation.degrade import degrade
from tsrflow.prepare.augmentation.retype import Retyper
from tsrflow.prepare.balance import mix_features
from tsrflow.training.loop import Batch

_LIKELY_SIGN = 0.5  # above this probability, a background is taken for an unlabelled sign
# An epoch has at least this many known signs per unknown sign, and draws the unknown ones anew.
_KNOWN_PER_UNKNOWN = 5


class Examples(NamedTuple):
    """Preprocessed crops and their classes. The id after the last class means "no known sign"."""

    pixels: np.ndarray  # (N, H, W, C), uint8
    class_ids: np.ndarray  # (N,)


class Backgrounds(NamedTuple):
    """Preprocessed crops (N, H, W, C) that a detector found where no sign is labelled."""

    training: np.ndarray
    validation: np.ndarray
    unlabelled_classes: np.ndarray  # ids of the classes whose signs may be among them all the same


class ClassificationTask:
    """The `Task` that `training.loop.fit` trains a classifier on.

    Args:
        classifier: The classifier whose network is trained.
        training: The training examples.
        validation: The validation examples, or None if nothing is held out.
        plan: One row per example of an epoch, from `plan_balance`. `sample` indexes `training`.
        augmentation: The model's `augment` block.
        params: The model's `train` block.
        backgrounds: Preprocessed crops (N, H, W, C) that show no sign.
        background_share: The share of each batch that `backgrounds` fill.
        unlabelled_classes: The ids of the classes whose signs may be among `backgrounds`.
    """

    def __init__(
        self,
        classifier: Classifier,
        training: Examples,
        validation: Examples | None,
        plan: pl.DataFrame,
        augmentation: AugmentParams,
        params: TrainParams,
        *,
        backgrounds: np.ndarray | None = None,
        background_share: float = 0.1,
        unlabelled_classes: np.ndarray | None = None,
    ) -> None:
        self._classifier = classifier
        self._pixels, self._class_ids = training
        self._validation = None if validation is None else Examples(*validation)
        self._plan = {column.name: column.to_numpy() for column in plan}
        self._augmentation = augmentation
        self._params = params
        self._backgrounds = np.empty(0) if backgrounds is None else backgrounds
        if unlabelled_classes is None:
            unlabelled_classes = np.empty(0, int)
        self._unlabelled_classes: np.ndarray = unlabelled_classes

        preprocessing = classifier.preprocessing
        self._sign_size = preprocessing.size / (1 + 2 * preprocessing.margin)  # in pixels
        self._retyper = Retyper(classifier.labels, self._sign_size)
        self._samples_by_class = {
            class_id: np.flatnonzero(self._class_ids == class_id)
            for class_id in np.unique(self._class_ids)
        }
        # Backgrounds and unknown signs share one class id, which is its own mirror image.
        self._other_id = len(classifier.labels)
        mirrors = [label.mirror for label in classifier.labels] + [self._other_id]
        self._mirrors = np.array([NO_MIRROR if mirror is None else mirror for mirror in mirrors])

        self._backgrounds_per_batch = 0
        if len(self._backgrounds):
            self._backgrounds_per_batch = int(background_share * params.batch_size)
        self._signs_per_batch = params.batch_size - self._backgrounds_per_batch
        self._is_unknown = self._class_ids[self._plan["sample"]] == self._other_id
        unknown = int(self._is_unknown.sum())
        known = len(plan) - unknown
        self._max_unknown = known // _KNOWN_PER_UNKNOWN
        rows_per_epoch = known + min(unknown, self._max_unknown)
        self.steps_per_epoch = math.ceil(rows_per_epoch / self._signs_per_batch)

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield one epoch. Augmentation that needs OpenCV is done here, and the rest in `loss`."""
        backgrounds = self._backgrounds
        if len(self._unlabelled_classes):
            needed = self.steps_per_epoch * self._backgrounds_per_batch
            chosen = rng.permutation(len(backgrounds))[:needed]
            backgrounds = self.without_likely_signs(backgrounds[chosen])
        # `np.resize` fills up the last batch from the start of the epoch.
        shape = self.steps_per_epoch, self._signs_per_batch
        for rows in np.resize(self._rows_of_epoch(rng), shape):
            batch = self._draw_signs(rows, rng)
            if self._backgrounds_per_batch:
                extra = self._draw_backgrounds(backgrounds, rng)
                batch = {key: np.concatenate([batch[key], extra[key]]) for key in batch}
            if self._augmentation.degrade:
                pixels = batch["pixels"]
                for i in np.flatnonzero(rng.random(len(pixels)) < self._augmentation.degrade):
                    pixels[i] = degrade(pixels[i], rng, self._sign_size, is_crop=True)
            yield batch

    def _rows_of_epoch(self, rng: np.random.Generator) -> np.ndarray:
        """Shuffle the plan's rows, and leave out the unknown signs beyond their limit."""
        rows = rng.permutation(len(self._is_unknown))
        surplus = np.flatnonzero(self._is_unknown[rows])[self._max_unknown :]
        if len(surplus):
            return rng.permutation(np.delete(rows, surplus))
        return rows

    def _draw_signs(self, rows: np.ndarray, rng: np.random.Generator) -> Batch:
        samples = self._plan["sample"][rows]
        seeds = self._plan["seed"][rows]
        pixels = self._pixels[samples]
        class_ids = self._class_ids[samples]
        for i in np.flatnonzero(self._plan["mixed"][rows]):
            pixels[i] = mix_features(self._pixels, self._samples_by_class[class_ids[i]], seeds[i])
        if self._augmentation.retype:
            is_chosen = rng.random(len(rows)) < self._augmentation.retype
            for i in np.flatnonzero(is_chosen & np.isin(class_ids, self._retyper.class_ids)):
                pixels[i], class_ids[i] = self._retyper(pixels[i], rng)
        return {
            "pixels": pixels,
            "class_id": class_ids.astype(np.int32),
            "seed": seeds,
            "weight": self._plan["weight"][rows],
        }

    def _draw_backgrounds(self, backgrounds: np.ndarray, rng: np.random.Generator) -> Batch:
        count = self._backgrounds_per_batch
        return {
            "pixels": backgrounds[rng.integers(len(backgrounds), size=count)],
            "class_id": np.full(count, self._other_id, np.int32),
            "seed": rng.integers(0, 2**32, count, dtype=np.uint32),
            "weight": np.ones(count, np.float32),
        }

    def without_likely_signs(self, backgrounds: np.ndarray) -> np.ndarray:
        """Drop the crops (N, H, W, C) that the network now takes for signs of unlabelled classes.

        The least likely crop is always kept, so that a batch has something to draw from.
        """
        if not len(self._unlabelled_classes):
            return backgrounds
        probabilities = self._classifier.probabilities(backgrounds)
        of_a_sign = probabilities[:, self._unlabelled_classes].max(axis=1)
        return backgrounds[of_a_sign <= max(_LIKELY_SIGN, of_a_sign.min(initial=1))]

    def loss(self, model: Network, batch: Batch, key: jax.Array) -> jax.Array:
        """Augment a batch, and return its weighted cross-entropy, summed over the heads."""
        augment_key, dropout_key = jax.random.split(key)

        def augment_one(pixels: jax.Array, class_id: jax.Array, seed: jax.Array) -> tuple:
            own_key = jax.random.fold_in(augment_key, seed)
            return augment(pixels, class_id, own_key, self._augmentation, jnp.array(self._mirrors))

        pixels, class_ids = jax.vmap(augment_one)(batch["pixels"], batch["class_id"], batch["seed"])
        model.start_training_step(dropout_key)
        # The barrier stops XLA from repeating the augmentation inside the first layer's loops.
        outputs = model(jax.lax.optimization_barrier(pixels))
        losses = jnp.zeros(len(pixels))
        for head, logits in zip(self._classifier.heads, outputs, strict=True):
            columns = jnp.array(head.columns(len(self._mirrors)))[class_ids]
            targets = jax.nn.one_hot(columns, head.width)
            targets = optax.smooth_labels(targets, self._params.label_smoothing)
            # A net with no output for backgrounds learns to favour no class, which lowers their
            # scores. It ignores the signs that belong to another head.
            targets = jnp.where((columns >= 0)[:, None], targets, 1 / head.width)
            is_counted = (columns >= 0) | (class_ids == self._other_id)
            losses += jnp.where(is_counted, optax.softmax_cross_entropy(logits, targets), 0)
        return jnp.mean(losses * batch["weight"])

    def validate(self, model: Network) -> dict[str, float]:
        """Return the accuracy and the cross-entropy on the validation examples, if any."""
        if self._validation is None:
            return {}
        class_ids = self._validation.class_ids
        shapes = self._classifier.shapes_of(class_ids)
        probabilities = self._classifier.probabilities(self._validation.pixels, shapes)
        of_correct_class = probabilities[np.arange(len(class_ids)), class_ids]
        return {
            "validation_score": float(np.mean(best_classes(probabilities) == class_ids)),
            "validation_loss": float(-np.log(of_correct_class + 1e-12).mean()),
        }
