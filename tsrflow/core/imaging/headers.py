"""An image's format, size and orientation, which Pillow reads without decoding its pixels."""

import io
import re
import struct
from contextlib import suppress

from PIL import (
    BmpImagePlugin,
    ExifTags,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    PpmImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from tsrflow.core.imaging.orientation import EXIF_UPRIGHT
from tsrflow.core.imaging.pillow import damage_as_value_error, heif_kind

# The formats that OpenCV decodes. HEIC and AVIF are the only others that we read.
_FORMATS = (
    PpmImagePlugin.PpmImageFile.format,
    JpegImagePlugin.JpegImageFile.format,
    PngImagePlugin.PngImageFile.format,
    WebPImagePlugin.WebPImageFile.format,
    BmpImagePlugin.BmpImageFile.format,
    TiffImagePlugin.TiffImageFile.format,
)
_NO_HEADER = "the file is cut off, or not JPEG, PNG, HEIC, AVIF, PPM, WebP, BMP or TIFF"
_PNG_SIGNATURE_BYTES = 8
_HEIF_EXTENT = re.compile(rb"\0\0\0\x14ispe\0{4}(.{8})", re.DOTALL)


def image_format(start: bytes) -> str | None:
    """Return the format that a file's first bytes announce, such as "JPEG", if we read it."""
    for name in _FORMATS:
        _, accepts = Image.OPEN[name]
        if accepts and accepts(start[:16]):
            return name
    return "HEIF" if heif_kind(start) else None


def is_image(start: bytes) -> bool:
    """Say whether a file's first 32 bytes or more are those of a format that we read."""
    name = image_format(start)
    if name == "PPM":  # its signature, such as "P6", could as well start a text
        return stated_size(start) is not None
    return name is not None


def stated_size(encoded: bytes) -> tuple[int, int] | None:
    """Return the (width, height) that a file's header states, before any EXIF rotation.

    Returns None if the header is cut off or damaged, or is not of a format that we read.
    """
    try:
        return read_size(encoded)
    except ValueError:
        return None


def read_size(encoded: bytes) -> tuple[int, int]:
    """Return the size as `stated_size` does, but raise a ValueError with the cause of a failure."""
    name = image_format(encoded)
    if name is None:
        raise ValueError(_NO_HEADER)
    with damage_as_value_error(_NO_HEADER):
        if name == "HEIF":
            return _heif_size(encoded)
        if name == "PNG":
            return _png_size(encoded)
        if name == "TIFF":
            return _tiff_size(encoded)
        # Not `Image.open`, which refuses a large image without giving its size.
        open_header, _ = Image.OPEN[name]
        return open_header(io.BytesIO(encoded), "").size


def _heif_size(encoded: bytes) -> tuple[int, int]:
    """Find the largest coded image. Pillow gives only the cropped size, which may be tiny."""
    sizes = [struct.unpack(">II", extent) for extent in _HEIF_EXTENT.findall(encoded)]
    return max(sizes, key=lambda size: size[0] * size[1])


def _png_size(encoded: bytes) -> tuple[int, int]:
    """Read only the first chunk. Pillow refuses flawed metadata that OpenCV simply skips."""
    file = io.BytesIO(encoded)
    file.seek(_PNG_SIGNATURE_BYTES)
    chunks = PngImagePlugin.PngStream(file)
    chunks.call(*chunks.read())
    return chunks.im_size


def _tiff_size(encoded: bytes) -> tuple[int, int]:
    """Read only the tags. Pillow refuses pixel types that OpenCV decodes, such as float RGB."""
    tags = Image.Exif()
    tags.load(encoded)
    return int(tags[ExifTags.Base.ImageWidth]), int(tags[ExifTags.Base.ImageLength])


def exif_orientation(exif: bytes) -> int:
    """Return the orientation in a block of EXIF, from 1 (upright, or not stated) to 8."""
    with suppress(ValueError), damage_as_value_error():
        tags = Image.Exif()
        tags.load(exif)
        return int(tags.get(ExifTags.Base.Orientation, EXIF_UPRIGHT))
    return EXIF_UPRIGHT


def jpeg_orientation(encoded: bytes) -> int:
    """Return the EXIF orientation of a JPEG file, from 1 (upright, or not stated) to 8."""
    with suppress(ValueError), damage_as_value_error():
        header = JpegImagePlugin.JpegImageFile(io.BytesIO(encoded))
        return exif_orientation(header.info.get("exif", b""))
    return EXIF_UPRIGHT
