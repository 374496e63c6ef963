"""Convert a decoded frame to what a player shows: deinterlaced, upright, in square SDR pixels."""

import functools
import struct
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
import cv2
import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.orientation import Orientation
from tsrflow.core.process.hardware import usable_cores
from tsrflow.core.process.progress import Log
from tsrflow.inference.video.colours import RgbConverter
from tsrflow.inference.video.decoding import Timed

# The two transfer curves of HDR, as ITU-T H.273 numbers them.
_PQ = 16
_HLG = 18
_REFERENCE_WHITE_NITS = 203  # the brightness of white paper in HDR video
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)
_MIN_STRETCH = 1.01  # a pixel aspect ratio nearer to 1 comes from rounding a frame's size
_MAX_STRETCH = 4  # a larger one is a mistake in the file


def deinterlaced(frames: Iterable[Timed]) -> Iterator[Timed]:
    """Yield one progressive frame per input frame, so that moving edges do not look like combs."""
    deinterlacer = None
    for time, frame in frames:
        if deinterlacer and deinterlacer.layout != _layout(frame):
            yield from deinterlacer.flush()
            deinterlacer = None
        if not deinterlacer and frame.interlaced_frame:
            deinterlacer = _Deinterlacer(frame)
        if deinterlacer:
            yield from deinterlacer.push(time, frame)
        else:
            yield time, frame
    if deinterlacer:
        yield from deinterlacer.flush()


class _Deinterlacer:
    """FFmpeg's bwdif filter, for frames of one size and pixel format. Its output lags its input."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.layout = _layout(first)
        self._times: deque[float] = deque()  # of the frames that are still in the filter
        self._graph = av.filter.Graph()
        self._graph.threads = usable_cores()
        source = self._graph.add_buffer(None, *self.layout, time_base=Fraction(1, 1000))
        bwdif = self._graph.add("bwdif", "mode=send_frame:deint=interlaced")
        self._graph.link_nodes(source, bwdif, self._graph.add("buffersink")).configure()

    def push(self, time: float, frame: av.VideoFrame) -> Iterator[Timed]:
        self._times.append(time)
        self._graph.vpush(frame)
        return self._finished_frames()

    def flush(self) -> Iterator[Timed]:
        self._graph.vpush(None)
        return self._finished_frames()

    def _finished_frames(self) -> Iterator[Timed]:
        while self._times:
            try:
                frame = self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            yield self._times.popleft(), frame


def _layout(frame: av.VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name


class Display:
    """Converts the frames of one video stream to RGB pixels."""

    def __init__(self, stream: av.VideoStream, name: str, warn: Log) -> None:
        self._name = name
        stretch = float(stream.sample_aspect_ratio or 1)
        is_plausible = _MIN_STRETCH < max(stretch, 1 / stretch) <= _MAX_STRETCH
        self._stretch = stretch if is_plausible else 1
        self._to_rgb = RgbConverter(lambda problem: warn(f"{name} {problem}"))
        self._orientation: Orientation | None = None  # the first frame gives it

    def pixels(self, frame: av.VideoFrame) -> np.ndarray:
        """Return upright RGB uint8 pixels of shape (H, W, 3), which the caller may draw on."""
        width = max(round(frame.width * self._stretch), 1)
        try:
            pixels = self._to_rgb(frame, width)
        except av.FFmpegError:
            raise InputError(
                f"{self._name} has pixels ({frame.format.name}) that cannot be converted to RGB. "
                "Encode it again as yuv420p."
            ) from None
        if frame.color_trc in (_PQ, _HLG):
            pixels = _tone_mapped(pixels, frame.color_trc)
        if self._orientation is None:
            self._orientation = _orientation(frame)
        return np.ascontiguousarray(self._orientation.apply(pixels))


def _orientation(frame: av.VideoFrame) -> Orientation:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if not matrix:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))  # the start of a 3 x 3 matrix
    return Orientation.from_matrix(a, b, c, d)


def _tone_mapped(pixels: np.ndarray, curve: int) -> np.ndarray:
    """Convert HDR pixels in BT.2020 colours to SDR pixels in BT.709 colours."""
    light = cv2.transform(cv2.LUT(pixels, _squared_sdr_values(curve)), _BT2020_TO_BT709)
    return cv2.convertScaleAbs(cv2.sqrt(cv2.max(light, 0)), alpha=255)


@functools.cache
def _squared_sdr_values(curve: int) -> np.ndarray:
    """Return the square of the SDR value of each of the 256 HDR values.

    Squares are near enough to linear light for mixing colours, and a square root undoes them fast.
    """
    signal = np.linspace(0, 1, 256)
    if curve == _PQ:  # the constants of both curves are those of ITU-R BT.2100
        power = signal ** (1 / 78.84375)
        ratio = np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)
        nits = 10_000 * ratio ** (1 / 0.1593017578125)
    else:
        bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        nits = 1000 * np.where(signal <= 0.5, signal**2 / 3, bright) ** 1.2
    light = nits / _REFERENCE_WHITE_NITS
    light = np.where(light < 0.5, light, 0.5 + 0.5 * np.tanh(2 * light - 1))  # highlights stay < 1
    return (light ** (2 / 2.4)).astype(np.float32)
