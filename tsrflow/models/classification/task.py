"""The task of naming crops: batches from a balancing plan, the loss, and validation."""

from collections.abc import Iterator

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

Examples = tuple[np.ndarray, np.ndarray]  # preprocessed pixels (N, H, W, C) and class ids (N,)
_LIKELY_SIGN = 0.5
_KNOWN_PER_UNKNOWN = 5  # in an epoch, at the least; each epoch draws its unknown signs anew


class ClassificationTask:
    def __init__(
        self,
        classifier: Classifier,
        training: Examples,
        validation: Examples,
        plan: pl.DataFrame,
        augmentation: AugmentParams,
        params: TrainParams,
        backgrounds: np.ndarray | None = None,
        background_share: float = 0.1,
        unlabelled: np.ndarray | None = None,
    ) -> None:
        """`backgrounds` are preprocessed pixels of no sign, which take their share of a batch.

        Signs of the `unlabelled` classes may lie among them.
        """
        self._backgrounds, self._unlabelled = backgrounds, unlabelled
        self._classifier, self._validation = classifier, validation
        self._pixels, self._class_ids = training
        self._plan = {column.name: column.to_numpy() for column in plan}
        self._augmentation, self._params = augmentation, params
        framing = classifier.config.preprocess
        self._sign_side = framing.size / (1 + 2 * framing.margin)
        self._retyper = Retyper(classifier.labels, self._sign_side)
        self._members = {
            c: np.flatnonzero(self._class_ids == c) for c in np.unique(self._class_ids)
        }
        mirrors = [label.mirror for label in classifier.config.labels]
        self._no_sign = len(mirrors)  # the class of a background
        mirrors.append(self._no_sign)
        self._mirrors = np.array([NO_MIRROR if mirror is None else mirror for mirror in mirrors])
        has_backgrounds = backgrounds is not None and len(backgrounds) > 0
        self._extra = int(background_share * params.batch_size) if has_backgrounds else 0
        self._is_unknown = self._class_ids[self._plan["sample"]] == self._no_sign
        self._most_unknown = int((~self._is_unknown).sum()) // _KNOWN_PER_UNKNOWN
        rows = len(plan) - max(0, int(self._is_unknown.sum()) - self._most_unknown)
        self.steps_per_epoch = -(-rows // (params.batch_size - self._extra))

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        backgrounds = self._backgrounds
        if backgrounds is not None and self._unlabelled is not None and len(self._unlabelled):
            needed = rng.permutation(len(backgrounds))[: self.steps_per_epoch * self._extra]
            backgrounds = self.without_signs(backgrounds[needed])
        # The last batch is filled up from the start of the epoch.
        shape = self.steps_per_epoch, self._params.batch_size - self._extra
        for rows in np.resize(self._rows_of_epoch(rng), shape):
            samples, seeds = self._plan["sample"][rows], self._plan["seed"][rows]
            pixels, class_ids = self._pixels[samples], self._class_ids[samples]
            for i in np.flatnonzero(self._plan["mixed"][rows]):
                pixels[i] = mix_features(self._pixels, self._members[class_ids[i]], seeds[i])
            if self._augmentation.retype:
                is_chosen = rng.random(len(rows)) < self._augmentation.retype
                for i in np.flatnonzero(is_chosen & np.isin(class_ids, self._retyper.class_ids)):
                    pixels[i], class_ids[i] = self._retyper(pixels[i], rng)
            batch = {
                "pixels": pixels,
                "class_id": class_ids.astype(np.int32),
                "seed": seeds,
                "weight": self._plan["weight"][rows],
            }
            if self._extra and backgrounds is not None:
                extra = self._draw_backgrounds(backgrounds, rng)
                batch = {key: np.concatenate([batch[key], extra[key]]) for key in batch}
            if self._augmentation.degrade:
                pixels = batch["pixels"]
                for i in np.flatnonzero(rng.random(len(pixels)) < self._augmentation.degrade):
                    pixels[i] = degrade(pixels[i], rng, self._sign_side, is_crop=True)
            yield batch

    def _rows_of_epoch(self, rng: np.random.Generator) -> np.ndarray:
        rows = rng.permutation(len(self._is_unknown))
        spare = np.flatnonzero(self._is_unknown[rows])[self._most_unknown :]
        return rng.permutation(np.delete(rows, spare)) if len(spare) else rows

    def without_signs(self, backgrounds: np.ndarray) -> np.ndarray:
        """Less those that the network by now takes for signs which nobody labelled."""
        if self._unlabelled is None or not len(self._unlabelled):
            return backgrounds
        chances = self._classifier.probabilities(backgrounds)[:, self._unlabelled].max(axis=1)
        return backgrounds[chances <= max(_LIKELY_SIGN, chances.min(initial=1))]

    def _draw_backgrounds(self, backgrounds: np.ndarray, rng: np.random.Generator) -> Batch:
        return {
            "pixels": backgrounds[rng.integers(len(backgrounds), size=self._extra)],
            "class_id": np.full(self._extra, self._no_sign, np.int32),
            "seed": rng.integers(0, 2**32, self._extra, dtype=np.uint32),
            "weight": np.ones(self._extra, np.float32),
        }

    def loss(self, model: Network, batch: Batch, key: jax.Array) -> jax.Array:
        augment_key, dropout_key = jax.random.split(key)

        def change(pixels: jax.Array, class_id: jax.Array, seed: jax.Array) -> tuple:
            own_key = jax.random.fold_in(augment_key, seed)
            return augment(pixels, class_id, own_key, self._augmentation, jnp.array(self._mirrors))

        pixels, class_ids = jax.vmap(change)(batch["pixels"], batch["class_id"], batch["seed"])
        # The barrier stops XLA from repeating the augmentation inside the first layer's loops.
        outputs = model(jax.lax.optimization_barrier(pixels), dropout_key)
        losses = jnp.zeros(len(pixels))
        for head, logits in zip(self._classifier.heads, outputs, strict=True):
            columns = jnp.array(head.columns(len(self._mirrors)))[class_ids]
            targets = jax.nn.one_hot(columns, head.width)
            targets = optax.smooth_labels(targets, self._params.label_smoothing)
            # A net with no class for backgrounds learns to favour none, which lowers their scores.
            targets = jnp.where((columns >= 0)[:, None], targets, 1 / head.width)
            counts = (columns >= 0) | (class_ids == self._no_sign)
            losses += jnp.where(counts, optax.softmax_cross_entropy(logits, targets), 0)
        return jnp.mean(losses * batch["weight"])

    def validate(self, model: Network) -> dict[str, float]:
        pixels, class_ids = self._validation
        shapes = self._classifier.shapes_of(class_ids)
        probabilities = self._classifier.probabilities(pixels, shapes)
        right = probabilities[np.arange(len(class_ids)), class_ids]
        return {
            "validation_score": float(np.mean(best_classes(probabilities) == class_ids)),
            "validation_loss": float(-np.log(right + 1e-12).mean()),
        }
