"""Tell the user, once, that the default system ignores a sign that `world` would report."""

import functools
import warnings

import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.process.progress import note
from tsrflow.inference.loading.shipped import shipped_systems
from tsrflow.inference.recognizer import SMALLEST_SIGN, Recognizer

WIDEST_SYSTEM = "world"
_CONFIDENT_SCORE = 0.9  # a hint on a doubtful sign would only annoy
_SAME_SIGN_IOU = 0.3
_MAX_PIXELS = 1_100_000  # a larger picture is checked at this size, so that a check stays quick
# After N pictures, the next N / 4 are not checked. So an hour of video costs about 50 checks.
_GAP_DIVISOR = 4


class IgnoredSignsHint:
    """Runs `world` on a thinning sample of the pictures, until it finds a sign that was ignored.

    Args:
        recognizer: The default system, whose results the user sees.
    """

    def __init__(self, recognizer: Recognizer) -> None:
        self._recognizer = recognizer
        self._pictures = 0
        self._next_check = 1
        self._was_given = False

    @functools.cached_property
    def _widest(self) -> Recognizer:
        return Recognizer(shipped_systems()[WIDEST_SYSTEM], threads=1)

    def check(self, name: object, pixels: np.ndarray) -> None:
        """Count a photo or a video's frame, RGB (H, W, 3), and give the hint if it is due."""
        self._pictures += 1
        if self._was_given or self._pictures < self._next_check:
            return
        self._next_check = self._pictures + 1 + self._pictures // _GAP_DIVISOR
        with warnings.catch_warnings(action="ignore"):  # the user did not ask for this search
            ignored = self._ignored_sign(pixels)
        if ignored:
            self._was_given = True
            note(
                f"{name}: the default system ignores a sign that looks like '{ignored}'. "
                f"Add --model {WIDEST_SYSTEM}, which knows {len(self._widest.names)} signs."
            )

    def _ignored_sign(self, pixels: np.ndarray) -> str | None:
        """Return the class of a sign that `world` is sure of, where the default reports nothing."""
        height, width = pixels.shape[:2]
        min_size = round(SMALLEST_SIGN * max(1, height * width / _MAX_PIXELS) ** 0.5)
        candidates = self._widest.detect(pixels, min_score=_CONFIDENT_SCORE, min_size=min_size)
        if not candidates:
            return None
        reported = np.reshape([sign.box for sign in self._recognizer.detect(pixels)], (-1, 4))
        for sign in candidates:
            if iou(np.array([sign.box]), reported).max(initial=0) < _SAME_SIGN_IOU:
                return sign.name
        return None
