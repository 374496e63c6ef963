"""Find where one physical sign's frames end and the next sign's begin, from pixels and sizes.

The constants were fitted on the even-numbered classes of GTSRB's training set. Cutting a track
leaks and joining two does not, so among equally good values we took those that cut least.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# A distance that stands out from its two neighbours. Where sizes vary they find most boundaries,
# so this rule can afford to be strict.
_JUMP_WITH_SIZES, _JUMP_WITHOUT_SIZES = 0.2, -0.2
# A sign grows as the car nears it, so a shrinking image needs less distance to start a track.
_SHRINK_WEIGHT, _SHRINK_LEVEL = 4.0, -0.6
# Among unrelated images no distance stands out, but all are large.
_UNRELATED_LEVEL, _UNRELATED_WINDOW, _SAME_SIGN_LEVEL = -1.1, 15, -1.5
_CHUNK = 16384


def consecutive_distances(thumbnails: np.ndarray) -> np.ndarray:
    """The log Euclidean distance from each of N images to the next: (N - 1,)."""
    starts = range(0, len(thumbnails) - 1, _CHUNK)
    chunks = [_distances(thumbnails[start : start + _CHUNK + 1]) for start in starts]
    return np.concatenate([np.empty(0), *chunks])


def _distances(thumbnails: np.ndarray) -> np.ndarray:
    fine = thumbnails.astype(np.float32)
    # Logs turn a change of exposure into an offset, and give dark frames their share.
    light = np.log(fine.reshape(-1, 4, 2, 4, 2, 3).mean(axis=(2, 4)) + 4)
    colour = light - light.mean(axis=3, keepdims=True)
    pattern = np.log(fine + 4)
    pattern -= pattern.mean(axis=(1, 2, 3), keepdims=True)
    pattern /= pattern.std(axis=(1, 2, 3), keepdims=True) + 0.02

    def distance(view: np.ndarray) -> np.ndarray:
        return np.log(np.sqrt(np.square(np.diff(view, axis=0)).mean(axis=(1, 2, 3))) + 0.005)

    return 0.25 * distance(light) + 0.4 * distance(colour) + 0.35 * distance(pattern)


def find_boundaries(distances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """From N images' consecutive distances and sizes (N, 2): does a track start at image i + 1?"""
    if len(distances) == 0:
        return np.empty(0, bool)

    def windows(width: int) -> np.ndarray:
        return sliding_window_view(np.pad(distances, width // 2, mode="reflect"), width)

    shrink = np.clip(-np.diff(np.log(sizes).mean(axis=1)), 0, 0.5)
    jump_level = _JUMP_WITH_SIZES if shrink.any() else _JUMP_WITHOUT_SIZES
    jumps = distances - 0.5 * windows(3)[:, ::2].mean(axis=1) > jump_level
    shrinks = distances + _SHRINK_WEIGHT * shrink > _SHRINK_LEVEL
    unrelated = np.median(windows(_UNRELATED_WINDOW), axis=1) > _UNRELATED_LEVEL
    return jumps | shrinks | (unrelated & (distances > _SAME_SIGN_LEVEL))


def number_tracks(boundaries: np.ndarray) -> np.ndarray:
    """Each image's track, counted from 0."""
    return np.concatenate([[0], np.cumsum(boundaries)])


@dataclass(frozen=True)
class Agreement:
    """Detected boundaries against named ones."""

    agreed: int
    cuts: int  # detected inside a named track
    joins: int  # named but not detected

    @classmethod
    def of(cls, detected: np.ndarray, named: np.ndarray) -> "Agreement":
        counts = (detected & named, detected & ~named, named & ~detected)
        return cls(*(int(count.sum()) for count in counts))

    @property
    def f1(self) -> float:
        wrong = self.cuts + self.joins
        return 2 * self.agreed / (2 * self.agreed + wrong) if wrong else 1.0
