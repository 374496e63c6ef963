"""The part of a classifier that is the same whether its network runs in Flax or ONNX Runtime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import PreprocessParams


@dataclass(frozen=True)
class Head:
    """The meaning of one output of a network. Most networks have one; some have one per shape.

    Attributes:
        class_ids: The class of each of the output's columns, in order.
        shape: The shape of the signs that this head is for, or None if it is for all signs.
        has_other: Whether one more column follows, which stands for "none of these classes".
    """

    class_ids: tuple[int, ...]
    shape: str | None
    has_other: bool

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.class_ids) + self.has_other

    def columns(self, class_count: int) -> np.ndarray:
        """Return the target column (class_count,) of each class, or -1 if this head ignores it."""
        other_column = len(self.class_ids) if self.has_other else -1
        columns = np.full(class_count, other_column)
        columns[list(self.class_ids)] = np.arange(len(self.class_ids))
        return columns


class CropClassifier:
    """Classifies the signs in given boxes. A subclass sets the attributes and runs the network.

    Attributes:
        labels: The classes, by id.
        preprocessing: How a box is cut out and turned into the network's input.
        heads: What each of the network's outputs means.
    """

    labels: LabelSet
    preprocessing: PreprocessParams
    heads: list[Head]

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        """Run the network.

        Args:
            pixels: Preprocessed crops (N, size, size, channels) of uint8, with N at least 1.

        Returns:
            For each head, its calibrated softmax (N, head.width).
        """
        raise NotImplementedError

    def classify(
        self, image: np.ndarray, boxes: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """Classify boxes in an image.

        Args:
            image: RGB (H, W, 3) of uint8.
            boxes: (N, 4) as x1, y1, x2, y2.
            shapes: Each sign's shape, where it is known.

        Returns:
            Probabilities (N, classes). What a row lacks to 1 is the probability of no known sign.
        """
        crops = [preprocess(image, box, self.preprocessing) for box in boxes]
        pixels = np.array(crops, np.uint8).reshape(-1, *input_shape(self.preprocessing))
        return self.probabilities(pixels, shapes)

    def probabilities(
        self, pixels: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """Classify crops that are already preprocessed.

        Args:
            pixels: (N, size, size, channels) of uint8.
            shapes: Each sign's shape, where it is known. Heads for other shapes are then ignored.

        Returns:
            Probabilities (N, classes). What a row lacks to 1 is the probability of no known sign.
        """
        probabilities = np.zeros((len(pixels), len(self.labels)), np.float32)
        if not len(pixels):
            return probabilities
        for head, output in zip(self.heads, self.head_outputs(pixels), strict=True):
            known = output[:, : len(head.class_ids)]
            if head.shape and shapes is not None:
                applies = np.array([shape in (head.shape, "any", None) for shape in shapes])
                known = known * applies[:, None]
            probabilities[:, head.class_ids] = known
        # Several heads may each claim a crop, and their sum may then exceed 1.
        return probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1)

    def shapes_of(self, class_ids: np.ndarray) -> list[str | None]:
        """Return the shape of each of these classes."""
        return [self.labels[class_id].shape for class_id in class_ids]
