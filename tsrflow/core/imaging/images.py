"""Read and write image files. Inside the program, pixels are RGB uint8 of shape (H, W, 3)."""

import hashlib
import re
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import exif_orientation, image_format, read_size
from tsrflow.core.imaging.orientation import Orientation
from tsrflow.core.imaging.pillow import DAMAGED, opened, pillow_pixels
from tsrflow.core.io.files import open_file, refuse_lfs_pointer
from tsrflow.core.io.storage import atomic_file

JPEG_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif", ".jif", ".pjpeg")
HEIF_SUFFIXES = (".heic", ".heif", ".hif", ".avif")
IMAGE_SUFFIXES = (
    ".ppm", ".pgm", ".pnm", ".png", *JPEG_SUFFIXES, *HEIF_SUFFIXES, ".webp", ".bmp", ".tif",
    ".tiff",
)  # fmt: skip

_FLOAT_OVERSHOOT = 0.3  # the share by which resampling and sharpening may exceed a float range
_MAX_UNIT_FLOAT = 4  # a float image that peaks above this runs from 0 to 255, not from 0 to 1
_BEHIND_TRANSPARENCY = np.uint16(128)  # grey, since white or black would hide a sign's edge
_READ_CHUNK_BYTES = 2**20
# A marker that starts a segment or ends the file, as opposed to the escapes within pixel data.
_JPEG_MARKER = re.compile(rb"\xff([^\x00\xff\x01\xd0-\xd8])")
_JPEG_END = b"\xd9"

cv2.utils.logging.setLogLevel(0)  # we report bad files ourselves, by name


class UnreadableImage(ValueError):
    """Bytes that are not a whole image. The caller knows the file's name, and adds it.

    `ingest` stores the message as a reason in rejected.parquet, which later stages depend on. So
    keep it a short phrase, with no advice and no text from a library, and do not reword it.
    """


def decode(encoded: bytes) -> np.ndarray:
    """Decode the bytes of an image file, whatever its depth, alpha or EXIF orientation.

    Returns:
        Upright RGB uint8 pixels of shape (H, W, 3).

    Raises:
        UnreadableImage: if the file is damaged or cut off, or has too many pixels. The size is
            checked before anything is decoded.
    """
    if not encoded:
        raise UnreadableImage("the file is empty")
    file_format = image_format(encoded)
    try:
        _check_size(*read_size(encoded))
        if file_format == "JPEG" and not _jpeg_is_whole(encoded):
            raise ValueError("the file is cut off")
        if file_format == "HEIF":
            return _decode_with_pillow(encoded)
        return _decode_with_opencv(encoded, is_jpeg=file_format == "JPEG")
    except ValueError as error:
        raise UnreadableImage(str(error)) from None


def _check_size(width: int, height: int) -> None:
    if width * height > limits.IMAGE_PIXELS:
        raise ValueError(
            f"it has {width} x {height} pixels, past the limit of {limits.IMAGE_PIXELS:,}"
        )


def _jpeg_is_whole(encoded: bytes) -> bool:
    """Look for the end marker, since a decoder may fill a missing end with grey and say nothing.

    Each segment is skipped whole, so that the end of an embedded thumbnail does not count.
    """
    position = 2
    while marker := _JPEG_MARKER.search(encoded, position):
        if marker[1] == _JPEG_END:
            return True
        segment_length = int.from_bytes(encoded[marker.end() : marker.end() + 2], "big")
        position = marker.end() + segment_length
    return False


def _decode_with_pillow(encoded: bytes) -> np.ndarray:
    with opened(encoded) as image:
        pixels = pillow_pixels(image)
    return as_rgb(pixels)


