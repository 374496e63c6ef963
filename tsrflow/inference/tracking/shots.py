"""Tell how a frame follows the one before it: smoothly, after a jump, or after a cut.

A shot is a run of frames between two cuts. A jump is a change within a shot, as in a time-lapse,
that is too large to expect a sign where it just was.
"""

import itertools
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

_THUMBNAIL_SIZE = (64, 36)
_MAX_SHIFT = (8, 4)  # in pixels of a thumbnail: how far the camera may have turned
_BLANK_DEVIATION = 0.003  # a thumbnail with a smaller standard deviation shows nothing
# Thresholds on the correlation of two thumbnails. It is above 0.95 for neighbouring frames of a
# drive, and near 0.2 for two different places.
_SAME_SHOT = 0.45
_SAME_STEADY_SHOT = 0.75  # replaces _SAME_SHOT where the earlier frame was steady
_SMOOTH = 0.8  # below this, the transition is a jump
_STEADY = 0.95
JUMP_SECONDS = 0.4  # frames this far apart are a jump, whatever they show
_REMEMBERED_FRAMES = 3  # so that a shot continues after a flash or a windscreen wiper


class Transition(NamedTuple):
    """How a frame follows the one before it."""

    shot: int = 0  # the number of the frame's shot; no track spans two shots
    is_jump: bool = False


class _EarlierFrame(NamedTuple):
    thumbnail: np.ndarray
    shot: int
    is_steady: bool  # whether it was nearly the same as the frame before it


class ShotDetector:
    """Compares each frame of a video with the last few. In a time-lapse, every frame is a jump."""

    def __init__(self, is_time_lapse: bool = False) -> None:
        self._is_time_lapse = is_time_lapse
        self._shot_numbers = itertools.count()
        self._last_time = -np.inf
        self._recent: deque[_EarlierFrame] = deque(maxlen=_REMEMBERED_FRAMES)  # newest first

    def transition(self, time: float, pixels: np.ndarray) -> Transition:
        """Take the next frame, RGB (H, W, 3) at `time` seconds. The first frame is a jump."""
        thumbnail = _edge_thumbnail(pixels)
        is_late = self._is_time_lapse or time - self._last_time >= JUMP_SECONDS
        correlations = []
        candidates = []  # the shots that this frame may continue, each with its correlation
        for earlier in self._recent:
            correlation = _correlation(earlier.thumbnail, thumbnail)
            correlations.append(correlation)
            # From a steady view, only a cut changes the picture much within one frame's time.
            needed = _SAME_STEADY_SHOT if earlier.is_steady and not is_late else _SAME_SHOT
            if correlation >= needed:
                candidates.append((correlation, earlier.shot))
            if correlation >= _SMOOTH:
                break
        if candidates:
            _, shot = max(candidates)
        else:
            shot = next(self._shot_numbers)
        with_previous = correlations[0] if correlations else 0
        self._recent.appendleft(_EarlierFrame(thumbnail, shot, is_steady=with_previous >= _STEADY))
        self._last_time = time
        return Transition(shot, is_jump=is_late or with_previous < _SMOOTH)


def _edge_thumbnail(pixels: np.ndarray) -> np.ndarray:
    """Return a thumbnail of the frame's edges, which does not depend on the exposure.

    Plain thumbnails of roads all look the same: sky above, and asphalt below.
    """
    # First to a whole multiple of the size, from which OpenCV averages several times as fast.
    multiple = [4 * side for side in _THUMBNAIL_SIZE]
    sampled = cv2.resize(pixels, multiple, interpolation=cv2.INTER_NEAREST)
    green = cv2.extractChannel(sampled, 1)
    small = cv2.resize(green, _THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA)
    light = np.log(small + np.float32(16))
    edges = cv2.GaussianBlur(light, (0, 0), 0.7) - cv2.GaussianBlur(light, (0, 0), 3)
    return edges.clip(-0.1, 0.1)


def _correlation(earlier: np.ndarray, later: np.ndarray) -> float:
    """Return the highest correlation of two thumbnails over the shifts that are allowed."""
    is_blank = [thumbnail.std() < _BLANK_DEVIATION for thumbnail in (earlier, later)]
    if any(is_blank):
        return float(all(is_blank))
    x, y = _MAX_SHIFT
    # The whole thumbnail is compared too, since everything visible may lie at its edge.
    templates = (later, later[y:-y, x:-x])
    return max(
        float(cv2.matchTemplate(earlier, template, cv2.TM_CCORR_NORMED).max())
        for template in templates
    )
