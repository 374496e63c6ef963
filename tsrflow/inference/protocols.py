"""What every detector and every classifier offers, so that any two make a system."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

NO_CLASS = -1


class Proposals(NamedTuple):
    boxes: np.ndarray  # (N, 4), in pixels of the image
    scores: np.ndarray  # (N,), from 0 to 1
    shapes: Sequence[str] | None = None  # if the detector can tell


class ProposesSigns(Protocol):
    def propose(self, image: np.ndarray) -> Proposals:
        """Where signs may be in an RGB image (H, W, 3)."""


class NamesSigns(Protocol):
    def classify(
        self, image: np.ndarray, boxes: np.ndarray, shapes: Sequence[str | None] | None = None
    ) -> np.ndarray:
        """Probabilities (N, classes). What a row lacks of 1 is the chance of no known sign."""


def best_classes(probabilities: np.ndarray) -> np.ndarray:
    """Each row's likeliest class, or NO_CLASS where no known sign is likelier still."""
    is_other = 1 - probabilities.sum(axis=1) > probabilities.max(axis=1)
    return np.where(is_other, NO_CLASS, probabilities.argmax(axis=1))
