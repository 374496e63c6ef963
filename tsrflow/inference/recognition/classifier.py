"""All of a classifier but its network, which may run in Flax or in ONNX Runtime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import PreprocessParams


@dataclass(frozen=True)
class Head:
    """What one net's outputs mean: its classes in order, then perhaps "other"."""

    class_ids: tuple[int, ...]
    shape: str | None
    has_other: bool

    @property
    def width(self) -> int:
        return len(self.class_ids) + self.has_other

    def columns(self, class_count: int) -> np.ndarray:
        """For each class, the output that it should light; -1 if this head ignores it."""
        columns = np.full(class_count, len(self.class_ids) if self.has_other else -1)
        columns[list(self.class_ids)] = np.arange(len(self.class_ids))
        return columns


class CropClassifier:
    labels: LabelSet
    preprocessing: PreprocessParams
    heads: list[Head]

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        """Each head's calibrated softmax (N, width), for one or more preprocessed crops."""
        raise NotImplementedError

    def classify(
        self, image: np.ndarray, boxes: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """Probabilities (N, classes) for boxes (N, 4) in an RGB image."""
        crops = [preprocess(image, box, self.preprocessing) for box in boxes]
        pixels = np.array(crops, np.uint8).reshape(-1, *input_shape(self.preprocessing))
        return self.probabilities(pixels, shapes)

    def probabilities(
        self, pixels: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """The same for preprocessed crops. Known `shapes` pick among per-shape nets."""
        probabilities = np.zeros((len(pixels), len(self.labels)), np.float32)
        if not len(pixels):
            return probabilities
        for head, output in zip(self.heads, self.head_outputs(pixels), strict=True):
            own = output[:, : len(head.class_ids)]
            if head.shape and shapes is not None:
                own = own * np.array([[shape in (head.shape, "any", None)] for shape in shapes])
            probabilities[:, head.class_ids] = own
        return probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1)

    def shapes_of(self, class_ids: np.ndarray) -> list[str | None]:
        return [self.labels[class_id].shape for class_id in class_ids]
