"""Decide where and when each sign was seen, and with `--locate`, where it stands.

This module chooses among the sources of positions, times, headings and fields of view. The
geometry itself is in `inference.geometry`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import note
from tsrflow.inference.geometry.lens import PANORAMA, Lens
from tsrflow.inference.geometry.locating import Estimate, locate
from tsrflow.inference.geometry.poses import (
    GPS_DRIFT,
    PATH_REACH_SECONDS,
    Poses,
    known_poses,
    poses_on_path,
)
from tsrflow.inference.inputs.base import Source
from tsrflow.inference.inputs.exif import Taken
from tsrflow.inference.inputs.recording import start_of
from tsrflow.inference.inputs.route import Position, Route, format_timestamp, to_timestamp

ASSUMED_FOV = 90  # degrees, between a phone's 70 and a dash cam's 120
ASSUMED_FOV_ERROR = 0.35
_FOV_LIMITS = (5, 170)
_FILM_DIAGONAL = math.hypot(36, 24)  # millimetres
_MIN_PANORAMA_WIDTH = 3840  # a frame this wide, and half as high, is from a 360° camera
_COMPASS_ERROR = math.radians(10)
# Seconds. A camera's stamp is rounded to the second, and its own receiver lags a little.
_STAMP_ERROR = 0.3
_RECEIVER_ERROR = 0.1


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """How signs are placed on the map.

    Attributes:
        gpx: GPS logs.
        clock_offset: By how many seconds the camera's clock is ahead of the logs'.
        recorded_at: When the video started, in place of what its metadata says.
        time_lapse: Whether the videos are known to be time-lapses.
        interval: The real seconds between a video's frames, if it does not play in real time.
        locate: Whether to give each sign's own position, and not the camera's.
        fov: The camera's horizontal field of view, in degrees.
    """

    gpx: Sequence[Path] = ()
    clock_offset: float = 0
    recorded_at: datetime | None = None
    time_lapse: bool = False
    interval: float | None = None
    locate: bool = False
    fov: float | None = None

    def __post_init__(self) -> None:
        lowest, highest = _FOV_LIMITS
        if self.fov is not None and self.fov != PANORAMA and not lowest <= self.fov <= highest:
            raise InputError(
                f"--fov is {self.fov:g}. Give the horizontal field of view in degrees, from "
                f"{lowest} to {highest}, or {PANORAMA} for a panorama."
            )


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """Ties the playing times of a video to a route.

    Attributes:
        route: Where the camera went.
        start: The route's time at the first frame.
        speed: Real seconds per second of playing time.
        clock_error: The standard deviation of `start`.
        has_own_track: Whether the route is from the video itself, and so fits it at any speed.
        is_utc: Whether the route's times are POSIX seconds.
    """

    route: Route
    start: float
    speed: float
    clock_error: float = _STAMP_ERROR
    has_own_track: bool = False
    is_utc: bool = True

    def route_time(self, seconds: float) -> float:
        """Return the route's time at a playing time."""
        if self.speed == 1:
            return self.start + seconds
        return self.start + round(self.speed * seconds, 3)  # or 10 s would print as 9.999

    def position(self, seconds: float) -> Position | None:
        """Return where the camera was at a playing time, if the route tells."""
        return self.route.at(self.route_time(seconds))

    def utc(self, seconds: float) -> str | None:
        """Return a playing time in UTC, if that is known."""
        return format_timestamp(self.route_time(seconds)) if self.is_utc else None

    def locate(self, times: Sequence[float], boxes: np.ndarray, lens: Lens) -> Estimate:
        """Locate a sign from its boxes (N, 4), at playing times (N,) that have positions."""
        route_times = np.array([self.route_time(time) for time in times])
        poses = _poses_on(self.route, route_times, self.clock_error)
        return locate(boxes, lens, poses)


