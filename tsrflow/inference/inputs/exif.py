"""Read where, when and how a photo was taken, from its EXIF or else from its XMP."""

import io
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError, iterparse

from PIL.ExifTags import GPS, IFD, Base

from tsrflow.core.imaging.pillow import opened
from tsrflow.inference.inputs.route import Position, is_position

_XMP_NAMESPACES = ("{http://ns.adobe.com/exif/1.0/}", "{http://ns.google.com/photos/1.0/panorama/}")


class Taken(NamedTuple):
    """What a photo says about how it was taken. A field is None if it does not say.

    Attributes:
        position: The camera's longitude and latitude.
        time: By the camera's clock.
        heading: Where the camera pointed, in degrees clockwise from north.
        position_error: The receiver's own estimate, in metres.
        focal_length: Its equivalent on 35 mm film, in millimetres.
        is_panorama: Whether it is an equirectangular picture.
    """

    position: Position | None = None
    time: datetime | None = None
    heading: float | None = None
    position_error: float | None = None
    focal_length: float | None = None
    is_panorama: bool = False


def read_exif(encoded: bytes) -> Taken:
    """Read the metadata in an image file's bytes. Damaged metadata counts as none."""
    with suppress(ValueError), opened(encoded) as image:
        tags = image.getexif()
        gps = tags.get_ifd(IFD.GPSInfo)
        exif = tags.get_ifd(IFD.Exif)
        xmp = _xmp_properties(image.info.get("xmp") or "")
        heading = gps.get(GPS.GPSImgDirection, xmp.get("GPSImgDirection"))
        return Taken(
            position=_position(gps) or _xmp_position(xmp),
            time=_time(exif) or _parse_time(xmp.get("DateTimeOriginal", "")),
            heading=_measure(heading, 0, 360),
            position_error=_measure(gps.get(GPS.GPSHPositioningError), 0, 1e6),
            focal_length=_measure(exif.get(Base.FocalLengthIn35mmFilm), 1, 5000),
            is_panorama=xmp.get("ProjectionType") == "equirectangular",
        )
    return Taken()


def _position(gps: Mapping[int, Any]) -> Position | None:
    """A camera with no fix writes 0/0, zeros, or its last position marked as void."""
    longitude = _degrees(gps.get(GPS.GPSLongitude), gps.get(GPS.GPSLongitudeRef), "E", "W")
    latitude = _degrees(gps.get(GPS.GPSLatitude), gps.get(GPS.GPSLatitudeRef), "N", "S")
    is_void = _text(gps.get(GPS.GPSStatus)) == "V"
    if is_void or not is_position(longitude, latitude):
        return None
    return longitude, latitude


def _degrees(parts: Any, reference: object, positive: str, negative: str) -> float:
    """Convert degrees, minutes and seconds to signed degrees, or to NaN if they are not known."""
    hemisphere = _text(reference)[:1]
    if hemisphere not in (positive, negative):
        return math.nan
    try:
        degrees, *subdivisions = map(_number, parts if isinstance(parts, tuple) else [parts])
    except (TypeError, ValueError):
        return math.nan
    # Cameras that give decimal minutes may write the seconds as 0/0.
    fraction = sum(
        abs(part) / 60**place for place, part in enumerate(subdivisions, 1) if not math.isnan(part)
    )
    sign = -1 if degrees < 0 or hemisphere == negative else 1
    return sign * (abs(degrees) + fraction)


def _number(value: Any) -> float:
    return float(value) if getattr(value, "denominator", 1) else math.nan


def _measure(value: Any, lowest: float, highest: float) -> float | None:
    """Return a tag's number, unless it is missing or out of range."""
    with suppress(TypeError, ValueError, ZeroDivisionError):
        number = float(Fraction(value)) if isinstance(value, str) else _number(value)
        if lowest <= number <= highest:
            return number
    return None


def _time(exif: Mapping[int, Any]) -> datetime | None:
    local = _text(exif.get(Base.DateTimeOriginal)).replace(":", "-", 2)  # EXIF writes 2024:01:31
    time = _parse_time(local + _text(exif.get(Base.OffsetTimeOriginal))) or _parse_time(local)
    decimals = _text(exif.get(Base.SubsecTimeOriginal))
    if time and decimals.isdecimal():
        return time.replace(microsecond=int(decimals.ljust(6, "0")[:6]))
    return time


def _parse_time(text: str) -> datetime | None:
    has_time_of_day = ":" in text
    with suppress(ValueError):
        return datetime.fromisoformat(text) if has_time_of_day else None
    return None


def _xmp_properties(packet: bytes | str) -> dict[str, str]:
    """Return XMP's simple properties by name, whether they are attributes or elements."""
    text = packet if isinstance(packet, str) else packet.decode(errors="replace")
    properties: dict[str, str] = {}
    if "<!ENTITY" in text:
        return properties
    with suppress(ParseError):  # what came before the damage is kept
        for _, element in iterparse(io.StringIO(text.strip("\0 \r\n"))):
            for name, value in [(element.tag, element.text or ""), *element.items()]:
                if name.startswith(_XMP_NAMESPACES):
                    properties[name.rpartition("}")[2]] = value.strip()
    return properties


def _xmp_position(xmp: Mapping[str, str]) -> Position | None:
    longitude = _xmp_degrees(xmp.get("GPSLongitude", ""), "E", "W")
    latitude = _xmp_degrees(xmp.get("GPSLatitude", ""), "N", "S")
    if xmp.get("GPSStatus") == "V" or not is_position(longitude, latitude):
        return None
    return longitude, latitude


def _xmp_degrees(text: str, positive: str, negative: str) -> float:
    """XMP writes `50,30.6N` or `50,30,36N`, and some programs write signed decimal degrees."""
    if text[-1:].isdecimal() and "," not in text:
        text += positive
    return _degrees(tuple(text[:-1].split(",")), text[-1:], positive, negative)


def _text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value or "")
    return text.strip("\0 ").upper()
