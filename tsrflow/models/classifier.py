"""A Flax classifier with its labels and preprocessing, and the folder that stores all three."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.preprocess import input_shape
from tsrflow.core.io.storage import read_json, reading, write_json
from tsrflow.core.labels import LabelSet, labels_from_json, labels_to_json
from tsrflow.core.params.schema import ClassifierParams, PreprocessParams
from tsrflow.inference.recognition.classifier import CropClassifier, Head
from tsrflow.models.classification.net_checks import (
    building,
    check_logits,
    net_class_of,
    settle_options,
)
from tsrflow.models.classification.network import Network
from tsrflow.models.registry import architectures, import_architecture
from tsrflow.training.runtime import compiled, make_rngs
from tsrflow.training.weights import (
    WEIGHTS_FILE,
    build_abstract,
    load_weights,
    save_arrays,
    weight_shapes,
    weights_of,
)

# Inputs are padded to one of two batch sizes, so that few shapes are ever compiled.
_SMALL_BATCH = 4
_LARGE_BATCH = 32


@dataclass(frozen=True)
class ClassifierConfig:
    """Everything that decides a classifier's structure.

    Attributes:
        architecture: A built-in architecture's name, or a user's file or module.
        options: The keyword arguments of the architecture's `Net`.
        preprocess: How a crop becomes the network's input.
        labels: The classes of the data set.
        shapes: The sign shapes whose classes it covers. If empty, it covers all classes.
    """

    architecture: str
    options: dict[str, Any]
    preprocess: PreprocessParams
    labels: LabelSet
    shapes: tuple[str, ...] = ()

    @classmethod
    def of(cls, params: ClassifierParams, labels: LabelSet) -> Self:
        """Take the configuration from a classifier's block in params.yaml."""
        shapes = tuple(params.select.shapes)
        return cls(params.architecture, params.options, params.preprocess, labels, shapes)