def align(
    video: Source, path: Path | None, log: Route | None, options: MapOptions, is_only_video: bool
) -> Alignment | None:
    """Tie a video to the GPS log, or else to its own GPS track. Return None if neither can be done.

    Raises:
        UnknownTime: If there is a log, but the video's start is in doubt.
    """
    interval = options.interval or video.recording.interval
    speed = interval * video.rate if interval else 1
    own = _own_track(video, path, speed, use_exiftool=options.locate and not log) if path else None
    if not log:
        return own
    if own and own.is_utc and not (options.recorded_at or options.clock_offset):
        # The receiver's clock is right, unlike the camera's.
        end = own.start + own.speed * video.recording.duration
        return replace(own, route=log) if own.start < log.last and end > log.first else own
    started_at = options.recorded_at or start_of(video.recording, path, speed)
    if started_at:
        start = to_timestamp(started_at)
    elif own or not is_only_video:
        return own
    else:
        start = log.first
        note(
            f"{video.name} does not say when it was recorded, so it is taken to start with the GPX "
            "track. If it does not, give --recorded-at."
        )
    return Alignment(route=log, start=start - options.clock_offset, speed=speed)


def _own_track(video: Source, path: Path, speed: float, use_exiftool: bool) -> Alignment | None:
    from tsrflow.inference.inputs import telemetry  # it imports PyAV, which a photo does not need

    fixes = telemetry.read_telemetry(path)
    if not fixes and use_exiftool and telemetry.has_exiftool():
        try:
            fixes = telemetry.read_with_exiftool(path, video.recording.duration)
        except ValueError as error:
            note(f"{video.name} {error} Export its track as GPX, and give --gpx.")
    if not fixes:
        return None
    times, positions, utc = map(np.array, zip(*fixes, strict=True))
    has_fix = ~np.isnan(positions[:, 0])
    if not has_fix.any():
        note(f"{video.name} has a GPS track, but its receiver had no fix.")
        return None
    is_timed = has_fix & ~np.isnan(utc)
    if is_timed.sum() > 2:
        steps = np.diff(utc[is_timed]) / np.maximum(np.diff(times[is_timed]), 1e-6)
        if np.median(steps) > 2:  # a time-lapse
            speed = float(np.median(steps))
    # The median, as a receiver's first times may be stale.
    start = float(np.median((utc - speed * times)[is_timed])) if is_timed.any() else 0
    return Alignment(
        route=Route(start + speed * times, positions),
        start=start,
        speed=speed,
        clock_error=_RECEIVER_ERROR,
        has_own_track=True,
        is_utc=bool(is_timed.any()),
    )


def stated_lens(
    size: tuple[int, int], fov: float | None, taken: Taken | None = None
) -> Lens | None:
    """Return the lens of a picture of this width and height, if `--fov` or the file tells it."""
    width, height = size
    if fov:
        return Lens(width, height, fov)
    has_panorama_size = width == 2 * height and width >= _MIN_PANORAMA_WIDTH
    if has_panorama_size or (taken and taken.is_panorama):
        return Lens(width, height, PANORAMA)
    if taken and taken.focal_length:
        pixels = taken.focal_length / _FILM_DIAGONAL * math.hypot(width, height)
        return Lens(width, height, 2 * math.degrees(math.atan(width / 2 / pixels)))
    return None


def photo_pose(position: Position, taken: Taken, route: Route | None, time: float | None) -> Poses:
    """Return a photo's pose. With no compass, it is taken to point along the route at its time."""
    # The receiver states a distance, and the errors here are on each axis.
    error = max(GPS_DRIFT, (taken.position_error or 0) / math.sqrt(2))
    positions = np.array([position])
    if taken.heading is not None:
        return known_poses(positions, np.radians([taken.heading]), error, _COMPASS_ERROR)
    if route is None or time is None or route.at(time) is None:
        return known_poses(positions, None, error, heading_error=0)
    if not taken.position:
        return _poses_on(route, np.array([time]), _STAMP_ERROR)
    on_route = _poses_on(route, np.array([time]), clock_error=0)
    return replace(on_route, positions=positions, shared=error**2 * np.eye(2))


def _poses_on(route: Route, times: np.ndarray, clock_error: float) -> Poses:
    fix_times, fixes = route.around(times, PATH_REACH_SECONDS)
    return poses_on_path(fix_times, fixes, times, clock_error)
