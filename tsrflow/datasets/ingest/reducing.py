"""Make a large image smaller, quickly, before its thumbnail, likeness and sketch are taken."""

import cv2
import numpy as np

_LARGE_SIDE = 1024  # an image is reduced if its shorter side is at least this long
_MIN_REDUCED_SIDE = 320  # twice the side of the largest sketch


def reduced(pixels: np.ndarray) -> np.ndarray:
    """Halve a large (H, W) or (H, W, 3) image a few times. Any other is returned as it is.

    OpenCV halves an image many times as fast as it averages areas of any other size. The averages
    that are taken afterwards stay the same but for rounding.
    """
    if min(pixels.shape[:2]) >= _LARGE_SIDE:
        while _can_halve(pixels):
            pixels = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return pixels


def reduced_grey(pixels: np.ndarray) -> np.ndarray:
    """Return (H, W, 3) RGB uint8 pixels in grey and `reduced`. Grey ones are left as they are."""
    return pixels if pixels.ndim == 2 else reduced(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY))


def _can_halve(pixels: np.ndarray) -> bool:
    """An odd side would gain or lose a pixel, which shifts all the averages."""
    return all(side % 2 == 0 and side >= 2 * _MIN_REDUCED_SIDE for side in pixels.shape[:2])
