"""What all sources of frames have in common."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import Log
from tsrflow.inference.inputs.pictures import Color, as_pixels

USUAL_RATE = 30.0
Numbered = tuple[int, float, np.ndarray]  # a frame's number, its time in seconds, and RGB pixels


@dataclass
class Control:
    """What the caller of a source decides, and may change while it is read."""

    warn: Log = warnings.warn
    reconnect_seconds: float = 30
    is_stopped: bool = False  # once set, sources end as if they were over


def require_span(start: float, end: float | None) -> None:
    if not 0 <= start < (math.inf if end is None else end):
        raise InputError(
            f"The start is {start} s and the end {end}. Give a start from 0, and a later end."
        )


class Source:
    """Frames, to be read once."""

    is_live = False
    rate = USUAL_RATE
    length: int | None = None  # in frames, as far as it can be told beforehand
    recorded_at: datetime | None = None  # of the first frame, by the camera's clock

    def __init__(self, name: str, control: Control | None = None) -> None:
        self.name, self.control = name, control or Control()
        self.fault: str | None = None  # why frames are missing

    def frames(self, start: float = 0, end: float | None = None) -> Iterator[Numbered]:
        """From `start` up to `end`. Numbers and times count from the source's beginning."""
        require_span(start, end)
        return self._read(start, math.inf if end is None else end)

    def _read(self, start: float, end: float) -> Iterator[Numbered]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[tuple[float, np.ndarray]]:
        return ((time, pixels) for _, time, pixels in self.frames())

    def require_whole(self) -> None:
        """After the frames, so that what could be read is of use."""
        if self.fault and not self.control.is_stopped:
            raise InputError(f"{self.name} {self.fault}")


class GivenFrames(Source):
    """A program's own images, or its pairs of a time and an image."""

    def __init__(self, items: Iterable[Any], rate: float, color: Color) -> None:
        if getattr(items, "ndim", 4) != 4 or not isinstance(items, Iterable):
            raise InputError("This is no video. Give a file, a URL, or a list of images.")
        if not rate > 0:
            raise InputError(f"The rate is {rate}. Give the number of frames a second.")
        super().__init__("frames")
        self._items, self.rate, self._color = items, rate, color

    def _read(self, start: float, end: float) -> Iterator[Numbered]:
        for index, item in enumerate(self._items):
            is_pair = isinstance(item, tuple | list) and len(item) == 2
            time, image = item if is_pair and isinstance(item[0], Real) else (None, item)
            if (time := index / self.rate if time is None else float(time)) >= end:
                return
            if time >= start or not start:  # a program's clock may be below zero
                yield index, time, as_pixels(image, self._color)
