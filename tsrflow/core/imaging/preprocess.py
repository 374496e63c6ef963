"""From a picture and a box to a network's uint8 input. Training and inference both call this.

Normalisation is the network's first layer, so that augmentation can come between the two.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.params.schema import PreprocessParams

_STRETCH_TAIL = 0.01
_CLAHE_CLIP, _CLAHE_TILES = 3.0, (4, 4)


def input_shape(params: PreprocessParams) -> tuple[int, int, int]:
    return params.size, params.size, 1 if params.color == "grey" else 3


def preprocess(image: np.ndarray, box: np.ndarray, params: PreprocessParams) -> np.ndarray:
    """RGB (H, W, 3) and a box `[x1, y1, x2, y2)` in it give (size, size, channels)."""
    pixels = cut_square(image, box, params.margin, params.size)
    if params.color == "grey":
        return _adjust(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), params.contrast)[..., None]
    if params.contrast != "clahe":
        return _adjust(pixels, params.contrast)
    luma_chroma = cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb)
    luma_chroma[..., 0] = _adjust(luma_chroma[..., 0], "clahe")
    return cv2.cvtColor(luma_chroma, cv2.COLOR_YCrCb2RGB)


def cut_square(image: np.ndarray, box: np.ndarray, margin: float, size: int) -> np.ndarray:
    """The box, grown by `margin` of its sides, at size x size. Edges repeat past the image."""
    x1, y1, x2, y2 = np.asarray(box, float).tolist()
    grow_x, grow_y = margin * (x2 - x1), margin * (y2 - y1)
    height, width = image.shape[:2]
    left, top = min(round(x1 - grow_x), width - 1), min(round(y1 - grow_y), height - 1)
    right, bottom = max(round(x2 + grow_x), left + 1, 1), max(round(y2 + grow_y), top + 1, 1)
    pixels = cut_region(image, (left, top, right, bottom))
    shrinking = min(pixels.shape[:2]) > size
    method = cv2.INTER_AREA if shrinking else cv2.INTER_CUBIC
    return cv2.resize(pixels, (size, size), interpolation=method)


def cut_region(image: np.ndarray, region: Sequence[int]) -> np.ndarray:
    """A box of whole pixels that reaches into the image. Edges repeat past the image."""
    left, top, right, bottom = region
    pixels = image[max(top, 0) : bottom, max(left, 0) : right]
    overhang = -top, bottom - image.shape[0], -left, right - image.shape[1]
    if max(overhang) <= 0:
        return pixels
    return cv2.copyMakeBorder(pixels, *(max(0, one) for one in overhang), cv2.BORDER_REPLICATE)


def _adjust(pixels: np.ndarray, contrast: str) -> np.ndarray:
    if contrast == "none":
        return pixels
    if contrast == "clahe":
        # Stretched first: the clip limit would leave a dark crop dark.
        return cv2.createCLAHE(_CLAHE_CLIP, _CLAHE_TILES).apply(_adjust(pixels, "stretch"))
    ranked = np.sort(pixels, axis=None, kind="stable")
    tail = int(_STRETCH_TAIL * len(ranked))
    low, high = int(ranked[tail]), int(ranked[-1 - tail])
    stretched = (pixels.astype(np.float32) - low) * (255 / max(high - low, 1))
    return np.rint(stretched).clip(0, 255).astype(np.uint8)
