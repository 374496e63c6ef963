"""A camera on the network. It is called again when it goes, and its frames do not pile up."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import av

from tsrflow.core.errors import InputError
from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.ahead import read_ahead
from tsrflow.inference.inputs.base import Control, Numbered, Source
from tsrflow.inference.inputs.download import PAUSE_SECONDS, TIMEOUT_SECONDS, Download
from tsrflow.inference.inputs.peeking import Peeked
from tsrflow.inference.video.damage import Damage
from tsrflow.inference.video.decoding import Decoder
from tsrflow.inference.video.file import Video, open_container
from tsrflow.inference.video.pixels import Display, deinterlaced

_MAX_LAG_SECONDS, _MAX_WAITING = 0.5, 4
_SHORT_PROBE = {"analyzeduration": "500000", "fpsprobesize": "0"}
_NETWORK = {"rtsp_transport": "tcp", "protocol_whitelist": "http,https,tcp,tls,crypto"}
_WITHOUT_CLOCK = ("mpjpeg", "mjpeg", "jpeg_pipe")  # FFmpeg makes up 25 frames a second for these
_UNSAID = Damage("", lambda _: None)  # every call begins and ends amid frames that do not decode


class _Call(NamedTuple):
    container: Any
    file: Peeked | None  # unless FFmpeg makes the connection itself
    began: float


class _Arrival(NamedTuple):
    time: float
    due: float  # on the monotonic clock; from then on it ousts an older frame rather than wait
    frame: av.VideoFrame
    display: Display


def open_stream(address: Address, file: Peeked | None, control: Control) -> Source:
    """What states its length is a recording, of which no frame is dropped."""
    try:
        call = _call(address, file)
    except av.FFmpegError as error:  # whose own text holds the whole URL
        cause = "It gives no video" if isinstance(error, av.InvalidDataError) else error.strerror
        raise InputError(f"{address}: {cause}. Check the URL.") from None
    if _is_recording(call.container):
        return Video(str(address), control, file, call.container)
    return Stream(address, call, control)


def _is_recording(container: Any) -> bool:
    is_fragmented = container.format.name.startswith("mov") and not any(
        stream.frames for stream in container.streams.video
    )
    return (container.duration or 0) > 0 and not is_fragmented


def _call(address: Address, file: Peeked | None) -> _Call:
    began = time.monotonic()
    if file:
        with ExitStack() as on_failure:
            container = open_container(on_failure.enter_context(file), **_SHORT_PROBE)
            on_failure.pop_all()
        return _Call(container, file, began)
    url, options = address.url(with_login=True), _NETWORK | _SHORT_PROBE
    container = av.open(url, options=options, timeout=TIMEOUT_SECONDS, metadata_errors="replace")
    return _Call(container, None, began)


class Stream(Source):
    """Times count from the first frame. Numbers count the frames that were not dropped."""

    is_live = True

    def __init__(self, address: Address, call: _Call, control: Control) -> None:
        super().__init__(str(address), control)
        self._address, self._first_call = address, call
        self.rate = Decoder(self.name, call.container, _UNSAID).rate
        self._zero, self._latest = math.inf, -math.inf

    def _read(self, start: float, end: float) -> Iterator[Numbered]:
        arrivals = read_ahead(
            self._arrivals(end), self.control, _MAX_WAITING, lambda one: time.monotonic() > one.due
        )
        for index, one in enumerate(arrivals):
            if one.time >= start:
                yield index, one.time, one.display.pixels(one.frame)

    def _arrivals(self, end: float) -> Generator[_Arrival, None, None]:
        call: _Call | None = self._first_call
        heard = time.monotonic()
        while call:
            before = self._latest
            with ExitStack() as stack:
                if call.file:
                    stack.enter_context(call.file)
                stack.callback(call.container.close)
                for arrival in self._receive(call):
                    if arrival.time >= end:
                        return
                    yield arrival
            if call.file and getattr(call.file.file, "is_complete", False):
                return
            if self._latest > before:
                self.control.warn(f"{self.name} was lost at {self._latest:.1f} s. Reconnecting.")
                heard = time.monotonic()
            call = self._call_again(heard + self.control.reconnect_seconds, end)

    def _receive(self, call: _Call) -> Iterator[_Arrival]:
        with suppress(InputError):  # a camera that is starting up may offer no picture yet
            decoder = Decoder(self.name, call.container, _UNSAID)
            has_clock = decoder.has_times and call.container.format.name not in _WITHOUT_CLOCK
            display, first, joined = Display(decoder.stream), None, 0.0
            for own, frame in deinterlaced(decoder.frames()):
                self._zero = min(self._zero, now := time.monotonic())
                if first is None:
                    first, joined = own, max(now - self._zero, self._latest)
                at = joined + own - first if has_clock else now - self._zero
                due = call.began + own - first + _MAX_LAG_SECONDS if has_clock else 0
                self._latest = max(at, self._latest + 1e-3)
                yield _Arrival(self._latest, due, frame, display)

    def _call_again(self, deadline: float, end: float) -> _Call | None:
        while time.monotonic() < deadline:
            time.sleep(PAUSE_SECONDS)
            if self.control.is_stopped or time.monotonic() - self._zero >= end:
                return None
            with suppress(av.FFmpegError, OSError):
                is_ours = self._first_call.file is not None
                file = Peeked(Download(self._address, self.control)) if is_ours else None
                return _call(self._address, file)
        seconds = self.control.reconnect_seconds
        self.fault = f"gave no frame for {seconds:g} s. Check the camera and the network."
        return None
