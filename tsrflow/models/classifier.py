"""A classifier with its labels and preprocessing, and the folder that stores all three."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.preprocess import input_shape
from tsrflow.core.io.storage import read_json, reading, write_json
from tsrflow.core.labels import LabelSet, labels_from_json, labels_to_json
from tsrflow.core.params.base import validate
from tsrflow.core.params.schema import ClassifierParams, PreprocessParams
from tsrflow.inference.recognition.classifier import CropClassifier, Head
from tsrflow.models.classification.network import Network
from tsrflow.models.registry import import_architecture
from tsrflow.training.runtime import compiled, make_rngs
from tsrflow.training.weights import restored, save_arrays, weights_of

# Inputs are padded to one of these sizes, so that few shapes are ever compiled.
_BATCH_SIZES = (4, 32)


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


class Classifier(CropClassifier):
    def __init__(
        self,
        config: ClassifierConfig,
        seed: int = 0,
        where: str = "classifier",
        weights: Path | None = None,
    ) -> None:
        """Untrained, unless given `weights`. `where` is its key in params.yaml, for messages."""
        module = import_architecture("classifiers", config.architecture, where)
        self.config, self.labels, self.preprocessing = config, config.labels, config.preprocess
        self.options = validate(module.Options, config.options, f"{where}.options")
        self.heads = _heads(config, module.Net, where)
        self.input_shape = input_shape(config.preprocess)
        self.temperature = 1.0

        def build() -> Network:
            rngs = make_rngs(seed)
            nets = [module.Net(self.options, self.input_shape, h.width, rngs) for h in self.heads]
            return Network(nets, config.preprocess.normalize)

        self.network: Network = restored(build, weights) if weights else build()
        self._forward = compiled(self.network)

    def logits(self, pixels: np.ndarray) -> list[np.ndarray]:
        size = next((size for size in _BATCH_SIZES if 3 * size > len(pixels)), _BATCH_SIZES[-1])
        outputs = [
            self._forward(np.resize(pixels[start : start + size], (size, *self.input_shape)))
            for start in range(0, len(pixels), size)
        ]
        return [np.concatenate(parts)[: len(pixels)] for parts in zip(*outputs, strict=True)]

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        return [softmax(logits / self.temperature, axis=1) for logits in self.logits(pixels)]

    def save_weights(self, folder: Path) -> None:
        save_arrays(folder / "weights.safetensors", weights_of(self.network))

    def save(self, folder: Path, **facts: Any) -> None:
        self.save_weights(folder)
        description = {
            "kind": "classifier",
            "architecture": self.config.architecture,
            "options": self.options.model_dump(),
            "preprocess": self.config.preprocess.model_dump(),
            "shapes": self.config.shapes,
            "temperature": self.temperature,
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
        classifier = cls(config, weights=folder / "weights.safetensors")
        classifier.temperature = stored.get("temperature", 1.0)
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
