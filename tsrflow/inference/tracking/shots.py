"""Whether a frame goes on from the one before it: smoothly, after a leap, or after a cut."""

import itertools
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

_SKETCH_SIZE, _SHIFT = (64, 36), (8, 4)  # by how much of that the camera may have turned
# Of sketches: neighbouring frames of a drive correlate above 0.95, and two places near 0.2.
_SAME_SHOT, _SAME_STEADY_SHOT, _SMOOTH, _STEADY = 0.45, 0.75, 0.8, 0.95
_LEAP_SECONDS = 0.4
_REMEMBERED = 3  # frames, so that a shot goes on after a flash or a wiper
_BLANK = 0.003


class Step(NamedTuple):
    shot: int = 0  # no sign is in two shots
    is_leap: bool = False  # too much has changed to expect a sign where it was


class _Seen(NamedTuple):
    sketch: np.ndarray
    shot: int
    is_steady: bool  # it was much like the frame before it


class Shots:
    def __init__(self, is_time_lapse: bool = False) -> None:
        self._is_time_lapse, self._numbers, self._time = is_time_lapse, itertools.count(), -np.inf
        self._recent: deque[_Seen] = deque(maxlen=_REMEMBERED)

    def step(self, time: float, pixels: np.ndarray) -> Step:
        """For each frame in turn. The first one is a leap."""
        sketch, likenesses = _sketch(pixels), list[float]()
        for earlier in self._recent:
            likenesses.append(_likeness(earlier.sketch, sketch))
            if likenesses[-1] >= _SMOOTH:
                break
        is_late = self._is_time_lapse or time - self._time >= _LEAP_SECONDS
        # From a steady view, only a cut leads that far in one frame's time.
        fitting = [
            (likeness, earlier.shot)
            for likeness, earlier in zip(likenesses, self._recent, strict=False)
            if likeness >= (_SAME_STEADY_SHOT if earlier.is_steady and not is_late else _SAME_SHOT)
        ]
        shot, last = max(fitting)[1] if fitting else next(self._numbers), [*likenesses, 0][0]
        self._recent.appendleft(_Seen(sketch, shot, last >= _STEADY))
        self._time = time
        return Step(shot, is_late or last < _SMOOTH)


def _sketch(pixels: np.ndarray) -> np.ndarray:
    """Outlines, whatever the exposure. Plain thumbnails are all alike: sky above, road below."""
    # By a whole factor, for which OpenCV averages several times as fast.
    sampled = cv2.resize(
        pixels, [4 * side for side in _SKETCH_SIZE], interpolation=cv2.INTER_NEAREST
    )
    green = cv2.extractChannel(sampled, 1)
    light = np.log(cv2.resize(green, _SKETCH_SIZE, interpolation=cv2.INTER_AREA) + np.float32(16))
    detail = cv2.GaussianBlur(light, (0, 0), 0.7) - cv2.GaussianBlur(light, (0, 0), 3)
    return detail.clip(-0.1, 0.1)


def _likeness(earlier: np.ndarray, later: np.ndarray) -> float:
    (x, y), blanks = _SHIFT, sum(sketch.std() < _BLANK for sketch in (earlier, later))
    if blanks:
        return float(blanks == 2)
    # Whole too, as all that there is to see may lie at the rim.
    parts = later, later[y:-y, x:-x]
    return max(float(cv2.matchTemplate(earlier, one, cv2.TM_CCORR_NORMED).max()) for one in parts)
