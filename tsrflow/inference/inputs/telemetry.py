"""Read the GPS track within a video: GoPro's GPMF and Google's CAMM, and others through ExifTool.

The formats are described at github.com/gopro/gpmf-parser and at
developers.google.com/streetview/publish/camm-spec. FFmpeg finds their packets. Mapillary's parsers
are not used, because mapillary-tools pins a jsonschema that Prefect excludes.
"""

import json
import math
import shutil
import struct
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from tsrflow.inference.inputs.peeking import PeekedFile
from tsrflow.inference.inputs.route import NO_FIX, Position, is_position, to_timestamp
from tsrflow.inference.video.file import open_container

_MAX_DILUTION = 10  # of precision; beyond this, a fix may be tens of metres off
_GPS9 = struct.Struct(">7i2H")
_GPS9_EPOCH = to_timestamp(datetime(2000, 1, 1))
_CAMM_BYTES = (12, 8, 12, 12, 12, 24, 56, 12)  # of each type of record, after its header
_CAMM_POSITION = 5
_CAMM_FIX = 6
_EXIFTOOL_TAGS = ("SampleTime", "GPSDateTime", "GPSLongitude", "GPSLatitude", "GPSStatus")
_EXIFTOOL_SECONDS = 600
_MAX_UNCOVERED_SECONDS = 2


class Fix(NamedTuple):
    """One point of a video's GPS track."""

    time: float  # seconds of playing time
    position: Position  # or NO_FIX
    utc: float = math.nan  # POSIX seconds, if the receiver's time is known


def read_telemetry(path: Path) -> list[Fix]:
    """Return the points of a GoPro or CAMM video. Damaged packets are skipped."""
    fixes: list[Fix] = []
    with (
        suppress(av.FFmpegError),
        PeekedFile.open(path) as file,
        # Mapillary delays a track with a lone empty edit, which FFmpeg would take to hide it.
        open_container(file, advanced_editlist="0") as container,
    ):
        streams = container.streams
        if not streams.data or not container.format.name.startswith("mov"):
            return []
        for stream in (*streams.video, *streams.audio):
            stream.discard = av.stream.Discard.all  # so that their packets are not read from disk
        first_frame = max(streams.video[0].start_time or 0, 0) * streams.video[0].time_base
        for packet in container.demux(streams.data):
            if packet.pts is None:
                continue
            content = bytes(packet)
            time = float(packet.pts * packet.time_base - first_frame)
            with suppress(struct.error, LookupError, ValueError, ZeroDivisionError):
                if content.startswith(b"DEVC"):
                    duration = float((packet.duration or 0) * packet.time_base)
                    fixes += _gpmf_fixes(content, time, duration)
                else:
                    fixes += _camm_fixes(content, time)
    return fixes


def _position(longitude: float, latitude: float, has_fix: bool = True) -> Position:
    return (longitude, latitude) if has_fix and is_position(longitude, latitude) else NO_FIX


