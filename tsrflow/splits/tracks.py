"""The track detector finds where one physical sign's frames end and the next sign's begin.

It uses only pixels and sizes. The constants were fitted on the even-numbered classes of GTSRB's
training set. Cutting a track leaks and joining two does not, so among equally good values we took
those that cut least. All levels are log distances.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Rule 1: a distance stands out from its two neighbours. If the sizes vary, rule 2 finds most
# boundaries, so this rule can afford to be strict.
_JUMP_WITH_SIZES = 0.2
_JUMP_WITHOUT_SIZES = -0.2
# Rule 2: a sign grows as the car nears it, so a shrinking image needs less distance.
_SHRINK_WEIGHT = 4.0
_SHRINK_LEVEL = -0.6
# Rule 3: among unrelated images no distance stands out, but their median in a window is large.
_UNRELATED_WINDOW = 15
_UNRELATED_LEVEL = -1.1
# Even among unrelated images, two that are this close show one sign.
_SAME_SIGN_LEVEL = -1.5
# This many images are converted to float32 at a time, which bounds the memory.
_CHUNK = 16384


def consecutive_distances(thumbnails: np.ndarray) -> np.ndarray:
    """Return the log distance, (N - 1,), from each of the thumbnails (N, 8, 8, 3) to the next."""
    starts = range(0, len(thumbnails) - 1, _CHUNK)
    chunks = [_distances(thumbnails[start : start + _CHUNK + 1]) for start in starts]
    return np.concatenate([np.empty(0), *chunks])


def _distances(thumbnails: np.ndarray) -> np.ndarray:
    """Blend the distances between three views of the images: light, colour and pattern."""
    pixels = thumbnails.astype(np.float32)
    halved = pixels.reshape(-1, 4, 2, 4, 2, 3).mean(axis=(2, 4))
    # Logs turn a change of exposure into an offset, and make dark frames count as much as others.
    light = np.log(halved + 4)
    colour = light - light.mean(axis=3, keepdims=True)
    pattern = np.log(pixels + 4)
    pattern -= pattern.mean(axis=(1, 2, 3), keepdims=True)
    pattern /= pattern.std(axis=(1, 2, 3), keepdims=True) + 0.02

    def log_distance(view: np.ndarray) -> np.ndarray:
        root_mean_square = np.sqrt(np.square(np.diff(view, axis=0)).mean(axis=(1, 2, 3)))
        return np.log(root_mean_square + 0.005)

    return 0.25 * log_distance(light) + 0.4 * log_distance(colour) + 0.35 * log_distance(pattern)


def find_boundaries(distances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Decide between which of N consecutive images a new track starts.

    Args:
        distances: The images' `consecutive_distances`, (N - 1,).
        sizes: The two sides of each image in pixels, (N, 2).

    Returns:
        Booleans, (N - 1,). Element i is true if a track starts at image i + 1.
    """
    if len(distances) == 0:
        return np.empty(0, bool)

    def windows(width: int) -> np.ndarray:
        return sliding_window_view(np.pad(distances, width // 2, mode="reflect"), width)

    shrinkage = np.clip(-np.diff(np.log(sizes).mean(axis=1)), 0, 0.5)
    jump_level = _JUMP_WITH_SIZES if shrinkage.any() else _JUMP_WITHOUT_SIZES
    mean_of_neighbours = windows(3)[:, ::2].mean(axis=1)
    jumps = distances - 0.5 * mean_of_neighbours > jump_level
    shrinks = distances + _SHRINK_WEIGHT * shrinkage > _SHRINK_LEVEL
    among_unrelated = np.median(windows(_UNRELATED_WINDOW), axis=1) > _UNRELATED_LEVEL
    return jumps | shrinks | (among_unrelated & (distances > _SAME_SIGN_LEVEL))


def number_tracks(boundaries: np.ndarray) -> np.ndarray:
    """Turn the boundaries (N - 1,) into each image's track (N,), counted from 0."""
    return np.concatenate([[0], np.cumsum(boundaries)])


@dataclass(frozen=True)
class Agreement:
    """How the detected track boundaries compare with those that a data set names."""

    agreed: int  # both detected and named
    cuts: int  # detected inside a named track
    joins: int  # named but not detected

    @classmethod
    def of(cls, detected: np.ndarray, named: np.ndarray) -> "Agreement":
        """Compare two boolean arrays of boundaries, each (N - 1,)."""
        return cls(
            agreed=int((detected & named).sum()),
            cuts=int((detected & ~named).sum()),
            joins=int((named & ~detected).sum()),
        )

    @property
    def f1(self) -> float:
        wrong = self.cuts + self.joins
        return 2 * self.agreed / (2 * self.agreed + wrong) if wrong else 1.0
