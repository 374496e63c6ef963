"""The interface between detectors and classifiers, by which any two of them can be paired."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

NO_CLASS = -1  # the class id of a crop that shows no known sign
MAIN = "network"  # the name of the network that every exported model has
ForwardPass = Callable[[np.ndarray], np.ndarray]  # of a detector's network, on a batch of one image


def quantize(values: np.ndarray, step: float) -> np.ndarray:
    """Return floats that are not negative as uint8 multiples of a step."""
    return np.rint(values / np.float32(step)).clip(0, 255).astype(np.uint8)


@dataclass(frozen=True)
class QuantizedInput:
    """The forward pass of an int8 graph whose input is uint8, in multiples of `step`.

    It takes float values like any other forward pass, and quantizes them. A caller that can do that
    faster, with a lookup table, may pass uint8 instead.
    """

    graph: ForwardPass
    step: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype != np.uint8:
            values = quantize(values, self.step)
        return self.graph(values)


class Proposals(NamedTuple):
    """The boxes in which a detector expects a sign, before they are classified.

    Attributes:
        boxes: (N, 4) as x1, y1, x2, y2, in pixels of the image.
        scores: (N,) from 0 to 1.
        shapes: The shape of each sign, if the detector can tell it.
        candidates: (M, 4) the boxes before the detector's own verifier, if it has one.
        dropped_score: The best score that the detector dropped to keep to its limit of proposals
            per image, or 0 if it dropped none.
    """

    boxes: np.ndarray
    scores: np.ndarray
    shapes: Sequence[str] | None = None
    candidates: np.ndarray | None = None
    dropped_score: float = 0

    def where(self, mask: np.ndarray) -> "Proposals":
        """Return the proposals for which a boolean mask (N,) is true."""
        shapes = self.shapes
        if shapes:
            shapes = list(itertools.compress(shapes, mask))
        return self._replace(boxes=self.boxes[mask], scores=self.scores[mask], shapes=shapes)


class ProposesSigns(Protocol):
    """What a system needs of a detector."""

    def propose(self, image: np.ndarray) -> Proposals:
        """Return the boxes that may hold a sign in an RGB image (H, W, 3) of uint8."""


def best_classes(probabilities: np.ndarray) -> np.ndarray:
    """Pick the most likely class of each crop.

    Args:
        probabilities: (N, classes). What a row lacks to 1 is the probability of no known sign.

    Returns:
        Class ids (N,), with NO_CLASS where no known sign is more likely than any class.
    """
    is_unknown = 1 - probabilities.sum(axis=1) > probabilities.max(axis=1)
    return np.where(is_unknown, NO_CLASS, probabilities.argmax(axis=1))
