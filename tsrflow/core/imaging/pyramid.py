"""An image pyramid, with which a detector for signs of one size finds signs of every size."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np


def scales_between(largest: float, smallest: float, step: float) -> list[float]:
    """Return scales from `largest` down by factors of `step`, until one is `smallest` or less."""
    steps = np.ceil(np.log(largest / smallest) / np.log(step) - 1e-9)
    return [largest / step**level for level in range(max(0, int(steps)) + 1)]


def resized(image: np.ndarray, width: int, height: int) -> np.ndarray:
    """Resize an image (H, W, ...) to (height, width, ...).

    It is halved until it is near that size, and then interpolated. The result is as smooth as that
    of INTER_AREA, and takes far less time.
    """
    image = _halved_towards(image, width, height)
    if image.shape[:2] == (height, width):
        return image
    return cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)


def _halved_towards(image: np.ndarray, width: int, height: int) -> np.ndarray:
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        half = (image.shape[1] // 2, image.shape[0] // 2)
        image = cv2.resize(image, half, interpolation=cv2.INTER_LINEAR)
    return image


def pyramid(image: np.ndarray, scales: Iterable[float]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Resize an image to each of several scales.

    Args:
        image: (H, W, ...).
        scales: In falling order, so that each level can start from the halves made for the last.

    Yields:
        Each level, and the factors (4,) that convert its boxes to pixels of `image`.
    """
    height, width = image.shape[:2]
    source = image
    for scale in scales:
        level_width = max(1, round(width * scale))
        level_height = max(1, round(height * scale))
        source = _halved_towards(source, level_width, level_height)
        factors = np.array([width / level_width, height / level_height] * 2)
        yield resized(source, level_width, level_height), factors
