"""The tiny copies of images and signs, by which tracks are detected and leaks are found."""

import cv2
import numpy as np

from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.ingest.reducing import reduced

THUMBNAIL_SHAPE = (8, 8, 3)
SIGN_THUMBNAIL_SHAPE = (12, 12, 3)
# A sign's thumbnail includes some background, which is what tells two signs of one class apart.
_SIGN_MARGIN = 0.1


def thumbnail(pixels: np.ndarray) -> np.ndarray:
    """Shrink (H, W, 3) RGB uint8 pixels to (8, 8, 3) float16 values from 0 to 255."""
    medium = cv2.resize(reduced(pixels), (32, 32), interpolation=cv2.INTER_AREA)
    small = cv2.resize(medium.astype(np.float32), THUMBNAIL_SHAPE[:2], interpolation=cv2.INTER_AREA)
    return small.astype(np.float16)


def sign_thumbnail(crop: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Shrink the sign at `box`, (4,), in an (H, W, 3) RGB uint8 crop to (12, 12, 3) uint8."""
    return cut_square(crop, box, _SIGN_MARGIN, SIGN_THUMBNAIL_SHAPE[0])
