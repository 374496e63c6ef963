"""Write a new number on a speed limit, in another typeface.

Nearly all of GTSRB's limits share one typeface, and a network that is trained on them alone reads
an older 60 as 80. Limits that the labels lack, such as 40, teach it to answer "no known sign".
"""

import functools
import re

import cv2
import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.prepare.augmentation.degrade import Rng

_FONTS = (cv2.FONT_HERSHEY_SIMPLEX, cv2.FONT_HERSHEY_DUPLEX)
_USUAL_LIMITS = (5, *range(10, 140, 10))
# The share of retyped signs that get a limit which the model has no class for.
_UNKNOWN_SHARE = 0.25
# The radius of the white field within the red rim, as a share of the sign's side.
_FIELD_RADIUS = 0.34
# The number's width and height as shares of the sign's side, by its count of digits.
_NUMBER_SIZES = {1: (0.24, 0.4), 2: (0.5, 0.38), 3: (0.6, 0.33)}


class Retyper:
    """Replaces the number on crops of speed limits.

    Args:
        labels: The model's classes. Those that are named "speed limit N" take part.
        sign_side: The side, in pixels, of the sign in the centre of every crop.

    Attributes:
        class_ids: The classes whose crops can be retyped.
    """

    def __init__(self, labels: LabelSet, sign_side: float) -> None:
        self._sign_side = sign_side
        # Both lists hold pairs of a limit and its class id.
        self._known: list[tuple[int, int]] = []
        for class_id, label in enumerate(labels):
            match = re.fullmatch(r"speed limit ([0-9]{1,3})", label.name)
            if match:
                self._known.append((int(match[1]), class_id))
        known_limits = {limit for limit, _ in self._known}
        self._unknown = [(n, len(labels)) for n in _USUAL_LIMITS if n not in known_limits]
        self.class_ids = [class_id for _, class_id in self._known]

    def __call__(self, pixels: np.ndarray, rng: Rng) -> tuple[np.ndarray, int]:
        """Write a random limit on a square uint8 crop (S, S, C) of a speed limit.

        Returns:
            The new pixels and their class. An unknown limit gets the id after the last class.
        """
        is_unknown = self._unknown and rng.random() < _UNKNOWN_SHARE
        choices = self._unknown if is_unknown else self._known
        limit, class_id = choices[rng.integers(len(choices))]

        side = len(pixels)
        centre = (side - 1) / 2
        y, x = np.ogrid[:side, :side]
        radius = np.hypot(x - centre, y - centre) / self._sign_side
        # The new number takes the colours of the old one, so it matches the crop's light.
        ink, paper = np.quantile(pixels[radius < 0.8 * _FIELD_RADIUS], (0.03, 0.85), axis=0)
        new_field = paper + self._strokes(limit, side, rng) * (ink - paper)
        opacity = ((_FIELD_RADIUS - radius) / 0.05 + 0.5).clip(0, 1)[..., None]
        blended = pixels + opacity * (new_field - pixels)
        return np.rint(blended).astype(np.uint8), class_id

    def _strokes(self, limit: int, side: int, rng: Rng) -> np.ndarray:
        """Return the number's coverage (side, side, 1), in a random font, size and sharpness."""
        font = int(rng.choice(_FONTS))
        thickness = int(rng.integers(8, 16))
        usual_size = self._sign_side * np.array(_NUMBER_SIZES[len(str(limit))])
        width, height = np.rint(usual_size * rng.uniform(0.88, 1.08, 2)).astype(int)
        top = (side - height) // 2
        left = (side - width) // 2
        strokes = np.zeros((side, side), np.float32)
        strokes[top : top + height, left : left + width] = cv2.resize(
            _glyphs(limit, font, thickness), (width, height), interpolation=cv2.INTER_AREA
        )
        return cv2.GaussianBlur(strokes, (5, 5), rng.uniform(0.3, 1.0))[..., None]


@functools.cache
def _glyphs(number: int, font: int, thickness: int) -> np.ndarray:
    """Render a number large, and return its tightly cropped coverage from 0 to 1."""
    canvas = np.zeros((140, 340), np.uint8)
    for position, digit in enumerate(str(number)):
        origin = 10 + position * (62 + thickness), 115
        cv2.putText(canvas, digit, origin, font, fontScale=3.6, color=255, thickness=thickness)
    x, y, width, height = cv2.boundingRect(canvas)
    return canvas[y : y + height, x : x + width].astype(np.float32) / 255
