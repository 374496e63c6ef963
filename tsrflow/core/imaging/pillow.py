"""Open images with Pillow, which reads all headers and decodes the formats that OpenCV lacks."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from PIL import ExifTags, Image

from tsrflow.core.imaging.orientation import Orientation

DAMAGED = "the file is cut off, damaged or not an image"
_HEIC_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"mif1", b"msf1"}
_AVIF_BRANDS = {b"avif", b"avis"}
_MAX_BRAND_LIST_BYTES = 256


def heif_kind(encoded: bytes) -> str | None:
    """Return "avif" or "heic" for a file of that format, and None for any other.

    Both start as MP4 does, and differ from it only in their list of brands.
    """
    if encoded[4:8] != b"ftyp":
        return None
    end = min(int.from_bytes(encoded[:4], "big"), _MAX_BRAND_LIST_BYTES)
    brands = {encoded[start : start + 4] for start in range(8, end, 4)}
    if brands & _AVIF_BRANDS:
        return "avif"
    return "heic" if brands & _HEIC_BRANDS else None


@contextmanager
def damage_as_value_error(message: str = DAMAGED) -> Iterator[None]:
    """Wrap calls to Pillow, so that a damaged file raises ValueError and prints no warning."""
    # We have our own size limit, and odd EXIF does no harm. The filters stay in place, because
    # `warnings.catch_warnings` is not safe in threads.
    warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
    warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")
    try:
        yield
    except Image.DecompressionBombError:
        raise ValueError("its number of pixels is past the limit") from None
    except Exception:  # the errors of Pillow's plug-ins share no base class
        raise ValueError(message) from None


@contextmanager
def opened(encoded: bytes) -> Iterator[Image.Image]:
    """Yield a file's bytes as a Pillow image, which is decoded only when its pixels are used.

    Raises:
        ValueError: if the file is damaged, also where that shows only within the block.
    """
    open_image: Callable[[io.BytesIO], Image.Image] = Image.open
    if heif_kind(encoded) == "heic":
        import pillow_heif

        # Registering the plug-in would change what Pillow does for the whole program.
        open_image = pillow_heif.HeifImageFile
    with damage_as_value_error():
        yield open_image(io.BytesIO(encoded))


def pillow_pixels(image: Image.Image) -> np.ndarray:
    """Return a Pillow image's pixels, turned upright.

    Returns:
        (H, W) float32 or uint16 for a grey image of that depth. Otherwise (H, W, 3) uint8 RGB, or
        (H, W, 4) if the image has transparency.
    """
    # Loading comes first: it turns a TIFF upright by itself, and then removes the tag.
    image.load()
    orientation = Orientation.from_exif(image.getexif().get(ExifTags.Base.Orientation))
    if image.mode == "F":
        pixels = np.asarray(image)
    elif image.mode.startswith("I"):
        pixels = np.asarray(image).clip(0, 2**16 - 1).astype(np.uint16)
    else:
        pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    return orientation.apply(pixels)
