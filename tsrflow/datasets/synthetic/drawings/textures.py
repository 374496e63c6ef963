"""Noise that looks like dirt, leaves or plaster."""

import cv2
import numpy as np
from numpy.random import Generator


def clouds(
    height: int, width: int, rng: Generator, size: float, roughness: float = 0.6
) -> np.ndarray:
    """(height, width), with a deviation near 1, in patches of `size` pixels and finer."""
    total, weight, power = np.zeros((2, 2), np.float32), 1.0, 0.0
    for patch in size / 2.5 ** np.arange(4):
        if patch < 1.5 and power:
            break
        cells = int(height / patch) + 2, int(width / patch) + 2
        total = cv2.resize(total, cells[::-1], interpolation=cv2.INTER_CUBIC)
        total += weight * rng.standard_normal(cells, np.float32)
        weight, power = weight * roughness, power + weight**2
    return cv2.resize(total, (width, height)) * np.float32(1.3 / power**0.5)
