"""Read the track points of GPX files."""

import codecs
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.files import open_file, refuse_lfs_pointer
from tsrflow.core.process.progress import Log
from tsrflow.inference.geometry.coordinates import to_metres
from tsrflow.inference.inputs.route import NO_FIX, Position, Route, is_position, to_timestamp

_MAX_STRAY_METRES = 50  # from where its neighbours put a point, besides what a turn explains
_MAX_ACCELERATION = 10  # metres per second squared, which is more than tyres allow
_MAX_DISAGREEMENT_METRES = 200  # between two logs of one drive
_COMPARED_TIMES = 25


def read_gpx(paths: Sequence[Path], warn: Log) -> Route:
    """Return the track points of one or more GPX files as one route, in POSIX seconds.

    Raises:
        InputError: If a file is unusable, or two are at different places at the same time.
    """
    logs = [_without_strays(path, _read_points(path, warn), warn) for path in paths]
    routes = dict(zip(paths, map(_as_route, logs), strict=True))
    for one, other in itertools.combinations(routes, 2):
        if _disagree(routes[one], routes[other]):
            raise InputError(
                f"{one} and {other} are at different places at the same time. "
                "Give each vehicle's pictures and logs to a run of their own."
            )
    return _as_route(np.concatenate(logs))


def _as_route(points: np.ndarray) -> Route:
    return Route(points[:, 0], points[:, 1:])


def _disagree(one: Route, other: Route) -> bool:
    start = max(one.first, other.first)
    end = min(one.last, other.last)
    if start >= end:
        return False
    distances = []
    for time in np.linspace(start, end, _COMPARED_TIMES):
        here, there = one.at(time), other.at(time)
        if here and there:
            distances.append(math.hypot(*to_metres(np.array(here), np.array(there))))
    return bool(distances and np.median(distances) > _MAX_DISAGREEMENT_METRES)


def _without_strays(path: Path, points: np.ndarray, warn: Log) -> np.ndarray:
    """Drop the jumps that no vehicle can make, as when a phone falls back on a mast's position."""
    with_fix = np.flatnonzero(~np.isnan(points[:, 1]))
    times, distinct = np.unique(points[with_fix, 0], return_index=True)
    rows = with_fix[distinct]
    offsets = to_metres(points[rows, 1:], points[rows[len(rows) // 2], 1:])
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    share = (before / (before + after))[:, None]
    expected = (1 - share) * offsets[:-2] + share * offsets[2:]
    allowed = _MAX_STRAY_METRES + _MAX_ACCELERATION / 2 * before * after
    is_stray = np.linalg.norm(offsets[1:-1] - expected, axis=1) > allowed
    if is_stray.any():
        warn(f"{path}: skipped {counted(int(is_stray.sum()), 'point')} where the track jumps.")
    return points[~np.isin(points[:, 0], times[1:-1][is_stray])]


class _Point(NamedTuple):
    time: datetime
    position: Position


def _read_points(path: Path, warn: Log) -> np.ndarray:
    """Return a file's points (N, 3) as POSIX seconds, longitude and latitude, or NO_FIX."""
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
    without_fix = sum(math.isnan(longitude) for _, longitude, _ in rows)
    if without_fix == len(rows):
        raise InputError(f"{path} has only points with no GPS fix. Give another log.")
    if without_fix:
        points = counted(without_fix, "point")
        warn(f"{path} has {points} with no GPS fix. Signs that were seen then get no position.")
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
    # Loggers that write XML by hand forget to escape a track's name, or to declare a prefix.
    text = re.sub(r"&(?!#?\w+;)", "", text)
    text = re.sub(r"<(/?)\w+:", r"<\1", text)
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
        if element.findtext("{*}fix", "").strip().lower() == "none":
            return _Point(time, NO_FIX)  # its coordinates are stale or made up
        # Some loggers write the decimal comma of their locale.
        longitude = float(element.get("lon", "").replace(",", "."))
        latitude = float(element.get("lat", "").replace(",", "."))
    except ValueError:
        return None
    return _Point(time, (longitude, latitude)) if is_position(longitude, latitude) else None