def _gpmf_entries(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the keys and values at one level of GPMF's nesting."""
    offset = 0
    while offset + 8 <= len(content):
        key, _, item_bytes, count = struct.unpack_from(">4scBH", content, offset)
        end = offset + 8 + item_bytes * count
        yield key, content[offset + 8 : end]
        offset = end + -end % 4  # values are padded to four bytes


def _gpmf_fixes(content: bytes, time: float, duration: float) -> list[Fix]:
    """A packet holds about a second of each sensor. Its samples are evenly spaced."""
    sensors = [
        dict(_gpmf_entries(sensor))
        for _, device in _gpmf_entries(content)
        for key, sensor in _gpmf_entries(device)
        if key == b"STRM"
    ]
    # The HERO11 writes both. GPS9 is the newer, and gives each sample its own time and quality.
    for key, read in ((b"GPS9", _gps9_samples), (b"GPS5", _gps5_samples)):
        for sensor in sensors:
            if key in sensor:
                samples = read(sensor, np.frombuffer(sensor[b"SCAL"], ">i4").tolist())
                return [
                    Fix(time + duration * index / len(samples), position, utc)
                    for index, (position, utc) in enumerate(samples)
                ]
    return []


def _gps9_samples(sensor: dict[bytes, bytes], scales: list[int]) -> list[tuple[Position, float]]:
    samples = []
    for row in _GPS9.iter_unpack(sensor[b"GPS9"]):
        values = [value / scale for value, scale in zip(row, scales, strict=True)]
        latitude, longitude, _, _, _, days, seconds, dilution, dimensions = values
        has_fix = dimensions >= 2 and dilution <= _MAX_DILUTION
        utc = _GPS9_EPOCH + 86_400 * days + seconds
        samples.append((_position(longitude, latitude, has_fix), utc))
    return samples


def _gps5_samples(sensor: dict[bytes, bytes], scales: list[int]) -> list[tuple[Position, float]]:
    dimensions = int.from_bytes(sensor.get(b"GPSF", b"\3"))
    dilution = int.from_bytes(sensor.get(b"GPSP", b"")) / 100
    has_fix = dimensions >= 2 and dilution <= _MAX_DILUTION
    utc = math.nan  # only the first sample has one
    with suppress(KeyError, ValueError):
        utc = to_timestamp(datetime.strptime(sensor[b"GPSU"].decode(), "%y%m%d%H%M%S.%f"))
    samples = []
    for latitude, longitude, *_ in struct.iter_unpack(">5i", sensor[b"GPS5"]):
        samples.append((_position(longitude / scales[1], latitude / scales[0], has_fix), utc))
        utc = math.nan
    return samples


def _camm_fixes(content: bytes, time: float) -> list[Fix]:
    """PyAV does not name a data stream's format, so a packet must consist of whole CAMM records.

    A record's own time is not used, as cameras count it from either 1970 or 1980.
    """
    fixes = []
    offset = 0
    while offset < len(content):
        reserved, kind = struct.unpack_from("<HH", content, offset)
        if reserved:
            return []
        if kind == _CAMM_POSITION:
            latitude, longitude = struct.unpack_from("<dd", content, offset + 4)
            fixes.append(Fix(time, _position(longitude, latitude)))
        elif kind == _CAMM_FIX:
            _, dimensions, latitude, longitude = struct.unpack_from("<didd", content, offset + 4)
            fixes.append(Fix(time, _position(longitude, latitude, dimensions >= 2)))
        offset += 4 + _CAMM_BYTES[kind]
    return fixes if offset == len(content) else []


def has_exiftool() -> bool:
    """Say whether ExifTool, which reads the tracks of many dash cams, is installed."""
    return shutil.which("exiftool") is not None


def read_with_exiftool(path: Path, duration: float) -> list[Fix]:
    """Return the points that ExifTool finds in a video that plays for `duration` seconds.

    Raises:
        ValueError: If ExifTool fails, or the points cannot be matched with the frames. The message
            continues a sentence that starts with the video's name.
    """
    tags = [f"-{tag}" for tag in _EXIFTOOL_TAGS]
    # An absolute path cannot be taken for an option. -G3 numbers the points: Doc1, Doc2 and so on.
    options = ["-ee", "-n", "-json", "-G3", "-api", "LargeFileSupport=1"]
    command = ["exiftool", *options, *tags, str(path.absolute())]
    try:
        output = subprocess.run(command, capture_output=True, timeout=_EXIFTOOL_SECONDS).stdout
        (found,) = json.loads(output.decode(errors="replace"))
    except (OSError, ValueError, subprocess.TimeoutExpired):
        raise ValueError("could not be read by ExifTool.") from None
    points: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in found.items():
        group, _, tag = name.partition(":")
        if group.startswith("Doc"):
            points[group][tag] = value
    fixes = [fix for fix in map(_exiftool_fix, points.values()) if fix]
    timed = [fix for fix in fixes if not math.isnan(fix.time)]
    if timed or not fixes:
        return timed
    # With only the receiver's times, a track that is shorter than the video may start anywhere.
    first = min(fix.utc for fix in fixes)
    if abs(max(fix.utc for fix in fixes) - first - duration) > _MAX_UNCOVERED_SECONDS:
        raise ValueError("has a GPS track of another length, which cannot be matched with it.")
    return [fix._replace(time=fix.utc - first) for fix in fixes]


def _exiftool_fix(point: dict[str, Any]) -> Fix | None:
    utc = math.nan
    with suppress(KeyError, ValueError):
        utc = to_timestamp(datetime.fromisoformat(str(point["GPSDateTime"]).replace(":", "-", 2)))
    try:
        longitude, latitude = float(point["GPSLongitude"]), float(point["GPSLatitude"])
        time = float(point.get("SampleTime", math.nan))
    except (KeyError, ValueError):
        return None
    if math.isnan(time) and math.isnan(utc):
        return None
    return Fix(time, _position(longitude, latitude, point.get("GPSStatus") != "V"), utc)
