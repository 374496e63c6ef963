"""Tell whether an input is a photo, a video or a stream, and open it.

The modules for video and HTTP are imported where they are needed, so that a photo starts faster.
"""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import is_image
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_open_image
from tsrflow.inference.inputs.addresses import Address, is_url
from tsrflow.inference.inputs.base import Control, GivenFrames, Source
from tsrflow.inference.inputs.camera import Camera
from tsrflow.inference.inputs.peeking import PeekedFile
from tsrflow.inference.inputs.pictures import Color

VIDEO_SUFFIXES = (
    ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".ts", ".mts", ".m2ts",
    ".m2t", ".wmv", ".asf", ".3gp", ".3g2", ".flv", ".f4v", ".ogv", ".vob", ".mxf", ".dv", ".dav",
    ".h264", ".264", ".avc", ".h265", ".265", ".hevc", ".m2v", ".mjpeg", ".mjpg", ".y4m", ".ivf",
)  # fmt: skip
# Pictures that cannot be read. They count as inputs so that each gets an error instead of silence.
UNSUPPORTED_SUFFIXES = (".gif", ".dng", ".jxl")

Footage = str | os.PathLike[str] | int | Iterable[Any]  # what `Recognizer.track` accepts


class Photo(NamedTuple):
    """A still picture: the bytes of its file, and its upright RGB pixels (H, W, 3)."""

    encoded: bytes
    pixels: np.ndarray


def as_source(
    video: Footage, rate: float, color: Color, resolution: tuple[int, int] | None = None
) -> Source:
    """Open what a program passes to `Recognizer.track`. A photo becomes a video of one frame."""
    if isinstance(video, Source):
        return video
    if isinstance(video, int):
        return Camera(video, resolution=resolution)
    if resolution:
        raise InputError("Only a camera's resolution can be chosen. Leave it out for other videos.")
    if not isinstance(video, str | os.PathLike):
        return GivenFrames(video, rate, color)
    place = Address(str(video)) if is_url(video) else Path(video)
    opened = open_source(place, Control())
    if isinstance(opened, Photo):
        return GivenFrames([opened.pixels], rate, "rgb")
    return opened


def open_source(place: Path | Address, control: Control) -> Photo | Source:
    """Open a file or a URL, as a photo or as a source of frames."""
    if isinstance(place, Path):
        return _open_file(str(place), place.suffix.lower(), PeekedFile.open(place), control)
    if place.scheme == "rtsp":
        return _open_stream(place, None, control)
    return _open_http(place, control)


def _open_http(address: Address, control: Control) -> Photo | Source:
    from tsrflow.inference.inputs.http_file import HttpFile

    try:
        body = HttpFile(address, control)
    except OSError as error:
        raise InputError(f"{address}: {error.strerror}. Check the URL.") from None
    file = PeekedFile(body)
    if file.start.startswith(b"#EXTM3U"):  # an HLS playlist, whose parts FFmpeg fetches itself
        file.close()
        return _open_stream(address, None, control)
    suffix = Path(address.file_name).suffix.lower()
    if body.size is not None or _is_photo(suffix, file) or file.has_index_last:
        return _open_file(str(address), suffix, file, control)
    return _open_stream(address, file, control)


def _is_photo(suffix: str, file: PeekedFile) -> bool:
    # An MJPEG video starts just like a JPEG photo, so only its suffix tells them apart.
    return suffix not in VIDEO_SUFFIXES and is_image(file.start)


def _open_file(name: str, suffix: str, file: PeekedFile, control: Control) -> Photo | Source:
    if suffix in IMAGE_SUFFIXES + UNSUPPORTED_SUFFIXES or _is_photo(suffix, file):
        with io.BufferedReader(file) as buffered:
            return Photo(*read_open_image(name, buffered))
    from tsrflow.inference.video.file import Video

    return Video(name, control, file)


def _open_stream(address: Address, file: PeekedFile | None, control: Control) -> Source:
    from tsrflow.inference.video.stream import open_stream

    return open_stream(address, file, control)
