"""The small picture of each image that tracks are detected by."""

import cv2
import numpy as np

THUMBNAIL_SHAPE = (8, 8, 3)


def thumbnail(pixels: np.ndarray) -> np.ndarray:
    """All that the track detector needs of an RGB image."""
    medium = cv2.resize(pixels, (32, 32), interpolation=cv2.INTER_AREA).astype(np.float32)
    return cv2.resize(medium, THUMBNAIL_SHAPE[:2], interpolation=cv2.INTER_AREA).astype(np.float16)
