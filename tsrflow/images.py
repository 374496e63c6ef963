"""Image files in and out. Inside the program, pixels are RGB uint8 of shape (H, W, 3)."""

import hashlib
from pathlib import Path

import cv2
import numpy as np

from tsrflow.errors import InputError
from tsrflow.storage import atomic_file

IMAGE_SUFFIXES = (".ppm", ".pgm", ".png", ".jpg", ".jpeg", ".webp", ".bmp", ".tif", ".tiff")

cv2.utils.logging.setLogLevel(0)  # we report bad files ourselves, by name


class UnreadableImage(ValueError):
    """Bytes that are not a whole image. The caller knows the file's name, and adds it."""


def decode(encoded: bytes) -> np.ndarray:
    if not encoded:
        raise UnreadableImage("the file is empty")
    # Some JPEG decoders fill a missing end with grey, so look for the end marker first.
    if encoded.startswith(b"\xff\xd8") and encoded.rfind(b"\xff\xd9") < encoded.find(b"\xff\xda"):
        raise UnreadableImage("the file is cut off")
    try:
        pixels = cv2.imdecode(np.frombuffer(encoded, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise UnreadableImage("the file is cut off, damaged or not an image")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def read_image(path: Path) -> np.ndarray:
    try:
        return decode(path.read_bytes())
    except (OSError, UnreadableImage) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: {cause}. Replace or remove it.") from None


def content_hash(pixels: np.ndarray) -> str:
    """A hash of the pixels, and so the same for every lossless encoding of them."""
    digest = hashlib.sha256(str(pixels.shape).encode())
    digest.update(np.ascontiguousarray(pixels).data)
    return digest.hexdigest()[:32]


def write_png(path: Path, pixels: np.ndarray) -> None:
    _, encoded = cv2.imencode(".png", cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR))
    with atomic_file(path) as scratch:
        scratch.write_bytes(encoded.tobytes())
