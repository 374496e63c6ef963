"""Read where and when a photo was taken from its EXIF."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from PIL.ExifTags import GPS, IFD, Base

from tsrflow.core.imaging.pillow import opened

Position = tuple[float, float]  # longitude and latitude, in GeoJSON's order


class Taken(NamedTuple):
    """Where and when a photo was taken. Either is None if the photo does not say."""

    position: Position | None = None
    time: datetime | None = None


def read_exif(encoded: bytes) -> Taken:
    """Return the position and time in an image file's bytes. Damaged EXIF counts as none."""
    with suppress(ValueError), opened(encoded) as image:
        exif = image.getexif()
        return Taken(_position(exif.get_ifd(IFD.GPSInfo)), _time(exif.get_ifd(IFD.Exif)))
    return Taken()


def is_position(longitude: float, latitude: float) -> bool:
    """Say whether the coordinates are in range, and are not the (0, 0) of a GPS with no fix."""
    return abs(longitude) <= 180 and abs(latitude) <= 90 and bool(longitude or latitude)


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


def _time(exif: Mapping[int, Any]) -> datetime | None:
    local = _text(exif.get(Base.DateTimeOriginal)).replace(":", "-", 2)  # EXIF writes 2024:01:31
    with_zone = local + _text(exif.get(Base.OffsetTimeOriginal))
    for text in (with_zone, local):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def _text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value or "")
    return text.strip("\0 ").upper()
