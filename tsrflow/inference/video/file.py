"""Read a recorded video. Unlike a live stream, it has an end, and no frame of it is dropped."""

import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av

from tsrflow.core.errors import InputError
from tsrflow.core.io.files import refuse_lfs_pointer
from tsrflow.core.io.storage import writing
from tsrflow.inference.inputs.base import Control, Source, SourceFrame
from tsrflow.inference.inputs.peeking import PeekedFile
from tsrflow.inference.inputs.read_ahead import read_ahead
from tsrflow.inference.inputs.recording import read_recording
from tsrflow.inference.video.damage import DamageLog
from tsrflow.inference.video.decoding import Decoder
from tsrflow.inference.video.pixels import Display, deinterlaced

_MAX_LOST_SHARE = 0.1  # of the frames; losing more is an error and not only a warning
# A video is cut off if it ends earlier than it states by more than the sum of these two.
_TOLERANCE_SECONDS = 0.2
_TOLERANCE_FRAMES = 2
# These formats state only the duration of their longest stream, which may be the sound.
_FORMATS_WITH_ONE_DURATION = ("matroska", "flv", "asf", "hls", "rtsp")


def open_container(file: PeekedFile, **options: str) -> Any:
    """Open a file in FFmpeg with no protocols, so a disguised playlist can open nothing else."""
    return av.open(
        file, options={"protocol_whitelist": "none", **options}, metadata_errors="replace"
    )


class Video(Source):
    """A video file. It is closed when its frames have been read.

    Args:
        name: The file's path. If `file` or `container` is given, this is only a name for messages.
        control: Where warnings go, and whether to stop.
        file: The file, if it is already open.
        container: PyAV's container, if FFmpeg has already opened the video.
    """

    def __init__(
        self,
        name: Path | str,
        control: Control | None = None,
        file: PeekedFile | None = None,
        container: Any = None,
    ) -> None:
        super().__init__(str(name), control)
        if file is None and container is None:
            file = PeekedFile.open(Path(name))
        self._file = file
        self._damage = DamageLog(self.name, self.control.warn)
        with ExitStack() as stack:
            if file:
                stack.enter_context(file)
                container = container or self._open_container(file, stack)
            stack.callback(container.close)
            self._decoder = Decoder(self.name, container, self._damage)
            self._decoder.use_threads()
            self._resources = stack.pop_all()
        stream = self._decoder.stream
        self.rate = self._decoder.rate
        self.length = stream.frames or round(_stated_seconds(container) * self.rate) or None
        self.recording = read_recording(container, stream)

    def _open_container(self, file: PeekedFile, stack: ExitStack) -> Any:
        refuse_lfs_pointer(self.name, file.start)
        if file.has_index_last and not file.seekable():
            # FFmpeg needs the index first, so a pipe or download is copied to a file that can seek.
            with writing(Path(tempfile.gettempdir())):
                copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(file, copy)
                copy.seek(0)
            file = stack.enter_context(PeekedFile(copy))
        try:
            return open_container(file)
        except av.FFmpegError:
            cause = self._read_failure() or "is empty, cut off or not a video"
            raise InputError(f"{self.name} {cause}. Replace or remove it.") from None

    def _read_failure(self) -> str | None:
        if self._file and self._file.failure:
            return f"cannot be read to its end ({self._file.failure.strerror})"
        return None

    def _read(self, start: float, end: float) -> Iterator[SourceFrame]:
        return read_ahead(self._decode(start, end), self.control)

    def _decode(self, start: float, end: float) -> Generator[SourceFrame, None, None]:
        display = Display(self._decoder.stream, self.name, self.control.warn)
        decoded = 0
        has_yielded = False
        with self._resources:
            for time, frame in deinterlaced(self._decoder.frames(start)):
                number = self._decoder.skipped_frames + decoded
                decoded += 1
                self._damage.report(now=time)
                if time >= end:
                    break
                if time >= start:
                    has_yielded = True
                    yield SourceFrame(number, time, display.pixels(frame))
            else:
                self.fault = self._check_length()
        self._damage.report()
        lost = self._damage.lost_frames
        if not decoded:
            self.fault = "has no frame that can be decoded. Replace it."
        elif lost > max(_MAX_LOST_SHARE * (decoded + lost), 1):
            self.fault = f"is damaged: {lost:,} frames could not be decoded. Copy it again."
        elif not has_yielded and not self.fault:
            self.fault = f"has no frame after {start:g} s. Give an earlier start."

    def _check_length(self) -> str | None:
        """Return a fault if the video ended before the duration that its container states."""
        failure = self._read_failure()
        if failure:
            return f"{failure}. Try again."
        stream = self._decoder.stream
        format_name = self._decoder.format_name
        coverage = self._decoder.coverage
        read = coverage.end_times.get(stream.index, 0)
        if format_name == "mov":
            stated = ((stream.start_time or 0) + (stream.duration or 0)) * stream.time_base
        elif format_name == "avi":
            stated = stream.frames * stream.time_base
            # In AVI, later frames take the times of lost ones, so only a hole shows the loss.
            if coverage.largest_hole.size and read < stated - 0.5 / self.rate:
                self._damage.add(coverage.largest_hole.time)
        elif format_name in _FORMATS_WITH_ONE_DURATION:
            stated = _stated_seconds(self._decoder.container)
            read = max(coverage.end_times.values(), default=0)
        else:
            return None  # FFmpeg only estimates the duration of other formats
        if read >= stated - _TOLERANCE_SECONDS - _TOLERANCE_FRAMES / self.rate:
            return None
        return (
            f"is cut off or damaged: only {read:.1f} of its {float(stated):.1f} s could be read. "
            "Copy it again."
        )


def video_tags(path: Path) -> tuple[str | None, dict[str, str]]:
    """Return a video's codec and metadata, or None and no metadata if the file is not a video."""
    try:
        with PeekedFile.open(path) as file, open_container(file) as container:
            codecs = [stream.codec_context for stream in container.streams.video]
            first_codec = next((codec.name for codec in codecs if codec), None)
            return first_codec, dict(container.metadata)
    except av.FFmpegError:
        return None, {}


def _stated_seconds(container: Any) -> float:
    return (container.duration or 0) / av.time_base
