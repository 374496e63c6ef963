"""A classifier with its labels and preprocessing, and the folder that stores all three."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from flax import nnx

from tsrflow.classifiers import ARCHITECTURES
from tsrflow.classifiers.parts.network import Head, Network
from tsrflow.datasets.labels import LabelSet, labels_from_json, labels_to_json
from tsrflow.errors import InputError, suggest
from tsrflow.params.base import validate
from tsrflow.params.schema import ClassifierParams, PreprocessParams
from tsrflow.prepare.preprocess import input_shape, preprocess
from tsrflow.storage import read_json, reading, write_json
from tsrflow.training.runtime import jit
from tsrflow.training.weights import load_weights, save_arrays, weights_of

# Inputs are padded to one of these sizes, so that few shapes are ever compiled.
_BATCH_SIZES = (1, 16, 128)


@dataclass(frozen=True)
class ClassifierConfig:
    architecture: str
    options: dict[str, Any]
    preprocess: PreprocessParams
    labels: LabelSet
    shapes: tuple[str, ...] = ()  # the shapes whose classes it covers; empty for all classes

    @classmethod
    def of(cls, params: ClassifierParams, labels: LabelSet) -> Self:
        shapes = tuple(params.select.shapes)
        return cls(params.architecture, params.options, params.preprocess, labels, shapes)


class Classifier:
    def __init__(self, config: ClassifierConfig, seed: int = 0, where: str = "classifier") -> None:
        """An untrained classifier. `where` is its key in params.yaml, for messages."""
        if config.architecture not in ARCHITECTURES:
            hint = suggest(config.architecture, ARCHITECTURES)
            raise InputError(f"params.yaml: '{where}.architecture' is unknown. {hint}")
        module = import_module(f"tsrflow.classifiers.{config.architecture}")
        self.config = config
        self.options = validate(module.Options, config.options, f"{where}.options")
        self.heads = _heads(config, module.Net, where)

        def build() -> Network:
            # This generator compiles many times faster than the default one.
            rngs = nnx.Rngs(jax.random.key(seed, impl="rbg"))
            shape = input_shape(config.preprocess)
            nets = [module.Net(self.options, shape, head.width, rngs) for head in self.heads]
            return Network(nets, config.preprocess.normalize)

        self.network: Network = build()
        graph = nnx.graphdef(self.network)

        def forward(state: nnx.State, pixels: jax.Array) -> list[jax.Array]:
            return [jax.nn.softmax(logits) for logits in nnx.merge(graph, state)(pixels)]

        self._forward = jit(forward)

    def classify(
        self, image: np.ndarray, boxes: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """Probabilities (N, classes) for boxes (N, 4) in an RGB image."""
        params = self.config.preprocess
        crops = [preprocess(image, box, params) for box in boxes]
        return self.probabilities(
            np.array(crops, np.uint8).reshape(-1, *input_shape(params)), shapes
        )

    def probabilities(
        self, pixels: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """The same for preprocessed crops. Known `shapes` pick among per-shape nets."""
        probabilities = np.zeros((len(pixels), len(self.config.labels)), np.float32)
        state = nnx.state(self.network)
        size = next((size for size in _BATCH_SIZES if size >= len(pixels)), _BATCH_SIZES[-1])
        for start in range(0, len(pixels), size):
            batch = pixels[start : start + size]
            outputs = self._forward(state, np.resize(batch, (size, *batch.shape[1:])))
            for head, output in zip(self.heads, outputs, strict=True):
                own = np.asarray(output)[: len(batch), : len(head.class_ids)]
                probabilities[start : start + size, head.class_ids] = own
        for head in self.heads:
            if head.shape and shapes is not None:
                foreign = np.array([shape not in (head.shape, None) for shape in shapes], bool)
                probabilities[np.ix_(foreign, np.array(head.class_ids))] = 0
        return probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1)

    def shapes_of(self, class_ids: np.ndarray) -> list[str | None]:
        return [self.config.labels[class_id].shape for class_id in class_ids]

    def save(self, folder: Path, **facts: Any) -> None:
        save_arrays(folder / "weights.safetensors", weights_of(self.network))
        description = {
            "kind": "classifier",
            "architecture": self.config.architecture,
            "options": self.options.model_dump(),
            "preprocess": self.config.preprocess.model_dump(),
            "shapes": self.config.shapes,
        }
        labels = labels_to_json(self.config.labels)
        write_json(folder / "model.json", {**description, **facts, "labels": labels})

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(path := folder / "model.json")
        with reading(path, KeyError, TypeError):
            config = ClassifierConfig(
                stored["architecture"],
                stored["options"],
                PreprocessParams(**stored["preprocess"]),
                labels_from_json(stored["labels"]),
                tuple(stored["shapes"]),
            )
        classifier = cls(config)
        load_weights(classifier.network, folder / "weights.safetensors")
        return classifier


def _heads(config: ClassifierConfig, net: Any, where: str) -> list[Head]:
    def class_ids(*shapes: str) -> tuple[int, ...]:
        labels = enumerate(config.labels)
        return tuple(i for i, label in labels if not shapes or label.shape in shapes)

    for shape in config.shapes:
        if not class_ids(shape):
            raise InputError(
                f"params.yaml: '{where}.select.shapes' has '{shape}', but no class of this data "
                "set is known to have that shape. Remove it."
            )
    if net.one_per_shape and config.shapes:
        return [Head(class_ids(shape), shape, net.has_other_class) for shape in config.shapes]
    return [Head(class_ids(*config.shapes), None, net.has_other_class)]
