"""The base class of every source of frames: files, streams, cameras and a program's own images."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import Log
from tsrflow.inference.inputs.pictures import Color, as_pixels
from tsrflow.inference.inputs.recording import Recording

DEFAULT_RATE = 30.0  # frames per second, for a source that does not state its rate


class SourceFrame(NamedTuple):
    """A frame as it is read. Its number and time count from the beginning of the source."""

    number: int
    time: float  # seconds
    pixels: np.ndarray  # RGB (H, W, 3) of uint8


@dataclass
class Control:
    """The settings of a source, which its caller may change while it is being read.

    Attributes:
        warn: Receives messages about damaged frames and lost connections.
        reconnect_seconds: For how long to keep trying to reconnect.
        is_stopped: Once this is set, the source ends as if it had no more frames.
    """

    warn: Log = warnings.warn
    reconnect_seconds: float = 30
    is_stopped: bool = False


def require_span(start: float, end: float | None) -> None:
    """Raise an InputError unless `start` and `end` are a valid span of seconds."""
    if not 0 <= start < (math.inf if end is None else end):
        raise InputError(
            f"The start is {start} s and the end is {end}. "
            "Give a start of 0 or more, and a later end."
        )


class Source:
    """A sequence of frames that can be read once. A subclass implements `_read`.

    Attributes:
        name: What to call it in messages and outputs.
        control: Its settings.
        is_live: Whether it is a camera or stream, whose frames cannot be read again.
        rate: Frames per second.
        length: The number of frames, if that can be estimated beforehand.
        recording: What its metadata says about when it was filmed.
        fault: After reading, why frames are missing. It continues a sentence that starts with
            `name`.
    """

    is_live = False
    rate = DEFAULT_RATE
    length: int | None = None
    recording = Recording()

    def __init__(self, name: str, control: Control | None = None) -> None:
        self.name = name
        self.control = control or Control()
        self.fault: str | None = None

    def frames(self, start: float = 0, end: float | None = None) -> Iterator[SourceFrame]:
        """Yield the frames from `start` up to but not including `end`, both in seconds."""
        require_span(start, end)
        return self._read(start, math.inf if end is None else end)

    def _read(self, start: float, end: float) -> Iterator[SourceFrame]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        """Yield the time and the pixels of every frame."""
        return ((frame.time, frame.pixels) for frame in self.frames())

    def require_whole(self) -> None:
        """Raise an InputError if frames were missing.

        This is a separate step, so that the caller can first save the results of the other frames.
        """
        if self.fault and not self.control.is_stopped:
            raise InputError(f"{self.name} {self.fault}")


class GivenFrames(Source):
    """Frames that a program passes in: images, or pairs of a time and an image."""

    def __init__(self, items: Iterable[Any], rate: float, color: Color) -> None:
        is_single_image = getattr(items, "ndim", 4) != 4
        if is_single_image or not isinstance(items, Iterable):
            raise InputError("This is no video. Give a file, a URL, or a list of images.")
        if not rate > 0:
            raise InputError(f"The rate is {rate}. Give the number of frames per second.")
        super().__init__("frames")
        self.rate = rate
        self._items = items
        self._color = color

    def _read(self, start: float, end: float) -> Iterator[SourceFrame]:
        for number, item in enumerate(self._items):
            if _is_time_and_image(item):
                time, image = float(item[0]), item[1]
            else:
                time, image = number / self.rate, item
            if time >= end:
                return
            if time >= start or start == 0:  # a program's clock may give negative times
                yield SourceFrame(number, time, as_pixels(image, self._color))


def _is_time_and_image(item: object) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], Real)
