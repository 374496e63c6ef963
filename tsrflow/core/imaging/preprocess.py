"""Turn an image and a box into a network's uint8 input, for both training and inference.

Normalisation is the network's first layer, so that augmentation can come between the two.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.params.schema import PreprocessParams

STRETCH_TAIL = 0.01  # the share of values at each end that contrast stretching saturates
CLAHE_CLIP_LIMIT = 3.0
CLAHE_TILES = (4, 4)


def input_shape(params: PreprocessParams) -> tuple[int, int, int]:
    """Return the (height, width, channels) of what `preprocess` gives."""
    channels = 1 if params.color == "grey" else 3
    return params.size, params.size, channels


def preprocess(image: np.ndarray, box: np.ndarray, params: PreprocessParams) -> np.ndarray:
    """Crop a sign, resize it, and adjust its colour and contrast.

    Args:
        image: (H, W, 3) RGB uint8.
        box: (4,), the sign's `[x1, y1, x2, y2)` in the image.
        params: The classifier's `preprocess` section.

    Returns:
        uint8 pixels of shape `input_shape(params)`.
    """
    pixels = cut_square(image, box, params.margin, params.size)
    if params.color == "grey":
        grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        return _adjust_contrast(grey, params.contrast)[..., None]
    if params.contrast != "clahe":
        return _adjust_contrast(pixels, params.contrast)
    # CLAHE takes one channel, so it equalises the brightness and leaves the colours alone.
    luma_chroma = cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb)
    luma_chroma[..., 0] = _adjust_contrast(luma_chroma[..., 0], "clahe")
    return cv2.cvtColor(luma_chroma, cv2.COLOR_YCrCb2RGB)


def cut_square(image: np.ndarray, box: np.ndarray, margin: float, size: int) -> np.ndarray:
    """Crop a box with a margin, and resize it to a square.

    Args:
        image: (H, W, C). Its edge pixels repeat where the crop reaches outside it.
        box: (4,), as `[x1, y1, x2, y2)`.
        margin: What to add on each side, as a share of the box's width or height.
        size: The side of the result in pixels.

    Returns:
        Pixels of shape (size, size, C).
    """
    x1, y1, x2, y2 = np.asarray(box, float).tolist()
    margin_x = margin * (x2 - x1)
    margin_y = margin * (y2 - y1)
    height, width = image.shape[:2]
    # However odd the box, the region holds at least one pixel of the image.
    left = min(round(x1 - margin_x), width - 1)
    top = min(round(y1 - margin_y), height - 1)
    right = max(round(x2 + margin_x), left + 1, 1)
    bottom = max(round(y2 + margin_y), top + 1, 1)
    pixels = cut_region(image, (left, top, right, bottom))
    is_shrinking = min(pixels.shape[:2]) > size
    method = cv2.INTER_AREA if is_shrinking else cv2.INTER_CUBIC
    return cv2.resize(pixels, (size, size), interpolation=method)


def cut_region(image: np.ndarray, region: Sequence[int]) -> np.ndarray:
    """Crop a region of whole pixels, without resizing it.

    Args:
        image: (H, W, C). Its edge pixels repeat where the region reaches outside it.
        region: `[left, top, right, bottom)`, which must overlap the image.

    Returns:
        Pixels of shape (bottom - top, right - left, C). This is a view if the region lies inside.
    """
    left, top, right, bottom = region
    height, width = image.shape[:2]
    pixels = image[max(top, 0) : bottom, max(left, 0) : right]
    overhangs = (-top, bottom - height, -left, right - width)
    if max(overhangs) <= 0:
        return pixels
    borders = [max(0, overhang) for overhang in overhangs]
    return cv2.copyMakeBorder(pixels, *borders, cv2.BORDER_REPLICATE)


def _adjust_contrast(pixels: np.ndarray, contrast: str) -> np.ndarray:
    if contrast == "none":
        return pixels
    stretched = _stretch(pixels)
    if contrast == "clahe":  # after stretching, since the clip limit would leave a dark crop dark
        return cv2.createCLAHE(CLAHE_CLIP_LIMIT, CLAHE_TILES).apply(stretched)
    return stretched


def _stretch(pixels: np.ndarray) -> np.ndarray:
    ranked = np.sort(pixels, axis=None, kind="stable")  # for uint8, this selects a fast radix sort
    tail = int(STRETCH_TAIL * len(ranked))
    low = int(ranked[tail])
    high = int(ranked[-1 - tail])
    stretched = (pixels.astype(np.float32) - low) * (255 / max(high - low, 1))
    return np.rint(stretched).clip(0, 255).astype(np.uint8)
