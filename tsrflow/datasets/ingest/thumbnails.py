"""The tiny copy of each image from which tracks are detected."""

import cv2
import numpy as np

THUMBNAIL_SHAPE = (8, 8, 3)


def thumbnail(pixels: np.ndarray) -> np.ndarray:
    """Shrink (H, W, 3) RGB uint8 pixels to (8, 8, 3) float16 values from 0 to 255."""
    medium = cv2.resize(pixels, (32, 32), interpolation=cv2.INTER_AREA).astype(np.float32)
    return cv2.resize(medium, THUMBNAIL_SHAPE[:2], interpolation=cv2.INTER_AREA).astype(np.float16)
