"""What every detector offers, so that any of them pairs with any classifier."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

NO_CLASS = -1
MAIN = "network"  # the name of the network that every exported model has
ForwardPass = Callable[[np.ndarray], np.ndarray]  # a detector's, on a batch of one image


class Proposals(NamedTuple):
    boxes: np.ndarray  # (N, 4), in pixels of the image
    scores: np.ndarray  # (N,), from 0 to 1
    shapes: Sequence[str] | None = None  # if the detector can tell
    candidates: np.ndarray | None = None  # the boxes before its own verifier, if it has one

    def where(self, chosen: np.ndarray) -> "Proposals":
        shapes = self.shapes and list(itertools.compress(self.shapes, chosen))
        return Proposals(self.boxes[chosen], self.scores[chosen], shapes, self.candidates)


class ProposesSigns(Protocol):
    def propose(self, image: np.ndarray) -> Proposals:
        """Where signs may be in an RGB image (H, W, 3)."""


def best_classes(probabilities: np.ndarray) -> np.ndarray:
    """Each row's likeliest class, or NO_CLASS where no known sign is likelier still."""
    is_other = 1 - probabilities.sum(axis=1) > probabilities.max(axis=1)
    return np.where(is_other, NO_CLASS, probabilities.argmax(axis=1))
