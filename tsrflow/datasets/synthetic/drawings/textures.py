"""Noise that looks like dirt, leaves or plaster."""

import cv2
import numpy as np
from numpy.random import Generator

_OCTAVES = 4
_OCTAVE_RATIO = 2.5  # each octave's patches are this many times smaller than the last one's
_FINEST_PATCH = 1.5  # pixels


def clouds(
    height: int, width: int, rng: Generator, size: float, roughness: float = 0.6
) -> np.ndarray:
    """Return fractal noise: float32 of shape (height, width), with a standard deviation near 1.

    `size` is that of the coarsest patches, in pixels. Each finer octave has `roughness` times the
    weight of the one before.
    """
    total = np.zeros((2, 2), np.float32)
    weight = 1.0
    variance = 0.0
    for octave, patch in enumerate(size / _OCTAVE_RATIO ** np.arange(_OCTAVES)):
        if octave > 0 and patch < _FINEST_PATCH:
            break
        rows = int(height / patch) + 2
        columns = int(width / patch) + 2
        total = cv2.resize(total, (columns, rows), interpolation=cv2.INTER_CUBIC)
        total += weight * rng.standard_normal((rows, columns), np.float32)
        variance += weight**2
        weight *= roughness
    # The factor 1.3 makes up for the smoothing by interpolation.
    return cv2.resize(total, (width, height)) * np.float32(1.3 / variance**0.5)
