"""An image's size from its header, so that one past the limit is refused before it is decoded."""

import re
import struct

_NETPBM = re.compile(rb"P[1-6](?:\s|#[^\r\n]*+)++([0-9]{1,12})(?:\s|#[^\r\n]*+)++([0-9]{1,12})\s")
_JPEG_MARKER = re.compile(rb"\xff([^\x00\xff\x01\xd0-\xd8])")
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_ORIENTATION = 256, 257, 274
_TIFF_STARTS = (b"II*\0", b"MM\0*")
_HEIF_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"mif1", b"msf1"}
_HEIF_EXTENT = re.compile(rb"\0\0\0\x14ispe\0{4}(.{8})", re.DOTALL)


def stated_size(encoded: bytes) -> tuple[int, int] | None:
    """Width and height; None if this is not the start of a format that we read."""
    try:
        if encoded.startswith(b"\x89PNG"):
            return struct.unpack_from(">II", encoded, 16)
        if encoded.startswith(b"\xff\xd8"):
            return _jpeg(encoded)
        if encoded.startswith(b"BM"):
            is_old = struct.unpack_from("<I", encoded, 14)[0] == 12
            width, height = struct.unpack_from("<HH" if is_old else "<ii", encoded, 18)
            return abs(width), abs(height)
        if encoded.startswith(b"RIFF") and encoded[8:12] == b"WEBP":
            return _webp(encoded)
        if encoded.startswith(_TIFF_STARTS):
            tags = _tiff_tags(encoded)
            return tags[_TIFF_WIDTH], tags[_TIFF_HEIGHT]
        if heif_kind(encoded):
            return _heif(encoded)
    except (struct.error, KeyError):
        return None
    found = _NETPBM.match(encoded)
    return (int(found[1]), int(found[2])) if found else None


def is_image(start: bytes) -> bool:
    """By a file's first bytes, among which its size need not be."""
    return start.startswith((b"\xff\xd8", *_TIFF_STARTS)) or bool(
        heif_kind(start) or stated_size(start)
    )


def heif_kind(encoded: bytes) -> str | None:
    """`avif` or `heic`. They start as MP4 does, and differ from it in their list of brands."""
    if encoded[4:8] != b"ftyp":
        return None
    end = min(int.from_bytes(encoded[:4], "big"), 256)
    brands = {encoded[at : at + 4] for at in range(8, end, 4)}
    return "avif" if brands & {b"avif", b"avis"} else "heic" if brands & _HEIF_BRANDS else None


def jpeg_is_whole(encoded: bytes) -> bool:
    """Some decoders fill a missing end with grey. A thumbnail's own end marker does not count."""
    at = 2
    while marker := _JPEG_MARKER.search(encoded, at):
        if marker[1] == b"\xd9":
            return True
        at = marker.end() + int.from_bytes(encoded[marker.end() : marker.end() + 2], "big")
    return False


def orientation(exif: bytes) -> int:
    """EXIF's code, from 1 (upright) to 8."""
    try:
        return _tiff_tags(exif.removeprefix(b"Exif\0\0")).get(_TIFF_ORIENTATION, 1)
    except struct.error:
        return 1


def jpeg_orientation(encoded: bytes) -> int:
    at = 2
    while (marker := _JPEG_MARKER.search(encoded, at)) and marker[1] != b"\xda":
        at = marker.end() + int.from_bytes(encoded[marker.end() : marker.end() + 2], "big")
        if (segment := encoded[marker.end() + 2 : at]).startswith(b"Exif\0\0"):
            return orientation(segment)
    return 1


def _jpeg(encoded: bytes) -> tuple[int, int] | None:
    at = 2
    while marker := _JPEG_MARKER.search(encoded, at):
        if marker[1][0] in _JPEG_FRAMES:
            height, width = struct.unpack_from(">HH", encoded, marker.end() + 3)
            return width, height
        at = marker.end() + struct.unpack_from(">H", encoded, marker.end())[0]
    return None


def _heif(encoded: bytes) -> tuple[int, int] | None:
    """The largest extent: the others are those of tiles, thumbnails and depth maps."""
    sizes = [struct.unpack(">II", extent) for extent in _HEIF_EXTENT.findall(encoded)]
    return max(sizes, key=lambda size: size[0] * size[1], default=None)


def _webp(encoded: bytes) -> tuple[int, int]:
    if encoded[12:16] == b"VP8X":
        width, height = (int.from_bytes(encoded[at : at + 3], "little") for at in (24, 27))
        return width + 1, height + 1
    if encoded[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", encoded, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", encoded, 26)
    return width & 0x3FFF, height & 0x3FFF


def _tiff_tags(tiff: bytes) -> dict[int, int]:
    order = "<" if tiff.startswith(b"II") else ">"
    (start,) = struct.unpack_from(f"{order}I", tiff, 4)
    tags: dict[int, int] = {}
    for entry in range(struct.unpack_from(f"{order}H", tiff, start)[0]):
        tag, kind = struct.unpack_from(f"{order}HH", tiff, at := start + 2 + 12 * entry)
        tags.setdefault(
            tag, struct.unpack_from(order + ("H" if kind == 3 else "I"), tiff, at + 8)[0]
        )
    return tags
