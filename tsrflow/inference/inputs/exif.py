"""Where and when a photo says that it was taken."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from tsrflow.core.imaging.pillow import opened

_GPS, _EXIF = 0x8825, 0x8769
_NORTH_OR_SOUTH, _LATITUDE, _EAST_OR_WEST, _LONGITUDE, _STATUS = 1, 2, 3, 4, 9
_TAKEN, _TAKEN_ZONE = 0x9003, 0x9011
Position = tuple[float, float]  # longitude and latitude, in GeoJSON's order


class Taken(NamedTuple):
    position: Position | None = None
    time: datetime | None = None


def read_exif(encoded: bytes) -> Taken:
    with suppress(ValueError), opened(encoded) as image:
        exif = image.getexif()
        return Taken(_position(exif.get_ifd(_GPS)), _time(exif.get_ifd(_EXIF)))
    return Taken()


def _position(gps: Mapping[int, Any]) -> Position | None:
    """A camera with no fix writes 0/0, zeros, or its last position marked as void."""
    longitude = _degrees(gps.get(_LONGITUDE), _text(gps.get(_EAST_OR_WEST)), "EW")
    latitude = _degrees(gps.get(_LATITUDE), _text(gps.get(_NORTH_OR_SOUTH)), "NS")
    is_fixed = _text(gps.get(_STATUS)) != "V" and is_position(longitude, latitude)
    return (longitude, latitude) if is_fixed else None


def is_position(longitude: float, latitude: float) -> bool:
    return abs(longitude) <= 180 and abs(latitude) <= 90 and bool(longitude or latitude)


def _degrees(parts: Any, side: str, sides: str) -> float:
    """NaN where it is not known, as without its hemisphere."""
    try:
        degrees, *smaller = map(_number, parts if isinstance(parts, tuple) else [parts])
        sign = (1, -1)[list(sides).index(side[:1])]
    except (TypeError, ValueError):
        return math.nan
    # Those that give decimal minutes may write the seconds as 0/0.
    known = (abs(part) / 60**n for n, part in enumerate(smaller, 1) if not math.isnan(part))
    return (-1 if degrees < 0 else sign) * (abs(degrees) + sum(known))


def _number(value: Any) -> float:
    return float(value) if getattr(value, "denominator", 1) else math.nan


def _time(exif: Mapping[int, Any]) -> datetime | None:
    local = _text(exif.get(_TAKEN)).replace(":", "-", 2)
    for text in (local + _text(exif.get(_TAKEN_ZONE)), local):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def _text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value or "")
    return text.strip("\0 ").upper()
