"""What a Python program may hand in as a picture."""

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
    """RGB uint8 (H, W, 3). `color` is the order of an array's channels; the others know theirs."""
    if color not in ("rgb", "bgr"):
        raise InputError(f"The color is {color!r}. Give 'rgb', or 'bgr' for OpenCV's arrays.")
    if is_url(image):
        raise InputError(f"{Address(str(image))} is a URL. Download it, and give the file.")
    if isinstance(image, str | os.PathLike):
        return read_image(Path(image))
    try:
        if _is_pillows(image):
            return as_rgb(pillow_pixels(image))  # type: ignore[arg-type]
        return in_order(as_rgb(np.asarray(image)), color)
    except (OSError, ValueError) as error:
        raise InputError(f"This {type(image).__name__} is no image: {error}.") from None


def in_order(pixels: np.ndarray, color: Color) -> np.ndarray:
    """To RGB from that order, or back."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB) if color == "bgr" else pixels


def is_many(images: object) -> bool:
    """A list of pictures or an array (N, H, W, 3). Nested lists of numbers are one picture."""
    if isinstance(images, list | tuple):
        return not images or not isinstance(images[0], list | tuple | int | float)
    return getattr(images, "ndim", None) == 4


def _is_pillows(image: object) -> bool:
    pillow = sys.modules.get("PIL.Image")
    return pillow is not None and isinstance(image, pillow.Image)
