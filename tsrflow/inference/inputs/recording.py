"""Work out when a video began from its metadata, which each kind of camera writes its own way."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.inference.inputs.peeking import PeekedFile

_FIRST_PLAUSIBLE_YEAR = 1971  # a clock that was never set starts in 1904 or 1970
_APPLE_TIME = "com.apple.quicktime.creationdate"
# A phone's frame rate sags in the dark. Past this factor, the video is played at another speed.
_MAX_RATE_DRIFT = 3
# GoPro's chapters are GX010042, GX020042 and so on. Up to the HERO5 they are GOPR0042, GP010042.
_GOPRO_NAME = re.compile(r"(?:GOPR|(?P<prefix>G[HXLSP])(?P<chapter>\d\d))(?P<video>\d{4})", re.I)


class UnknownTime(Exception):
    """The times of a video's frames are in doubt. The message says why, and what to do."""


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What a video's metadata says about when it was filmed.

    Attributes:
        stamp: Its creation time, by the camera's clock.
        is_stamped_at_end: Whether that is when the recording ended, and not when it began.
        duration: How long it plays, in seconds, or 0 if it does not say.
        interval: The real seconds between frames, if it says that it plays at another speed.
    """

    stamp: datetime | None = None
    is_stamped_at_end: bool = False
    duration: float = 0
    interval: float | None = None


def read_recording(container: Any, stream: Any) -> Recording:
    """Read the metadata of PyAV's container, and of its video stream."""
    tags = {key.lower(): value for key, value in {**stream.metadata, **container.metadata}.items()}
    # Apple's tag is preferred, because copying a video off the phone does not change it.
    apple_stamp = _parse_stamp(tags.get(_APPLE_TIME, ""))
    is_android = any(key.startswith("com.android.") for key in tags)
    if stream.duration:
        duration = float(stream.duration * stream.time_base)
    else:
        duration = (container.duration or 0) / 1e6
    return Recording(
        stamp=apple_stamp or _parse_stamp(tags.get("creation_time", "")),
        is_stamped_at_end=is_android and not apple_stamp,
        duration=duration,
        interval=_capture_interval(tags, float(stream.average_rate or 0)),
    )


def start_of(recording: Recording, path: Path | None, speed: float = 1) -> datetime | None:
    """Return when the first frame was filmed, or None if the video has no time.

    Args:
        recording: The video's metadata.
        path: Its file, beside which earlier chapters may lie.
        speed: Real seconds per second of playing time.

    Raises:
        UnknownTime: If the video has a time, but its start does not follow from that.
    """
    if recording.stamp is None:
        return None
    if not recording.is_stamped_at_end:
        earlier = _earlier_chapters_duration(path, recording.stamp) if path else 0
        return recording.stamp + timedelta(seconds=earlier * speed)
    if not recording.duration:
        raise UnknownTime("says when it ended, but not how long it is. Give --recorded-at.")
    return recording.stamp - timedelta(seconds=recording.duration * speed)


def _parse_stamp(text: str) -> datetime | None:
    with suppress(ValueError):
        time = datetime.fromisoformat(text.partition(";")[0])
        if time.year >= _FIRST_PLAUSIBLE_YEAR:
            return time
    return None


def _capture_interval(tags: Mapping[str, str], playing_rate: float) -> float | None:
    """Android states the rate at which it filmed a time-lapse or slow motion."""
    with suppress(KeyError, ValueError):
        rate = float(tags["com.android.capture.fps"])
        is_other_speed = not rate / _MAX_RATE_DRIFT < playing_rate < rate * _MAX_RATE_DRIFT
        if playing_rate and 0.001 <= rate <= 10_000 and is_other_speed:
            return 1 / rate
    return None


def _earlier_chapters_duration(path: Path, stamp: datetime) -> float:
    """GoPro cuts a long recording into chapters, and most models give them all one stamp."""
    name = _GOPRO_NAME.fullmatch(path.stem)
    if not name or not name["chapter"]:
        return 0
    stems = [f"{name['prefix']}{n:02}{name['video']}" for n in range(1, int(name["chapter"]))]
    if name["prefix"].upper() == "GP":
        stems.insert(0, f"{'GOPR' if path.stem.isupper() else 'gopr'}{name['video']}")
    duration = 0.0
    for stem in reversed(stems):
        earlier = _read_file(path.with_stem(stem))
        if not earlier.stamp or not earlier.duration:
            raise UnknownTime(
                f"is a later chapter of a GoPro recording, and its start depends on {stem}"
                f"{path.suffix}. Put that file beside it, or give --recorded-at."
            )
        if earlier.stamp != stamp:  # this model stamps each chapter with its own start
            break
        duration += earlier.duration
    return duration


def _read_file(path: Path) -> Recording:
    import av

    from tsrflow.inference.video.file import open_container

    unreadable = InputError, av.FFmpegError, IndexError
    with suppress(*unreadable), PeekedFile.open(path) as file, open_container(file) as container:
        return read_recording(container, container.streams.video[0])
    return Recording()