def _decode_with_opencv(encoded: bytes, is_jpeg: bool) -> np.ndarray:
    # IMREAD_UNCHANGED keeps depth and alpha. A JPEG has neither, and decoding it straight to RGB
    # saves a copy of the image. Both ways leave the EXIF orientation for us to apply.
    flags = (
        cv2.IMREAD_COLOR_RGB | cv2.IMREAD_IGNORE_ORIENTATION if is_jpeg else cv2.IMREAD_UNCHANGED
    )
    try:
        buffer = np.frombuffer(encoded, np.uint8)
        pixels, kinds, blocks = cv2.imdecodeWithMetadata(buffer, flags=flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise ValueError(DAMAGED)
    if not is_jpeg:
        pixels = cv2.cvtColor(as_rgb(pixels), cv2.COLOR_BGR2RGB)
    for kind, block in zip(np.ravel(kinds), blocks, strict=False):
        if kind == cv2.IMAGE_METADATA_EXIF:
            return Orientation.from_exif(exif_orientation(block.tobytes())).apply(pixels)
    return pixels


def as_rgb(pixels: np.ndarray) -> np.ndarray:
    """Convert any image array to three uint8 channels. What is transparent becomes grey.

    Args:
        pixels: (H, W), or (H, W, C) with C from 1 to 4, where the second of two or the fourth of
            four channels is alpha. Values are uint16, integers from 0 to 255, or floats from 0 to
            1 or to 255.

    Returns:
        Contiguous uint8 pixels of shape (H, W, 3), with the colours in the order given.

    Raises:
        ValueError: if the shape or the values are not those of an image.
    """
    if pixels.ndim not in (2, 3) or not pixels.size or np.atleast_3d(pixels).shape[2] > 4:
        raise ValueError(f"its shape is {pixels.shape}, not (height, width, 3)")
    pixels = np.atleast_3d(_to_uint8(pixels))
    if pixels.shape[2] in (2, 4):
        pixels = _without_alpha(pixels)
    if pixels.shape[2] == 1:
        pixels = pixels.repeat(3, axis=2)
    return np.ascontiguousarray(pixels)


def _without_alpha(pixels: np.ndarray) -> np.ndarray:
    colour = pixels[..., :-1]
    alpha = pixels[..., -1:]
    # Some programs leave alpha at zero throughout, and mean an opaque picture.
    if not alpha.any() or alpha.min() == 255:
        return colour
    foreground = colour.astype(np.uint16) * alpha
    background = _BEHIND_TRANSPARENCY * (255 - alpha).astype(np.uint16)
    return ((foreground + background + 127) // 255).astype(np.uint8)


def _to_uint8(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype == np.uint8:
        return pixels
    if pixels.dtype == np.uint16:
        return (pixels >> (_bits_used(pixels) - 8)).astype(np.uint8)
    if pixels.dtype.kind in "iu" and pixels.min() >= 0 and pixels.max() <= 255:
        return pixels.astype(np.uint8)
    if pixels.dtype.kind == "f":
        white = 1 if pixels.max() <= _MAX_UNIT_FLOAT else 255
        lowest = -_FLOAT_OVERSHOOT * white
        highest = (1 + _FLOAT_OVERSHOOT) * 255
        if pixels.min() >= lowest and pixels.max() <= highest:
            return np.rint(pixels.clip(0, white) * (255 // white)).astype(np.uint8)
    raise ValueError(f"its {pixels.dtype} values are not from 0 to 1, nor from 0 to 255")


def _bits_used(pixels: np.ndarray) -> int:
    """Guess a uint16 image's depth. A sensor's unscaled 10 or 12 bits would look almost black."""
    is_scaled_from_8_bits = not (pixels % 257).any() or not (pixels % 256).any()
    if not is_scaled_from_8_bits:
        peak = int(pixels.max())
        for bits in (8, 10, 12):
            if peak < 2**bits:
                return bits
    return 16


def read_image(path: Path) -> np.ndarray:
    """Return an image file as upright RGB uint8 pixels of shape (H, W, 3).

    Raises:
        InputError: if the file is missing or cannot be decoded.
    """
    with open_file(path) as file:
        _, pixels = read_open_image(path, file)
    return pixels


def read_open_image(name: Path | str, file: IO[bytes]) -> tuple[bytes, np.ndarray]:
    """Read an image from an open file, pipe or download, which messages call `name`.

    Returns:
        The file's bytes, and its upright RGB uint8 pixels of shape (H, W, 3).
    """
    try:
        encoded = _read_within_limit(file)
        refuse_lfs_pointer(name, encoded)
        return encoded, decode(encoded)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. Replace or remove it.") from None
    except UnreadableImage as error:
        raise InputError(f"{name}: {error}. Replace or remove it.") from None


def _read_within_limit(file: IO[bytes]) -> bytes:
    chunks = []
    size = 0
    while chunk := file.read(_READ_CHUNK_BYTES):
        size += len(chunk)
        if size > limits.IMAGE_BYTES:
            raise UnreadableImage(
                f"the file is past the limit of {limits.in_megabytes(limits.IMAGE_BYTES)}"
            )
        chunks.append(chunk)
    return b"".join(chunks)


def content_hash(pixels: np.ndarray) -> str:
    """Return a digest of the pixels, which is the same for every lossless encoding of them."""
    digest = hashlib.sha256(str(pixels.shape).encode())
    digest.update(np.ascontiguousarray(pixels).data)
    return digest.hexdigest()[:32]


def encode(pixels: np.ndarray, suffix: str) -> bytes:
    """Return RGB pixels of shape (H, W, 3) as the bytes of a file with a suffix such as ".png"."""
    _, encoded = cv2.imencode(suffix, cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR))
    return encoded.tobytes()


def write_image(path: Path, pixels: np.ndarray) -> None:
    """Write RGB pixels of shape (H, W, 3) atomically, in the format that the suffix names."""
    with atomic_file(path) as scratch:
        scratch.write_bytes(encode(pixels, path.suffix))
