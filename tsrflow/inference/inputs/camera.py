"""Read a camera that is plugged into this machine."""

import itertools
import time
from collections.abc import Generator, Iterator

import cv2

from tsrflow.core.errors import InputError
from tsrflow.inference.inputs.base import DEFAULT_RATE, Control, Source, SourceFrame
from tsrflow.inference.inputs.read_ahead import read_ahead


class Camera(Source):
    """A camera, by OpenCV's number for it. Its driver drops frames that are not fetched in time."""

    is_live = True

    def __init__(self, number: int, control: Control | None = None) -> None:
        super().__init__(f"camera {number}", control)
        self._capture = cv2.VideoCapture(number)
        if not self._capture.isOpened():
            raise InputError(
                f"Camera {number} cannot be opened. Connect it, or give another camera's number."
            )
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
                    return
                elapsed = time.monotonic() - started
                if elapsed >= end:
                    return
                if elapsed >= start:
                    cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, dst=pixels)
                    yield SourceFrame(number, elapsed, pixels)
        finally:
            self._capture.release()
