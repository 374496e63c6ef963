"""Pictures by way of Pillow, which is imported only when one of them is met."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from tsrflow.core.imaging.headers import heif_kind

if TYPE_CHECKING:
    from PIL.Image import Image


@contextmanager
def opened(encoded: bytes) -> Iterator["Image"]:
    """Any damage, whenever it shows, becomes a ValueError."""
    from PIL import Image

    open_image: Callable[[io.BytesIO], Image.Image] = Image.open
    if heif_kind(encoded) == "heic":
        import pillow_heif

        # Not as a registered plug-in, which would change what Pillow does for the whole program.
        open_image = pillow_heif.HeifImageFile
    # Of sizes within our own limit, and of odd EXIF. For good: `catch_warnings` fails in threads.
    warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
    warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")
    try:
        yield open_image(io.BytesIO(encoded))
    except Exception:  # the errors of its plug-ins share no base class
        raise ValueError("the file is cut off, damaged or not an image") from None


def decode_heif(encoded: bytes) -> np.ndarray:
    with opened(encoded) as image:
        return pillow_pixels(image)


def pillow_pixels(image: "Image") -> np.ndarray:
    """Upright, as grey or RGB values, perhaps with alpha."""
    from PIL import ImageOps

    image = ImageOps.exif_transpose(image)
    if image.mode == "F":
        return np.asarray(image)
    if image.mode.startswith("I"):
        return np.asarray(image).clip(0, 2**16 - 1).astype(np.uint16)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
