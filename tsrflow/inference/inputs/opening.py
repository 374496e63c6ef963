"""Tell photos, videos and streams apart, and open one."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import is_image
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_open_image
from tsrflow.inference.inputs.addresses import Address, is_url
from tsrflow.inference.inputs.base import Control, GivenFrames, Source
from tsrflow.inference.inputs.camera import Camera
from tsrflow.inference.inputs.peeking import Peeked
from tsrflow.inference.inputs.pictures import Color

if TYPE_CHECKING:
    from tsrflow.inference.inputs.download import Download

VIDEO_SUFFIXES = (
    ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".ts", ".mts", ".m2ts",
    ".m2t", ".wmv", ".asf", ".3gp", ".3g2", ".flv", ".f4v", ".ogv", ".vob", ".mxf", ".dv", ".dav",
    ".h264", ".264", ".avc", ".h265", ".265", ".hevc", ".m2v", ".mjpeg", ".mjpg", ".y4m", ".ivf",
)  # fmt: skip
# Pictures that people do bring, and that would otherwise be passed over unsaid.
UNREAD_SUFFIXES = (".gif", ".dng", ".jxl")
Footage = str | os.PathLike[str] | int | Iterable[Any]


class Photo(NamedTuple):
    encoded: bytes
    pixels: np.ndarray


def as_source(video: Footage, rate: float, color: Color) -> Source:
    """For the Python API, where a photo is a video of one frame."""
    if isinstance(video, Source):
        return video
    if isinstance(video, int):
        return Camera(video)
    if not isinstance(video, str | os.PathLike):
        return GivenFrames(video, rate, color)
    opened = open_source(Address(str(video)) if is_url(video) else Path(video), Control())
    return GivenFrames([opened.pixels], rate, "rgb") if isinstance(opened, Photo) else opened


def open_source(place: Path | Address | int, control: Control) -> Photo | Source:
    if isinstance(place, int):
        return Camera(place, control)
    if isinstance(place, Path):
        return _photo_or_video(str(place), place.suffix.lower(), Peeked.of(place), control)
    if place.scheme == "rtsp":
        return _stream(place, None, control)
    file = Peeked(download := _download(place, control))
    suffix = Path(place.file_name).suffix.lower()
    if file.start.startswith(b"#EXTM3U"):  # a playlist, whose parts FFmpeg fetches
        file.close()
        return _stream(place, None, control)
    if download.size is not None or _is_photo(suffix, file) or file.has_index_last:
        return _photo_or_video(str(place), suffix, file, control)
    return _stream(place, file, control)


def _is_photo(suffix: str, file: Peeked) -> bool:
    return suffix not in VIDEO_SUFFIXES and is_image(file.start)


def _photo_or_video(name: str, suffix: str, file: Peeked, control: Control) -> Photo | Source:
    if suffix in IMAGE_SUFFIXES + UNREAD_SUFFIXES or _is_photo(suffix, file):
        with io.BufferedReader(file) as whole:
            return Photo(*read_open_image(name, whole))
    from tsrflow.inference.video.file import Video

    return Video(name, control, file)


def _download(address: Address, control: Control) -> "Download":
    from tsrflow.inference.inputs.download import Download

    try:
        return Download(address, control)
    except OSError as error:
        raise InputError(f"{address}: {error.strerror}. Check the URL.") from None


def _stream(address: Address, file: Peeked | None, control: Control) -> Source:
    from tsrflow.inference.video.stream import open_stream

    return open_stream(address, file, control)
