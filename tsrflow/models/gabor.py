"""The simplified Gabor wavelets of Shao et al. 2018, for their detector and their classifier."""

import numpy as np

_FREQUENCIES = (0.3 * np.pi, 0.5 * np.pi)
_LEVELS = 2  # on each side of zero


def sgw_kernels() -> np.ndarray:
    """(5, 5, 8): odd Gabor filters at two frequencies and four orientations, in five levels."""
    y, x = np.mgrid[-2:3, -2:3][..., None]
    frequency, angle = np.repeat(_FREQUENCIES, 4), np.tile(np.arange(4) * np.pi / 4, 2)
    sigma = 0.6 * np.pi / frequency
    exact = np.exp(-(x**2 + y**2) / (2 * sigma**2))
    exact = exact * np.sin(frequency * (x * np.cos(angle) + y * np.sin(angle)))
    step = 2 * np.abs(exact).max(axis=(0, 1)) / (2 * _LEVELS + 1)
    levels = np.clip(np.round(exact / step), -_LEVELS, _LEVELS)
    return (levels / np.sqrt(np.square(levels).sum(axis=(0, 1)))).astype(np.float32)
