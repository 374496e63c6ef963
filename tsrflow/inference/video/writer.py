"""Write frames to an MP4 that browsers can play. They are encoded in a separate thread."""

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
from tsrflow.core.io.storage import AtomicFile, atomic_file
from tsrflow.inference.loading.runtime import half_the_cores

_TICKS_PER_SECOND = 90_000
_MAX_QUEUED_FRAMES = 4  # the encoder catches up on these while a full frame is being searched
# FFmpeg's numbers for these standards.
_BT709 = 1
_BT601 = 6
_LIMITED_RANGE = 1


@contextmanager
def video_writer(
    path: Path, rate: float, comment: str = "", atomic: AtomicFile = atomic_file
) -> Iterator[Callable[..., None]]:
    """Write an H.264 video. The file appears, complete, only if the block ends without an error.

    Args:
        path: The MP4 file.
        rate: Frames per second, for frames that are written without a time.
        comment: Text for the file's metadata.
        atomic: Gives the scratch file, and puts it in place at the end.

    Yields:
        A function `write(pixels, time=None)`, for RGB (H, W, 3) of uint8 and a time in seconds.
        Frames keep the spacing of their times, and are resized to the size of the first.
    """
    pending: deque[Future] = deque()

    def wait(until_pending: int = 0) -> None:
        try:
            while len(pending) > until_pending:
                pending.popleft().result()
        except av.FFmpegError as error:
            raise RunError(f"{path} could not be written ({error.strerror}).") from None

    with atomic(path) as scratch, ThreadPoolExecutor(1) as thread:
        encoder = _Encoder(scratch, rate, comment)

        def write(pixels: np.ndarray, time: float | None = None) -> None:
            wait(until_pending=_MAX_QUEUED_FRAMES - 1)
            pending.append(thread.submit(encoder.add, pixels, time))

        try:
            yield write
            wait()
            pending.append(thread.submit(encoder.finish))
            wait()
        finally:
            thread.submit(encoder.close_quietly)


class _Encoder:
    def __init__(self, path: Path, rate: float, comment: str) -> None:
        # Without `file:`, FFmpeg would take what precedes a colon in the name for a protocol.
        self._container: Any = av.open(f"file:{path}", "w", "mp4", {"movflags": "+faststart"})
        self._container.metadata["comment"] = comment
        self._stream = self._container.add_stream("h264", Fraction(rate).limit_denominator(1001))
        # The fastest preset leaves the cores to the detector. It also has no B-frames, so a frame's
        # time is its packet's. A fixed quantizer saves the third of x264's time for rate control.
        self._stream.options = {"preset": "ultrafast", "qp": "27"}
        context = self._stream.codec_context
        context.pix_fmt = "yuv420p"
        context.time_base = Fraction(1, _TICKS_PER_SECOND)
        context.colorspace = _BT601  # the matrix by which OpenCV converts from RGB
        context.color_range = _LIMITED_RANGE
        context.color_primaries = _BT709
        context.color_trc = _BT709
        context.thread_type = "FRAME"
        context.thread_count = half_the_cores()
        self._rate = rate
        self._size: tuple[int, int] | None = None  # the first frame's width and height
        self._first_time = 0.0
        self._frame_count = 0
        self._last_tick = -1

    def add(self, pixels: np.ndarray, time: float | None) -> None:
        if time is None:
            time = self._frame_count / self._rate
        if self._size is None:
            height, width = pixels.shape[:2]
            self._size = (width, height)
            self._first_time = time
            self._stream.width = width + width % 2
            self._stream.height = height + height % 2
        # OpenCV converts the colours in a seventh of FFmpeg's time.
        planes = cv2.cvtColor(_fit(pixels, *self._size), cv2.COLOR_RGB2YUV_I420)
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")
        tick = round((time - self._first_time) * _TICKS_PER_SECOND)
        self._last_tick = max(tick, self._last_tick + 1)
        frame.pts = self._last_tick
        frame.time_base = Fraction(1, _TICKS_PER_SECOND)
        self._frame_count += 1
        self._encode(frame)

    def finish(self) -> None:
        self._encode(None)  # flushes the encoder
        self._container.close()

    def close_quietly(self) -> None:
        with suppress(av.FFmpegError):
            self._container.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            # Only the last frame's duration matters: the others last until the next one.
            packet.duration = round(_TICKS_PER_SECOND / self._rate)
            self._container.mux(packet)


def _fit(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """Resize a frame, and pad it to even sides, as colour is stored for pairs of pixels."""
    if pixels.shape[:2] != (height, width):
        pixels = cv2.resize(pixels, (width, height))
    if width % 2 or height % 2:
        pixels = cv2.copyMakeBorder(pixels, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    return pixels
