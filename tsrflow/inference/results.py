"""The results of the Python API. They are frozen dataclasses, and each has a `to_dict()`."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np


class _Result:
    def to_dict(self) -> dict[str, Any]:
        """Return the fields, except for pixels, as plain values that `json.dumps` accepts."""
        names = [entry.name for entry in fields(self)]  # type: ignore[arg-type]
        return {name: _plain(getattr(self, name)) for name in names if name != "pixels"}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, _Result):
        return value.to_dict()
    return value


@dataclass(frozen=True)
class Guess(_Result):
    """One class that a crop may show.

    Attributes:
        class_id: The class's position in `Recognizer.names`.
        name: The class's name.
        score: The probability of this class, from 0 to 1.
        code: Mapillary's name for the sign, such as `regulatory--stop`, or None if it is unknown.
    """

    class_id: int
    name: str
    score: float
    code: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Classification(Guess):
    """The most likely class of a crop. A low score means that it may show no known sign.

    Attributes:
        top: The five most likely classes, starting with this one.
    """

    top: tuple[Guess, ...]


@dataclass(frozen=True)
class Detection(_Result):
    """One sign in one image or frame.

    Attributes:
        box: x1, y1, x2, y2 in pixels of the upright image.
        class_id: The class's position in `Recognizer.names`.
        name: The class's name.
        category: The class's family, such as `prohibitory`, `danger` or `mandatory`.
        score: The calibrated probability that both the box and the class are correct.
        track: In a video, a number that is the same for all detections of one physical sign.
        code: Mapillary's name for the sign, such as `regulatory--stop`, or None if it is unknown.
    """

    box: tuple[float, float, float, float]
    class_id: int
    name: str
    category: str
    score: float
    track: int | None = None
    code: str | None = None


@dataclass(frozen=True)
class PassedSign(_Result):
    """One physical sign of a video, reported once its track has ended.

    Attributes:
        track: The number that its detections have.
        class_id: The class that won the vote of all its frames.
        name: That class's name.
        category: That class's family.
        score: The best score of a detection with that class.
        first_time: When it was first seen, in seconds from the start of the video.
        last_time: When it was last seen.
        first_frame: The number of the frame in which it was first seen.
        last_frame: The number of the frame in which it was last seen.
        frames: In how many frames it reached the threshold.
        code: Mapillary's name for the sign, or None if it is unknown.
    """

    track: int
    class_id: int
    name: str
    category: str
    score: float
    first_time: float
    last_time: float
    first_frame: int
    last_frame: int
    frames: int
    code: str | None = None


@dataclass(frozen=True)
class Frame(_Result):
    """One frame of a video, with its signs.

    Attributes:
        index: The frame's number, from 0.
        time: Seconds from the start of the video.
        pixels: RGB (H, W, 3) of uint8, whatever the order of the input's channels was.
        detections: The signs in this frame, each with its `track`.
        passed: The signs whose tracks ended at about this time. The last frame ends all tracks.
    """

    index: int
    time: float
    pixels: np.ndarray
    detections: list[Detection]
    passed: list[PassedSign]


def of_classes(frame: Frame, class_ids: Collection[int]) -> Frame:
    """Return a copy of a frame that lists only the signs of these classes."""
    return replace(
        frame,
        detections=[sign for sign in frame.detections if sign.class_id in class_ids],
        passed=[sign for sign in frame.passed if sign.class_id in class_ids],
    )
