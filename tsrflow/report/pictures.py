"""Pictures for HTML pages. Each is a data URL, so that a page needs no other file."""

import cv2
import numpy as np

from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.core.page import data_url

# The longer side of a picture, in pixels.
SIGN_PIXELS = 80
SCENE_PIXELS = 480
# What a sign's picture shows around its box, as a share of the box.
_MARGIN = 0.1
# A dark crop is brightened by at most this factor.
_MAX_GAIN = 5
_BAR_GREY = 240
_WEBP_QUALITY = 75


def picture(pixels: np.ndarray) -> str:
    """Encode an RGB image, (height, width, 3) uint8, at its own size."""
    bgr = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR)
    _, encoded = cv2.imencode(".webp", bgr, [cv2.IMWRITE_WEBP_QUALITY, _WEBP_QUALITY])
    return data_url("image/webp", encoded.tobytes())


def sign_picture(
    pixels: np.ndarray, box: np.ndarray, size: int = SIGN_PIXELS, brighten: bool = True
) -> str:
    """Encode a square picture of one sign. A sign that is not square gets grey bars beside it.

    Args:
        pixels: An RGB image, (height, width, 3) uint8.
        box: The sign's box in it, (4,).
        size: The side of the picture in pixels.
        brighten: Whether to brighten a dark sign.
    """
    crop = cut_square(pixels, box, _MARGIN, size)
    if brighten:
        crop = brightened(crop)
    box_size = np.maximum(np.subtract(box[2:], box[:2]), 1)
    width, height = np.ceil(size * box_size / box_size.max()).astype(int).clip(1, size).tolist()
    left, top = (size - width) // 2, (size - height) // 2
    square = np.full((size, size, 3), _BAR_GREY, np.uint8)
    unstretched = cv2.resize(crop, (width, height), interpolation=cv2.INTER_AREA)
    square[top : top + height, left : left + width] = unstretched
    return picture(square)


def scene_picture(pixels: np.ndarray) -> str:
    """Encode an RGB image, reduced so that its longer side has at most SCENE_PIXELS."""
    height, width = pixels.shape[:2]
    scale = min(1, SCENE_PIXELS / max(height, width))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return picture(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))


def brightened(crop: np.ndarray) -> np.ndarray:
    """Scale the values of a uint8 image so that its brightest parts are white."""
    gain = min(255 / max(np.quantile(crop, 0.98), 1), _MAX_GAIN)
    return np.rint(crop * gain).clip(0, 255).astype(np.uint8)
