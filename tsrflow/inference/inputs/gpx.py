"""Read GPX files, and look up where the GPS logger was at a given time."""

import codecs
import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.files import open_file, refuse_lfs_pointer
from tsrflow.core.process.progress import Log
from tsrflow.inference.inputs.exif import Position, is_position

_SNAP_SECONDS = 2  # at the ends of the log and of its gaps, a point this close in time is used
# A pause of more than three typical steps is a gap: a tunnel, or a logger that was switched off.
_GAP_STEPS = 3
_GAP_BOUNDS_SECONDS = (30, 300)  # a pause below the first is never a gap, above the second always
_STANDSTILL_METRES = 30  # a gap is bridged if the logger moved less than this
_METRES_PER_DEGREE = 111_200


def to_timestamp(time: datetime) -> float:
    """Return POSIX seconds. A time with no zone counts as UTC, never as this machine's time."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def format_timestamp(seconds: float) -> str:
    """Format POSIX seconds like `2026-05-04T12:00:00.000Z`."""
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00") + "Z"


class Route:
    """The track points of one or more GPX files, in the order of their times.

    Attributes:
        first: The time of the first point, in POSIX seconds.
        last: The time of the last point.
    """

    def __init__(self, paths: Sequence[Path], warn: Log) -> None:
        points = np.concatenate([_read_points(path, warn) for path in paths])
        self._times, rows = np.unique(points[:, 0], return_index=True)
        self._positions = points[rows, 1:]
        self.first = float(self._times[0])
        self.last = float(self._times[-1])
        typical_step = np.median(np.diff(self._times)) if len(self._times) > 1 else 0
        self._longest_pause = np.clip(_GAP_STEPS * typical_step, *_GAP_BOUNDS_SECONDS)

    def at(self, seconds: float) -> Position | None:
        """Return the longitude and latitude at a POSIX time, or None if the log does not tell."""
        after = int(np.searchsorted(self._times, seconds))
        before = after - 1
        if before >= 0 and after < len(self._times):
            position = self._interpolate(before, after, seconds)
            if position is not None:
                return position
        for row in (before, after):
            if 0 <= row < len(self._times) and abs(self._times[row] - seconds) <= _SNAP_SECONDS:
                longitude, latitude = self._positions[row]
                return float(longitude), float(latitude)
        return None

    def _interpolate(self, before: int, after: int, seconds: float) -> Position | None:
        """Return the position between two points, unless there is a gap between them."""
        duration = self._times[after] - self._times[before]
        origin = self._positions[before]
        move = _wrap_degrees(self._positions[after] - origin)  # the short way round the globe
        eastward = move[0] * math.cos(math.radians(origin[1]))
        metres = _METRES_PER_DEGREE * math.hypot(eastward, move[1])
        if duration > self._longest_pause and metres >= _STANDSTILL_METRES:
            return None
        position = origin + move * (seconds - self._times[before]) / duration
        return float(_wrap_degrees(position[0])), float(position[1])


def _wrap_degrees(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


class _Point(NamedTuple):
    time: datetime
    position: Position


def _read_points(path: Path, warn: Log) -> np.ndarray:
    """Return a file's usable points (N, 3) as POSIX seconds, longitude and latitude."""
    rows = []
    unusable = 0
    has_time_without_zone = False
    try:
        for point in _track_points(_read_xml_text(path)):
            if point is None:
                unusable += 1
                continue
            rows.append((to_timestamp(point.time), *point.position))
            has_time_without_zone |= point.time.tzinfo is None
    except ParseError as error:
        if not rows:
            raise InputError(f"{path} is cut off or not GPX ({error}). Export it again.") from None
        warn(f"{path} is cut off or damaged ({error}). The points up to there are used.")
    if not rows:
        raise InputError(
            f"{path} has no track point with a time and a position. Give a recorded track, "
            "not a planned route."
        )
    if unusable:
        warn(f"{path}: skipped {counted(unusable, 'point')} with no time or no position.")
    if has_time_without_zone:
        warn(f"{path} has times with no zone, which count as UTC.")
    return np.array(rows)


def _read_xml_text(path: Path) -> str:
    """Numbers and times are ASCII, so other characters are dropped instead of being decoded."""
    with open_file(path) as file:
        content = file.read(limits.ANNOTATION_BYTES + 1)
    refuse_lfs_pointer(path, content)
    if len(content) > limits.ANNOTATION_BYTES:
        limit = limits.in_megabytes(limits.ANNOTATION_BYTES)
        raise InputError(f"{path} is larger than the limit of {limit}. Split it into several logs.")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_utf16 else "ascii", "ignore").replace("\0", "")
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which are not read. Remove them.")
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)  # the encoding that it declares no longer applies


def _track_points(text: str) -> Iterator[_Point | None]:
    """Yield each track point, or None for one that lacks a valid time or position."""
    for _, element in iterparse(io.StringIO(text)):
        if element.tag.rpartition("}")[2] == "trkpt":
            yield _parse_point(element)
            element.clear()


def _parse_point(element: Element) -> _Point | None:
    try:
        time = datetime.fromisoformat(element.findtext("{*}time", "").strip().upper())
        # Some loggers write the decimal comma of their locale.
        longitude = float(element.get("lon", "").replace(",", "."))
        latitude = float(element.get("lat", "").replace(",", "."))
    except ValueError:
        return None
    return _Point(time, (longitude, latitude)) if is_position(longitude, latitude) else None
