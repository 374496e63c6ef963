"""Where a GPS logger was at each time."""

import codecs
import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import ParseError, iterparse

import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.files import open_file, refuse_lfs_pointer
from tsrflow.core.process.progress import Log
from tsrflow.inference.inputs.exif import Position, is_position

_EDGE_SECONDS = 2
# A longer pause than three usual steps, within these bounds, is a tunnel or a logger that was off.
_GAP_STEPS, _GAP_SECONDS = 3, (30, 300)
_STANDING_METRES, _METRES_A_DEGREE = 30, 111_200


def seconds_of(time: datetime) -> float:
    """A time with no zone counts as UTC, and never as this machine's."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def time_of(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Route:
    """The track points of one or more GPX files, in the order of their times."""

    def __init__(self, paths: Sequence[Path], warn: Log) -> None:
        points = np.concatenate([_read(path, warn) for path in paths])
        self._times, firsts = np.unique(points[:, 0], return_index=True)
        self._places = points[firsts, 1:]
        self.first, self.last = float(self._times[0]), float(self._times[-1])
        step = np.median(np.diff(self._times)) if len(self._times) > 1 else 0
        self._longest_gap = np.clip(_GAP_STEPS * step, *_GAP_SECONDS)

    def at(self, seconds: float) -> Position | None:
        after = int(np.searchsorted(self._times, seconds))
        if 0 < after < len(self._times):
            (start, end), (here, there) = (
                a[after - 1 : after + 1] for a in (self._times, self._places)
            )
            way = (there - here + 180) % 360 - 180  # the short way, also across the antimeridian
            metres = _METRES_A_DEGREE * math.hypot(way[0] * math.cos(math.radians(here[1])), way[1])
            if end - start <= self._longest_gap or metres < _STANDING_METRES:
                longitude, latitude = here + way * (seconds - start) / (end - start)
                return float((longitude + 180) % 360 - 180), float(latitude)
        for near in (after - 1, after):
            if 0 <= near < len(self._times) and abs(self._times[near] - seconds) <= _EDGE_SECONDS:
                return float(self._places[near, 0]), float(self._places[near, 1])
        return None


def _read(path: Path, warn: Log) -> np.ndarray:
    points, useless, has_no_zone = [], 0, False
    try:
        for stamp, longitude, latitude in _track_points(_text(path)):
            try:
                time = datetime.fromisoformat(stamp.strip().upper())
                place = float(longitude.replace(",", ".")), float(latitude.replace(",", "."))
            except ValueError:
                place = 0, 0
            if is_position(*place):
                points.append((seconds_of(time), *place))
                has_no_zone |= time.tzinfo is None
            else:
                useless += 1
    except ParseError as error:
        if not points:
            raise InputError(f"{path} is cut off or not GPX ({error}). Export it again.") from None
        warn(f"{path} is cut off or damaged ({error}). The points up to there are used.")
    if not points:
        raise InputError(
            f"{path} has no track point with a time and a position. Give a recorded track, "
            "not a planned route."
        )
    if useless:
        warn(f"{path}: passed over {counted(useless, 'point')} with no time or no position.")
    if has_no_zone:
        warn(f"{path} has times with no zone, which count as UTC.")
    return np.array(points)


def _text(path: Path) -> str:
    """Numbers and times are ASCII, so any code page will do."""
    with open_file(path) as file:
        content = file.read(limits.ANNOTATION_BYTES + 1)
    refuse_lfs_pointer(path, content)
    if len(content) > limits.ANNOTATION_BYTES:
        most = limits.in_megabytes(limits.ANNOTATION_BYTES)
        raise InputError(f"{path} is past the limit of {most}. Split it.")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "ascii", "ignore").replace("\0", "")
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which are not read. Remove them.")
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)


def _track_points(text: str) -> Iterator[tuple[str, str, str]]:
    for _, element in iterparse(io.StringIO(text)):
        if element.tag.rpartition("}")[2] == "trkpt":
            yield element.findtext("{*}time", ""), element.get("lon", ""), element.get("lat", "")
            element.clear()
