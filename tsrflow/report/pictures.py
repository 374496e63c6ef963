"""Pictures for HTML pages. Each is a data URL, so that a page needs no other file."""

import base64

import cv2
import numpy as np

from tsrflow.core.imaging.preprocess import cut_square

# The longer side of a picture, in pixels.
SIGN_PIXELS = 80
SCENE_PIXELS = 480
# What a sign's picture shows around its box, as a share of the box.
_MARGIN = 0.1
# A dark crop is brightened by at most this factor.
_MAX_GAIN = 5
_WEBP_QUALITY = 75


def data_url(media_type: str, content: bytes) -> str:
    """Return an address that holds `content` itself."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def picture(pixels: np.ndarray) -> str:
    """Encode an RGB image, (height, width, 3) uint8, at its own size."""
    bgr = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR)
    _, encoded = cv2.imencode(".webp", bgr, [cv2.IMWRITE_WEBP_QUALITY, _WEBP_QUALITY])
    return data_url("image/webp", encoded.tobytes())


def sign_picture(pixels: np.ndarray, box: np.ndarray, size: int = SIGN_PIXELS) -> str:
    """Encode a square picture of the sign at `box` (4,) in an RGB image, brightened if dark."""
    return picture(brightened(sign_square(pixels, box, size)))


def scene_picture(pixels: np.ndarray) -> str:
    """Encode an RGB image, reduced so that its longer side has at most SCENE_PIXELS."""
    height, width = pixels.shape[:2]
    scale = min(1, SCENE_PIXELS / max(height, width))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return picture(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))


def sign_square(pixels: np.ndarray, box: np.ndarray, size: int = SIGN_PIXELS) -> np.ndarray:
    """Cut the sign at `box` (4,) out of an RGB image, as (size, size, 3) uint8."""
    return cut_square(pixels, box, _MARGIN, size)


def brightened(crop: np.ndarray) -> np.ndarray:
    """Scale the values of a uint8 image so that its brightest parts are white."""
    gain = min(255 / max(np.quantile(crop, 0.98), 1), _MAX_GAIN)
    return np.rint(crop * gain).clip(0, 255).astype(np.uint8)
