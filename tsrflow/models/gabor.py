"""The simplified Gabor wavelets of Shao et al. 2018, which their detector and classifier share."""

import numpy as np

_FREQUENCIES = (0.3 * np.pi, 0.5 * np.pi)
# The quantisation levels on each side of zero, which makes five in all.
_LEVELS = 2


def sgw_kernels() -> np.ndarray:
    """Return the eight kernels as float32 (5, 5, 8), each of unit length.

    They are odd Gabor filters at two frequencies and four orientations, quantised to five levels.
    """
    y, x = np.mgrid[-2:3, -2:3][..., None]
    frequency = np.repeat(_FREQUENCIES, 4)
    angle = np.tile(np.arange(4) * np.pi / 4, 2)
    sigma = 0.6 * np.pi / frequency
    envelope = np.exp(-(x**2 + y**2) / (2 * sigma**2))
    exact = envelope * np.sin(frequency * (x * np.cos(angle) + y * np.sin(angle)))
    step = 2 * np.abs(exact).max(axis=(0, 1)) / (2 * _LEVELS + 1)
    levels = np.clip(np.round(exact / step), -_LEVELS, _LEVELS)
    return (levels / np.sqrt(np.square(levels).sum(axis=(0, 1)))).astype(np.float32)
