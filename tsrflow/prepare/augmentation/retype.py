"""Write a new number on a speed limit, in another typeface.

Nearly all of GTSRB's limits share one typeface, and a network trained on them alone reads an older
60 as 80. Limits that the labels lack, such as 40, teach it to say that it does not know them.
"""

import functools
import re

import cv2
import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.prepare.augmentation.degrade import Rng

_FONTS = (cv2.FONT_HERSHEY_SIMPLEX, cv2.FONT_HERSHEY_DUPLEX)
_USUAL_LIMITS = (5, *range(10, 140, 10))
_UNKNOWN_SHARE = 0.25
_FIELD_RADIUS = 0.34  # of the sign's side
_SIZES = {1: (0.24, 0.4), 2: (0.5, 0.38), 3: (0.6, 0.33)}  # of the number, by its digits


class Retyper:
    def __init__(self, labels: LabelSet, sign: float) -> None:
        """`sign` is the side, in pixels, of the sign in the middle of every crop."""
        named = {
            c: re.fullmatch(r"speed limit ([0-9]{1,3})", lb.name) for c, lb in enumerate(labels)
        }
        self._known = [(int(found[1]), c) for c, found in named.items() if found]
        taken = {limit for limit, _ in self._known}
        self._unknown = [(limit, len(labels)) for limit in _USUAL_LIMITS if limit not in taken]
        self.class_ids, self._sign = [c for _, c in self._known], sign

    def __call__(self, pixels: np.ndarray, rng: Rng) -> tuple[np.ndarray, int]:
        """New pixels and their class; for an unknown limit, the one after the last."""
        choices = self._unknown if self._unknown and rng.random() < _UNKNOWN_SHARE else self._known
        limit, class_id = choices[rng.integers(len(choices))]
        side, middle = len(pixels), (len(pixels) - 1) / 2
        y, x = np.ogrid[:side, :side]
        radius = np.hypot(x - middle, y - middle) / self._sign
        inner = pixels[radius < 0.8 * _FIELD_RADIUS]
        ink, paper = np.quantile(inner, (0.03, 0.85), axis=0)

        glyphs = _glyphs(limit, int(rng.choice(_FONTS)), int(rng.integers(8, 16)))
        size = np.rint(self._sign * np.array(_SIZES[len(str(limit))]) * rng.uniform(0.88, 1.08, 2))
        width, height = size.astype(int)
        top, left = (side - height) // 2, (side - width) // 2
        strokes = np.zeros((side, side), np.float32)
        strokes[top : top + height, left : left + width] = cv2.resize(
            glyphs, (width, height), interpolation=cv2.INTER_AREA
        )
        strokes = cv2.GaussianBlur(strokes, (5, 5), rng.uniform(0.3, 1.0))[..., None]
        cover = ((_FIELD_RADIUS - radius) / 0.05 + 0.5).clip(0, 1)[..., None]
        mixed = pixels + cover * (paper + strokes * (ink - paper) - pixels)
        return np.rint(mixed).astype(np.uint8), class_id


@functools.cache
def _glyphs(number: int, font: int, thickness: int) -> np.ndarray:
    canvas = np.zeros((140, 340), np.uint8)
    for place, digit in enumerate(str(number)):
        cv2.putText(canvas, digit, (10 + place * (62 + thickness), 115), font, 3.6, 255, thickness)
    x, y, width, height = cv2.boundingRect(canvas)
    return canvas[y : y + height, x : x + width].astype(np.float32) / 255
