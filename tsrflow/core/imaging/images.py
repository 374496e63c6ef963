"""Image files in and out. Inside the program, pixels are RGB uint8 of shape (H, W, 3)."""

import hashlib
import itertools
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import heif_kind, jpeg_is_whole, orientation, stated_size
from tsrflow.core.imaging.pillow import decode_heif
from tsrflow.core.io.files import open_file, refuse_lfs_pointer
from tsrflow.core.io.storage import atomic_file

JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif", ".jif", ".pjpeg")
HEIF_SUFFIXES = (".heic", ".heif", ".hif", ".avif")
IMAGE_SUFFIXES = (
    ".ppm", ".pgm", ".pnm", ".png", *JPEG_SUFFIXES, *HEIF_SUFFIXES, ".webp", ".bmp", ".tif",
    ".tiff",
)  # fmt: skip
# Resampling and sharpening carry floats past their range; a picture from 0 to 255 is brighter.
_OVERSHOOT, _UNIT_PEAK = 0.3, 4
_BACKDROP = np.uint16(128)  # behind what is transparent; white or black would hide a sign's edge

cv2.utils.logging.setLogLevel(0)  # we report bad files ourselves, by name


class UnreadableImage(ValueError):
    """Bytes that are not a whole image. The caller knows the file's name, and adds it."""


def decode(encoded: bytes) -> np.ndarray:
    """Upright, whatever the file's EXIF orientation, depth or alpha."""
    if not encoded:
        raise UnreadableImage("the file is empty")
    size = stated_size(encoded)
    if size is None:
        raise UnreadableImage(
            "the file is cut off, or not JPEG, PNG, HEIC, AVIF, PPM, WebP, BMP or TIFF"
        )
    if size[0] * size[1] > limits.IMAGE_PIXELS:
        raise UnreadableImage(
            f"it has {size[0]} x {size[1]} pixels, past the limit of {limits.IMAGE_PIXELS:,}"
        )
    if encoded.startswith(b"\xff\xd8") and not jpeg_is_whole(encoded):
        raise UnreadableImage("the file is cut off")
    if heif_kind(encoded):
        try:
            return as_rgb(decode_heif(encoded))
        except ValueError as error:
            raise UnreadableImage(error) from None
    try:
        raw = np.frombuffer(encoded, np.uint8)
        pixels, kinds, blocks = cv2.imdecodeWithMetadata(raw, flags=cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise UnreadableImage("the file is cut off, damaged or not an image")
    try:
        pixels = cv2.cvtColor(as_rgb(pixels), cv2.COLOR_BGR2RGB)
    except ValueError as error:
        raise UnreadableImage(error) from None
    for kind, block in zip(np.ravel(kinds), blocks, strict=False):
        if kind == cv2.IMAGE_METADATA_EXIF:
            return _upright(pixels, orientation(block.tobytes()))
    return pixels


def as_rgb(pixels: np.ndarray) -> np.ndarray:
    """Three uint8 channels from grey or colour, perhaps with alpha, of 8 or 16 bits or 0 to 1."""
    if pixels.ndim not in (2, 3) or not pixels.size or np.atleast_3d(pixels).shape[2] > 4:
        raise ValueError(f"its shape is {pixels.shape}, not (height, width, 3)")
    pixels = np.atleast_3d(_eight_bits(pixels))
    if pixels.shape[2] in (2, 4):
        colour, alpha = pixels[..., :-1], pixels[..., -1:]
        # Some programs leave alpha at zero throughout, and mean an opaque picture.
        if alpha.any() and alpha.min() < 255:
            mixed = colour.astype(np.uint16) * alpha + _BACKDROP * (255 - alpha).astype(np.uint16)
            colour = ((mixed + 127) // 255).astype(np.uint8)
        pixels = colour
    return np.ascontiguousarray(pixels if pixels.shape[2] == 3 else pixels.repeat(3, axis=2))


def _eight_bits(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype == np.uint8:
        return pixels
    if pixels.dtype == np.uint16:
        # Sensors' 8, 10 or 12 bits often come unscaled, and would be all but black.
        peak, is_scaled = int(pixels.max()), not (pixels % 257).any() or not (pixels % 256).any()
        bits = next(n for n in (8, 10, 12, 16) if n == 16 or (peak < 2**n and not is_scaled))
        return (pixels >> (bits - 8)).astype(np.uint8)
    if pixels.dtype.kind in "iu" and pixels.min() >= 0 and pixels.max() <= 255:
        return pixels.astype(np.uint8)
    if pixels.dtype.kind == "f":
        white = 1 if pixels.max() <= _UNIT_PEAK else 255
        if pixels.min() >= -_OVERSHOOT * white and pixels.max() <= (1 + _OVERSHOOT) * 255:
            return np.rint(pixels.clip(0, white) * (255 // white)).astype(np.uint8)
    raise ValueError(f"its {pixels.dtype} values are not from 0 to 1, nor from 0 to 255")


def _upright(pixels: np.ndarray, code: int) -> np.ndarray:
    if code in (5, 6, 7, 8):
        pixels = cv2.transpose(pixels)
    axis = {2: 1, 6: 1, 3: -1, 7: -1, 4: 0, 8: 0}.get(code)
    return pixels if axis is None else cv2.flip(pixels, axis)


def read_image(path: Path) -> np.ndarray:
    with open_file(path) as file:
        return read_open_image(path, file)[1]


def read_open_image(name: Path | str, file: IO[bytes]) -> tuple[bytes, np.ndarray]:
    """The bytes of a file, a pipe or a download, and their pixels."""
    try:
        chunks = iter(lambda: file.read(2**20), b"")
        encoded = b"".join(itertools.islice(chunks, limits.IMAGE_BYTES // 2**20 + 1))
        if len(encoded) > limits.IMAGE_BYTES:
            raise UnreadableImage(
                f"the file is past the limit of {limits.in_megabytes(limits.IMAGE_BYTES)}"
            )
        refuse_lfs_pointer(name, encoded)
        return encoded, decode(encoded)
    except (OSError, UnreadableImage) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{name}: {cause}. Replace or remove it.") from None


def content_hash(pixels: np.ndarray) -> str:
    """A hash of the pixels, and so the same for every lossless encoding of them."""
    digest = hashlib.sha256(str(pixels.shape).encode())
    digest.update(np.ascontiguousarray(pixels).data)
    return digest.hexdigest()[:32]


def encode(pixels: np.ndarray, suffix: str) -> bytes:
    return cv2.imencode(suffix, cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR))[1].tobytes()


def write_image(path: Path, pixels: np.ndarray) -> None:
    with atomic_file(path) as scratch:
        scratch.write_bytes(encode(pixels, path.suffix))