class Classifier(CropClassifier):
    """A classifier that runs in Flax, and so can be trained.

    Building one imports its architecture, which may be a user's code.

    Args:
        config: The classifier's structure.
        seed: The seed of its initial weights.
        where: Its key in params.yaml, for messages.
        weights: A file of weights to use in place of random ones.
        root: The workspace in which a user's file is looked for.

    Attributes:
        network: The Flax module, in evaluation mode.
        is_builtin: Whether the architecture is one of tsrflow's own.
        temperature: The divisor of the logits, which calibrates the probabilities.
    """

    def __init__(
        self,
        config: ClassifierConfig,
        seed: int = 0,
        where: str = "classifier",
        *,
        weights: Path | None = None,
        root: Path = Path(),
    ) -> None:
        self.config = config
        self.labels = config.labels
        self.preprocessing = config.preprocess
        self.input_shape = input_shape(config.preprocess)
        self.temperature = 1.0
        self.is_builtin = config.architecture in architectures("classifiers")
        self._seed = seed
        self._where = where

        module = import_architecture("classifiers", config.architecture, where, root)
        self._net_class = net_class_of(module, config.architecture)
        self.options = settle_options(module, config.architecture, config.options, where)
        self.heads = _heads(config, self._net_class, where)
        self.network = self._build([head.width for head in self.heads], shapes_only=bool(weights))
        if weights:
            load_weights(self.network, weights)
        if not self.is_builtin:
            for net, head in zip(self.network.nets, self.heads, strict=True):
                check_logits(net, config.architecture, self.input_shape, head.width)

    def _build(self, output_widths: list[int], shapes_only: bool) -> Network:
        def build() -> Network:
            rngs = make_rngs(self._seed)
            nets = [
                self._net_class(self.input_shape, width, rngs=rngs, **self.options)
                for width in output_widths
            ]
            return Network(nets, self.preprocessing.normalize)

        with building(self.config.architecture, self.input_shape, self._where):
            # A user's `__init__` may compute with arrays' values, which an abstract build lacks.
            return build_abstract(build) if shapes_only and self.is_builtin else build()

    @functools.cached_property
    def output_weights(self) -> frozenset[str]:
        """The names of the output layer's weights: those that grow with the number of classes."""
        wider = self._build([head.width + 1 for head in self.heads], shapes_only=True)
        wider_shapes = weight_shapes(wider)
        shapes = weight_shapes(self.network)
        return frozenset(name for name in shapes if shapes[name] != wider_shapes.get(name))

    def is_output_weight(self, name: str) -> bool:
        """Tell whether the weight with this stored name belongs to the output layer."""
        return name in self.output_weights

    def logits(self, pixels: np.ndarray) -> list[np.ndarray]:
        """Return each head's raw logits (N, outputs) for preprocessed crops (N, H, W, C)."""
        forward = compiled(self.network)
        size = _SMALL_BATCH if len(pixels) < 3 * _SMALL_BATCH else _LARGE_BATCH
        outputs = [
            forward(np.resize(pixels[start : start + size], (size, *self.input_shape)))
            for start in range(0, len(pixels), size)
        ]
        return [np.concatenate(parts)[: len(pixels)] for parts in zip(*outputs, strict=True)]

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        """Return each head's probabilities (N, outputs) for preprocessed crops (N, H, W, C)."""
        return [softmax(logits / self.temperature, axis=1) for logits in self.logits(pixels)]

    @property
    def has_attention(self) -> bool:
        """Whether `attention_maps` can be called on the classifier that `load` returns."""
        return self.is_builtin and getattr(self.network.nets[0], "has_attention", False)

    def attention_maps(self, pixels: np.ndarray) -> np.ndarray:
        """Return coarse maps (N, h, w) of where the net looks in crops (N, H, W, C)."""
        images = self.network.normalized(pixels)  # type: ignore[arg-type]
        return np.asarray(self.network.nets[0].attention_map(images))

    def save_weights(self, folder: Path) -> None:
        """Write only the weights file of a model folder."""
        save_arrays(folder / WEIGHTS_FILE, weights_of(self.network))

    def save(self, folder: Path, **metadata: Any) -> None:
        """Write the weights and model.json, to which `metadata` is added."""
        self.save_weights(folder)
        description = {
            "kind": "classifier",
            "architecture": self.config.architecture,
            "options": self.options,
            "preprocess": self.config.preprocess.model_dump(),
            "shapes": self.config.shapes,
            "temperature": self.temperature,
        }
        if self.has_attention:
            description["has_attention"] = True
        labels = labels_to_json(self.config.labels)
        write_json(folder / "model.json", {**description, **metadata, "labels": labels})

    @classmethod
    def load(
        cls,
        folder: Path,
        *,
        architecture: str | None = None,
        root: Path = Path(),
        where: str = "classifier",
    ) -> Self:
        """Open a model folder in Flax. Code that the folder names is never run, unless built in.

        Args:
            folder: A folder that `save` wrote.
            architecture: The architecture according to params.yaml. A user's network needs this.
            root: The workspace in which a user's file is looked for.
            where: The classifier's key in params.yaml, for messages.
        """
        path = folder / "model.json"
        stored = read_json(path)
        with reading(path, KeyError, TypeError):
            config = ClassifierConfig(
                architecture=architecture or stored["architecture"],
                options=stored["options"],
                preprocess=PreprocessParams(**stored["preprocess"]),
                labels=labels_from_json(stored["labels"]),
                shapes=tuple(stored["shapes"]),
            )
        if architecture is None and config.architecture not in architectures("classifiers"):
            raise InputError(
                f"{folder} holds a model of the architecture '{config.architecture}', which is not "
                "built into this tsrflow, so it can be opened only through its network.onnx. "
                "Restore that file with `dvc checkout`, or train the model again."
            )
        classifier = cls(config, where=where, weights=folder / WEIGHTS_FILE, root=root)
        classifier.temperature = stored.get("temperature", 1.0)
        return classifier


def _heads(config: ClassifierConfig, net_class: type, where: str) -> list[Head]:
    """Decide how many nets there are, and which classes each one's outputs stand for."""

    def class_ids(*shapes: str) -> tuple[int, ...]:
        labels = enumerate(config.labels)
        return tuple(i for i, label in labels if not shapes or label.shape in shapes)

    for shape in config.shapes:
        if not class_ids(shape):
            raise InputError(
                f"params.yaml: '{where}.select.shapes' has '{shape}', but no class of this data "
                "set is known to have that shape. Remove it."
            )
    has_other_class = bool(getattr(net_class, "has_other_class", False))
    if getattr(net_class, "one_per_shape", False) and config.shapes:
        return [Head(class_ids(shape), shape, has_other_class) for shape in config.shapes]
    return [Head(class_ids(*config.shapes), None, has_other_class)]
