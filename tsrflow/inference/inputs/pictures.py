"""Convert the images that a Python program passes in to RGB arrays."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import cv2
import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import as_rgb, read_image
from tsrflow.core.imaging.pillow import pillow_pixels
from tsrflow.inference.inputs.addresses import Address, is_url

if TYPE_CHECKING:
    import PIL.Image

Image: TypeAlias = "str | os.PathLike[str] | np.ndarray | PIL.Image.Image"
Color = Literal["rgb", "bgr"]


def as_pixels(image: Image, color: Color = "rgb") -> np.ndarray:
    """Convert a path, a PIL image or an array to an upright RGB array (H, W, 3) of uint8.

    `color` is the order of an array's channels. It does not apply to paths and PIL images.
    """
    if color not in ("rgb", "bgr"):
        raise InputError(f"The color is {color!r}. Give 'rgb', or 'bgr' for OpenCV's arrays.")
    if is_url(image):
        raise InputError(f"{Address(str(image))} is a URL. Download it, and give the file.")
    if isinstance(image, str | os.PathLike):
        return read_image(Path(image))
    try:
        if _is_pil_image(image):
            return as_rgb(pillow_pixels(image))  # type: ignore[arg-type]
        return swap_if_bgr(as_rgb(np.asarray(image)), color)
    except (OSError, ValueError) as error:
        raise InputError(f"This {type(image).__name__} is not an image: {error}.") from None


def swap_if_bgr(pixels: np.ndarray, color: Color) -> np.ndarray:
    """Swap red and blue if `color` is "bgr". This converts both to RGB and back from it."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if color == "bgr" else pixels


def is_batch(images: object) -> bool:
    """Return whether this is a list of images or an array (N, H, W, 3), and not one image."""
    if isinstance(images, list | tuple):
        # Nested lists of numbers are one image.
        return not images or not isinstance(images[0], list | tuple | int | float)
    return getattr(images, "ndim", None) == 4


def _is_pil_image(image: object) -> bool:
    # If the caller has not imported Pillow, this is none of its images, and that import is spared.
    pillow = sys.modules.get("PIL.Image")
    return pillow is not None and isinstance(image, pillow.Image)
