"""Frames to an MP4 that browsers play, encoded in a thread of its own."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import atomic_file
from tsrflow.inference.loading.runtime import half_the_cores

_TICKS = 90_000  # a second
_BT709, _BT601, _LIMITED_RANGE = 1, 6, 1
_WAITING = 4  # frames, which the encoder works off during a whole search


@contextmanager
def video_writer(path: Path, rate: float, comment: str = "") -> Iterator[Callable[..., None]]:
    """Yield `write(pixels, time=None)`. The file appears, whole, when the block ends well.

    Frames keep the spacing of their times; without one, a frame follows at `rate`.
    """
    pending: deque[Future] = deque()

    def wait(left: int = 0) -> None:
        try:
            while len(pending) > left:
                pending.popleft().result()
        except av.FFmpegError as error:
            raise RunError(f"{path} could not be written ({error.strerror}).") from None

    with atomic_file(path) as scratch, ThreadPoolExecutor(1) as thread:
        encoder = _Encoder(scratch, rate, comment)

        def write(pixels: np.ndarray, time: float | None = None) -> None:
            wait(_WAITING - 1)
            pending.append(thread.submit(encoder.add, pixels, time))

        try:
            yield write
            wait()
            pending.append(thread.submit(encoder.finish))
            wait()
        finally:
            thread.submit(encoder.abandon)


class _Encoder:
    def __init__(self, path: Path, rate: float, comment: str) -> None:
        # With its protocol, or FFmpeg would take a colon in the name for the end of one.
        self._container: Any = av.open(f"file:{path}", "w", "mp4", {"movflags": "+faststart"})
        self._container.metadata["comment"] = comment
        self._stream = self._container.add_stream("h264", Fraction(rate).limit_denominator(1001))
        # The search needs the cores, and with no B-frames a frame's time is its packet's.
        # A fixed quantiser spares x264 the third of its time that it spends on rate control.
        self._stream.options = {"preset": "ultrafast", "qp": "27"}
        context = self._stream.codec_context
        context.pix_fmt, context.time_base = "yuv420p", Fraction(1, _TICKS)
        context.colorspace, context.color_range = _BT601, _LIMITED_RANGE
        context.color_primaries = context.color_trc = _BT709
        context.thread_type, context.thread_count = "FRAME", half_the_cores()
        self._rate = rate
        self._size: tuple[int, int] | None = None
        self._first, self._count, self._tick, self._step = 0.0, 0, -1, round(_TICKS / rate)

    def add(self, pixels: np.ndarray, time: float | None) -> None:
        time = self._count / self._rate if time is None else time
        if self._size is None:
            self._size, self._first = (pixels.shape[1], pixels.shape[0]), time
            self._stream.width, self._stream.height = (side + side % 2 for side in self._size)
        if pixels.shape[1::-1] != self._size:
            pixels = cv2.resize(pixels, self._size)
        if any(odd := [side % 2 for side in self._size]):  # colour is stored for pairs of pixels
            pixels = cv2.copyMakeBorder(pixels, 0, odd[1], 0, odd[0], cv2.BORDER_REPLICATE)
        # OpenCV does this in a seventh of FFmpeg's time, by BT.601's matrix.
        planes = cv2.cvtColor(pixels, cv2.COLOR_RGB2YUV_I420)
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")
        self._tick = max(round((time - self._first) * _TICKS), self._tick + 1)
        frame.pts, frame.time_base, self._count = self._tick, Fraction(1, _TICKS), self._count + 1
        self._mux(frame)

    def _mux(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._step  # it counts for the last frame alone
            self._container.mux(packet)

    def finish(self) -> None:
        self._mux(None)
        self._container.close()

    def abandon(self) -> None:
        with suppress(av.FFmpegError):
            self._container.close()
