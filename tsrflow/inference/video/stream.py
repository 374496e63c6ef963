"""Read a live stream. It reconnects when it is lost, and drops frames rather than fall behind."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import av

from tsrflow.core.errors import InputError
from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.base import Control, Source, SourceFrame
from tsrflow.inference.inputs.http_file import RETRY_SECONDS, TIMEOUT_SECONDS, HttpFile
from tsrflow.inference.inputs.peeking import PeekedFile
from tsrflow.inference.inputs.read_ahead import read_ahead
from tsrflow.inference.video.damage import DamageLog
from tsrflow.inference.video.decoding import Decoder
from tsrflow.inference.video.file import Video, open_container
from tsrflow.inference.video.hls import best_variant
from tsrflow.inference.video.pixels import Display, deinterlaced

_MAX_LAG_SECONDS = 0.5  # a frame that is later than this displaces the oldest one in the queue
_MAX_QUEUED_FRAMES = 4
_MIN_STEP_SECONDS = 1e-3  # between two frames, so that times always rise
# By default, FFmpeg studies a stream for five seconds before it gives the first frame.
_SHORT_PROBE = {"analyzeduration": "500000", "fpsprobesize": "0"}
_NETWORK_OPTIONS = {"rtsp_transport": "tcp", "protocol_whitelist": "http,https,tcp,tls,crypto"}
# These formats have no times, and FFmpeg makes up 25 frames per second for them.
_FORMATS_WITHOUT_CLOCK = ("mpjpeg", "mjpeg", "jpeg_pipe")
# Damage is not reported, because every connection begins and ends with frames that do not decode.
_IGNORED_DAMAGE = DamageLog("", lambda _: None)


class _Connection(NamedTuple):
    container: Any
    file: PeekedFile | None  # the HTTP body, or None if FFmpeg made the connection itself
    opened_at: float  # on the monotonic clock

    def is_ended_by_server(self) -> bool:
        body = self.file.file if self.file else None
        return isinstance(body, HttpFile) and body.is_complete


class _ReceivedFrame(NamedTuple):
    time: float  # seconds since the stream's first frame
    deadline: float  # on the monotonic clock
    frame: av.VideoFrame
    display: Display  # converts it to pixels, which is done only if it is not dropped

    def is_late(self) -> bool:
        return time.monotonic() > self.deadline


def open_stream(address: Address, file: PeekedFile | None, control: Control) -> Source:
    """Open a URL as a live `Stream`, or as a `Video` if it turns out to state its duration.

    Args:
        address: The URL.
        file: Its HTTP body, if that is already open. It is None for RTSP and HLS, to which
            FFmpeg connects by itself.
        control: Where warnings go, and for how long to reconnect.
    """
    try:
        connection = _connect(address, file, control)
    except av.HTTPUnauthorizedError:
        raise InputError(
            f"{address}: The server answers 401 Unauthorized. Check the login. For RTSP and HLS, "
            "the camera must also accept Basic logins or Digest with MD5, and not only SHA-256."
        ) from None
    except (av.FFmpegError, OSError) as error:
        # Not `str(error)`, which holds the whole URL with its password.
        cause = "It gives no video" if isinstance(error, av.InvalidDataError) else error.strerror
        raise InputError(f"{address}: {cause}. Check the URL.") from None
    if _is_recording(connection.container):
        return Video(str(address), control, file, connection.container)
    return Stream(address, connection, control)


def _is_recording(container: Any) -> bool:
    # A live MP4 comes in fragments, and its stated duration is only that of the first.
    is_mp4 = container.format.name.startswith("mov")
    is_fragmented = is_mp4 and not any(stream.frames for stream in container.streams.video)
    return (container.duration or 0) > 0 and not is_fragmented


def _connect(address: Address, file: PeekedFile | None, control: Control) -> _Connection:
    opened_at = time.monotonic()
    if file:
        with ExitStack() as on_failure:
            container = open_container(on_failure.enter_context(file), **_SHORT_PROBE)
            on_failure.pop_all()
    else:
        url = address.url(with_login=True)
        options: dict[str, str] = {}
        if address.scheme != "rtsp":
            url, options = best_variant(address, control)
        container = av.open(
            url,
            options=_NETWORK_OPTIONS | _SHORT_PROBE | options,
            timeout=TIMEOUT_SECONDS,
            metadata_errors="replace",
        )
    return _Connection(container, file, opened_at)


class Stream(Source):
    """A live stream. Times count from its first frame. Dropped frames get no number."""

    is_live = True

    def __init__(self, address: Address, connection: _Connection, control: Control) -> None:
        super().__init__(str(address), control)
        self.rate = Decoder(self.name, connection.container, _IGNORED_DAMAGE).rate
        self._address = address
        self._first_connection = connection
        self._started_at = math.inf  # when the first frame arrived, on the monotonic clock
        self._last_time = -math.inf  # of the last frame

    def _read(self, start: float, end: float) -> Iterator[SourceFrame]:
        queued = read_ahead(
            self._receive_all(end),
            self.control,
            capacity=_MAX_QUEUED_FRAMES,
            is_urgent=_ReceivedFrame.is_late,
        )
        for number, received in enumerate(queued):
            if received.time >= start:
                yield SourceFrame(number, received.time, received.display.pixels(received.frame))

    def _receive_all(self, end: float) -> Generator[_ReceivedFrame, None, None]:
        """Yield the frames of one connection after another."""
        connection: _Connection | None = self._first_connection
        lost_at = time.monotonic()
        while connection:
            time_before = self._last_time
            with ExitStack() as stack:
                if connection.file:
                    stack.enter_context(connection.file)
                stack.callback(connection.container.close)
                for received in self._receive(connection):
                    if received.time >= end:
                        return
                    yield received
            if connection.is_ended_by_server():
                return
            # A connection that gave no frame does not extend the time for reconnecting.
            if self._last_time > time_before:
                self.control.warn(f"{self.name} was lost at {self._last_time:.1f} s. Reconnecting.")
                lost_at = time.monotonic()
            connection = self._reconnect(lost_at + self.control.reconnect_seconds, end)

    def _receive(self, connection: _Connection) -> Iterator[_ReceivedFrame]:
        """Yield the frames of one connection, with times that continue from the last one's."""
        with suppress(InputError):  # a camera that is starting up may offer no picture yet
            decoder = Decoder(self.name, connection.container, _IGNORED_DAMAGE)
            display = Display(decoder.stream, self.name, self.control.warn)
            format_name = connection.container.format.name
            has_clock = decoder.has_timestamps and format_name not in _FORMATS_WITHOUT_CLOCK
            first_timestamp = None
            joined_at = 0.0  # the stream's time at this connection's first frame
            for timestamp, frame in deinterlaced(decoder.frames()):
                now = time.monotonic()
                self._started_at = min(self._started_at, now)
                if first_timestamp is None:
                    first_timestamp = timestamp
                    joined_at = max(now - self._started_at, self._last_time)
                if has_clock:
                    elapsed = timestamp - first_timestamp
                    frame_time = joined_at + elapsed
                    deadline = connection.opened_at + elapsed + _MAX_LAG_SECONDS
                else:
                    frame_time = now - self._started_at
                    deadline = 0  # its lag cannot be told, so it never waits
                self._last_time = max(frame_time, self._last_time + _MIN_STEP_SECONDS)
                yield _ReceivedFrame(self._last_time, deadline, frame, display)

    def _reconnect(self, deadline: float, end: float) -> _Connection | None:
        while time.monotonic() < deadline:
            time.sleep(RETRY_SECONDS)
            if self.control.is_stopped or time.monotonic() - self._started_at >= end:
                return None
            with suppress(av.FFmpegError, OSError):
                file = None
                if self._first_connection.file is not None:
                    file = PeekedFile(HttpFile(self._address, self.control))
                return _connect(self._address, file, self.control)
        seconds = self.control.reconnect_seconds
        self.fault = f"gave no frame for {seconds:g} s. Check the camera and the network."
        return None
