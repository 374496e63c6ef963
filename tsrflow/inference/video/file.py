"""A video that has an end: every frame of it is read."""

import shutil
import tempfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import av

from tsrflow.core.errors import InputError
from tsrflow.core.io.files import refuse_lfs_pointer
from tsrflow.core.io.storage import writing
from tsrflow.inference.inputs.ahead import read_ahead
from tsrflow.inference.inputs.base import Control, Numbered, Source
from tsrflow.inference.inputs.peeking import Peeked
from tsrflow.inference.video.damage import Damage
from tsrflow.inference.video.decoding import Decoder
from tsrflow.inference.video.pixels import Display, deinterlaced

_MAX_SHARE_LOST = 0.1
_SLACK_SECONDS, _SLACK_FRAMES = 0.2, 2
_FIRST_TRUE_YEAR = 1971  # a clock that was never set starts in 1904 or 1970


def open_container(file: Peeked, **options: str) -> Any:
    """With no protocol, so that a playlist in disguise leads to no other file or server."""
    return av.open(
        file, options={"protocol_whitelist": "none", **options}, metadata_errors="replace"
    )


class Video(Source):
    """A path; or a name, and the file or container that is open under it."""

    def __init__(
        self,
        name: Path | str,
        control: Control | None = None,
        file: Peeked | None = None,
        container: Any = None,
    ) -> None:
        super().__init__(str(name), control)
        with ExitStack() as stack:
            self._file = file or (None if container else Peeked.of(Path(name)))
            if self._file:
                stack.enter_context(self._file)
                container = container or self._open(self._file, stack)
            stack.callback(container.close)
            self._damage = Damage(self.name, self.control.warn)
            self._decoder = decoder = Decoder(self.name, container, self._damage)
            decoder.share_work()
            self._closing = stack.pop_all()
        self.rate, stream = decoder.rate, decoder.stream
        self.length = stream.frames or round((container.duration or 0) / 1e6 * self.rate) or None
        self.recorded_at = _recorded_at({**stream.metadata, **container.metadata})

    def _open(self, file: Peeked, stack: ExitStack) -> Any:
        refuse_lfs_pointer(self.name, file.start)
        if file.has_index_last and not file.seekable():
            with writing(Path(tempfile.gettempdir())):
                copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(file, copy)
                copy.seek(0)
            file = stack.enter_context(Peeked(copy))
        try:
            return open_container(file)
        except av.FFmpegError:
            cause = self._read_failure() or "is empty, cut off or not a video"
            raise InputError(f"{self.name} {cause}. Replace or remove it.") from None

    def _read_failure(self) -> str | None:
        failure = self._file and self._file.failure
        return f"cannot be read to its end ({failure.strerror})" if failure else None

    def _read(self, start: float, end: float) -> Iterator[Numbered]:
        return read_ahead(self._decode(start, end), self.control)

    def _decode(self, start: float, end: float) -> Generator[Numbered, None, None]:
        decoder, display, count, given = self._decoder, Display(self._decoder.stream), 0, 0
        with self._closing:
            for count, (time, frame) in enumerate(deinterlaced(decoder.frames(start)), 1):
                self._damage.report(before=time)
                if time >= end:
                    break
                if time >= start:
                    given += 1
                    yield decoder.skipped + count - 1, time, display.pixels(frame)
            else:
                self.fault = self._early_end()
        self._damage.report()
        if (lost := self._damage.lost) > max(_MAX_SHARE_LOST * (count + lost), 1):
            self.fault = f"is damaged: {lost:,} frames could not be decoded. Copy it again."
        if not count:
            self.fault = "gives no frame that can be decoded. Replace it."
        elif not given:
            self.fault = self.fault or f"has no frame after {start:g} s. Give an earlier start."

    def _early_end(self) -> str | None:
        """By the length that the container states. Those that only estimate one cannot tell."""
        if failure := self._read_failure():
            return f"{failure}. Try again."
        decoder, ends = self._decoder, self._decoder.extent.ends
        kind, stream, read = decoder.kind, decoder.stream, ends.get(decoder.stream.index, 0)
        if kind == "mov":
            stated = ((stream.start_time or 0) + (stream.duration or 0)) * stream.time_base
        elif kind == "avi":
            stated, (hole, time) = stream.frames * stream.time_base, decoder.extent.largest_hole
            if hole and read < stated - 0.5 / self.rate:  # its frames close up over lost ones
                self._damage.add(time)
        elif kind in ("matroska", "flv", "asf", "hls", "rtsp"):  # that of their longest stream
            stated, read = (decoder.container.duration or 0) / 1e6, max(ends.values(), default=0)
        else:
            return None
        if read >= stated - _SLACK_SECONDS - _SLACK_FRAMES / self.rate:
            return None
        return (
            f"is cut off or damaged: only {read:.1f} of its {float(stated):.1f} s could be read. "
            "Copy it again."
        )


def video_tags(path: Path) -> tuple[str | None, dict[str, str]]:
    """Its codec and its metadata; nothing for a file that is no video."""
    with suppress(av.FFmpegError), Peeked.of(path) as file, open_container(file) as container:
        codecs = (one.codec_context.name for one in container.streams.video if one.codec_context)
        return next(codecs, None), dict(container.metadata)
    return None, {}


def _recorded_at(tags: Mapping[str, str]) -> datetime | None:
    """Apple's tag first, which outlasts a copy from the phone."""
    known = {key.lower(): value for key, value in tags.items()}
    for key in ("com.apple.quicktime.creationdate", "creation_time"):
        with suppress(KeyError, ValueError):
            if (
                time := datetime.fromisoformat(known[key].partition(";")[0])
            ).year >= _FIRST_TRUE_YEAR:
                return time
    return None
