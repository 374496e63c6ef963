"""What the Python API returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Guess:
    class_id: int
    name: str
    score: float


@dataclass(frozen=True)
class Classification(Guess):
    """The likeliest known class. A low score means that the crop may be no known sign."""

    top: tuple[Guess, ...]  # the five likeliest, this one first


@dataclass(frozen=True)
class Detection:
    box: tuple[float, float, float, float]  # x1, y1, x2, y2 in pixels of the upright image
    class_id: int
    name: str
    category: str
    score: float  # the calibrated chance that box and class are right
    track: int | None = None  # one number for each physical sign of a video


@dataclass(frozen=True)
class PassedSign:
    """One track, once it has ended. Its class is the vote of all its frames."""

    track: int
    class_id: int
    name: str
    category: str
    score: float
    first_time: float  # seconds
    last_time: float
    first_frame: int
    last_frame: int
    frames: int  # in which it was seen


@dataclass(frozen=True)
class Frame:
    index: int
    time: float  # seconds from the start
    pixels: np.ndarray  # RGB
    detections: list[Detection]
    passed: list[PassedSign]  # the tracks that ended about now; the last frame ends them all
