"""The grey copy of an image, from which its likeness and its sketch are made."""

import cv2
import numpy as np

_LARGE_SIDE = 1024  # an image is reduced if its shorter side is at least this long
_MIN_REDUCED_SIDE = 320  # twice the side of the largest sketch


def reduced_grey(pixels: np.ndarray) -> np.ndarray:
    """Convert (H, W, 3) RGB uint8 pixels to grey, and make a large image smaller.

    OpenCV halves an image twenty times as fast as it averages areas of any other size. The
    averages that are taken afterwards stay the same but for rounding.

    Returns:
        uint8 pixels of shape (h, w). Pixels that are already of that form are returned as they are.
    """
    if pixels.ndim == 2:
        return pixels
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
    if min(grey.shape) >= _LARGE_SIDE:
        while _can_halve(grey):
            grey = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return grey


def _can_halve(grey: np.ndarray) -> bool:
    """An odd side would gain or lose a pixel, which shifts all the averages."""
    return all(side % 2 == 0 and side >= 2 * _MIN_REDUCED_SIDE for side in grey.shape)
