"""Read a camera that is plugged into this machine."""

import itertools
import time
from collections.abc import Generator, Iterator

import cv2

from tsrflow.core.errors import InputError
from tsrflow.inference.inputs.base import DEFAULT_RATE, Control, Source, SourceFrame
from tsrflow.inference.inputs.read_ahead import read_ahead

_DRIVER_DEFAULT_WIDTH = 640
_PI_ADVICE = (
    "A Raspberry Pi's camera module cannot be read this way. Pipe it in instead: "
    "rpicam-vid -t 0 -n --inline -o - | tsrflow detect /dev/stdin"
)


class Camera(Source):
    """A camera, by OpenCV's number for it. Its driver drops frames that are not fetched in time.

    Create it on the main thread: on macOS, only that thread can ask the user for permission.

    Args:
        number: The camera's number, from 0.
        control: Where warnings go, and whether to stop.
        resolution: The width and height to ask for. By default the driver chooses, which on Linux
            means 640x480.
    """

    is_live = True

    def __init__(
        self,
        number: int,
        control: Control | None = None,
        resolution: tuple[int, int] | None = None,
    ) -> None:
        super().__init__(f"camera {number}", control)
        self._capture = cv2.VideoCapture(number)
        if not self._capture.isOpened():
            raise InputError(
                f"Camera {number} cannot be opened. Connect it and allow access to it, or give "
                f"another camera's number. {_PI_ADVICE}"
            )
        self._resolution = resolution
        if resolution:
            # Over USB 2, most cameras reach their full rate in HD only with compressed frames.
            self._capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, resolution[0])
            self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, resolution[1])
        rate = self._capture.get(cv2.CAP_PROP_FPS)
        self.rate = rate if 0.01 <= rate <= 1000 else DEFAULT_RATE

    def _read(self, start: float, end: float) -> Iterator[SourceFrame]:
        return read_ahead(self._fetch(start, end), self.control)

    def _fetch(self, start: float, end: float) -> Generator[SourceFrame, None, None]:
        started = time.monotonic()
        try:
            for number in itertools.count():
                is_read, pixels = self._capture.read()
                if not is_read:
                    self.fault = "gives no more frames. Check its cable."
                    if number == 0:  # a Pi's module opens like any camera, and fails only now
                        self.fault = f"gives no frames. Close programs that use it. {_PI_ADVICE}"
                    return
                if number == 0:
                    self._check_resolution(width=pixels.shape[1], height=pixels.shape[0])
                elapsed = time.monotonic() - started
                if elapsed >= end:
                    return
                if elapsed >= start:
                    cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, dst=pixels)
                    yield SourceFrame(number, elapsed, pixels)
        finally:
            self._capture.release()

    def _check_resolution(self, width: int, height: int) -> None:
        """A driver takes the nearest size that the camera has, without saying so."""
        if self._resolution and tuple(self._resolution) != (width, height):
            asked = "x".join(map(str, self._resolution))
            self.control.warn(f"{self.name} does not offer {asked}, and gives {width}x{height}.")
        elif not self._resolution and width <= _DRIVER_DEFAULT_WIDTH:
            self.control.warn(
                f"{self.name} gives {width}x{height}. To find signs that are further away, ask "
                "for more, as with --resolution 1280x720."
            )
