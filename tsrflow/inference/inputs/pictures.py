"""Convert the images that a Python program passes in to RGB arrays."""

import io
import os
import sys
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal, TypeAlias

import cv2
import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import as_rgb, read_image, read_open_image
from tsrflow.core.imaging.pillow import pillow_pixels
from tsrflow.inference.inputs.addresses import Address, is_url

if TYPE_CHECKING:
    import PIL.Image

Encoded = bytes | bytearray | memoryview  # the content of an image file
Image: TypeAlias = "str | os.PathLike[str] | Encoded | IO[bytes] | np.ndarray | PIL.Image.Image"
Color = Literal["rgb", "bgr"]


def as_pixels(image: Image, color: Color = "rgb") -> np.ndarray:
    """Convert an image of any kind to an upright RGB array (H, W, 3) of uint8.

    Args:
        image: A path, the bytes of a file, a binary file object, a PIL image or an array.
        color: The order of an array's channels. It does not apply to the other kinds.
    """
    if color not in ("rgb", "bgr"):
        raise InputError(f"The color is {color!r}. Give 'rgb', or 'bgr' for OpenCV's arrays.")
    if is_url(image):
        raise InputError(f"{Address(str(image))} is a URL. Download it, and give the file.")
    if isinstance(image, str | os.PathLike):
        return read_image(Path(image))
    if isinstance(image, Encoded):
        return read_open_image("The image", io.BytesIO(image))[1]
    if hasattr(image, "read"):
        return _read_file_object(image)  # type: ignore[arg-type]
    try:
        if _is_pil_image(image):
            return as_rgb(pillow_pixels(image))  # type: ignore[arg-type]
        return swap_if_bgr(as_rgb(np.asarray(image)), color)
    except (OSError, ValueError) as error:
        raise InputError(f"This {type(image).__name__} is not an image: {error}.") from None


def _read_file_object(file: IO[bytes]) -> np.ndarray:
    """Read from the file's current position to its end, and leave it open."""
    name = getattr(file, "name", None)
    if not isinstance(name, str):
        name = "The image"
    if getattr(file, "closed", False):
        raise InputError(f"{name} is a closed file. Give an open one.")
    if isinstance(file, io.TextIOBase) or not getattr(file, "readable", lambda: True)():
        raise InputError(f"{name} is not open for reading bytes. Open it with the mode 'rb'.")
    position = file.tell() if getattr(file, "seekable", lambda: False)() else 0
    if position:
        # This is the likely cause of an error: the file was just written, or read once already.
        name = f"{name}, read from byte {position:,} and not from its start"
    return read_open_image(name, file)[1]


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
