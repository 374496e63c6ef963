"""An image at ever smaller scales, so that a detector of one size finds signs of every size."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np


def scales_between(largest: float, smallest: float, step: float) -> list[float]:
    """From `largest` down by factors of `step`, to the first that is `smallest` or less."""
    count = max(0, int(np.ceil(np.log(largest / smallest) / np.log(step) - 1e-9))) + 1
    return [largest / step**level for level in range(count)]


def resized(image: np.ndarray, width: int, height: int) -> np.ndarray:
    """Halved until near the size, then interpolated: as smooth as INTER_AREA, and far faster."""
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        half = image.shape[1] // 2, image.shape[0] // 2
        image = cv2.resize(image, half, interpolation=cv2.INTER_LINEAR)
    if image.shape[:2] == (height, width):
        return image
    return cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR)


def pyramid(image: np.ndarray, scales: Iterable[float]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For falling scales: each level, and the factors (4,) that take its boxes to the image."""
    height, width = image.shape[:2]
    source = image
    for scale in scales:
        size = max(1, round(width * scale)), max(1, round(height * scale))
        while source.shape[1] >= 2 * size[0] and source.shape[0] >= 2 * size[1]:
            source = resized(source, source.shape[1] // 2, source.shape[0] // 2)
        yield resized(source, *size), np.array([width / size[0], height / size[1]] * 2)
