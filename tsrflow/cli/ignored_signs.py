"""Tell the user, once, that the default system ignores a sign that `world` would report."""

import functools
from collections.abc import Sequence

import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.process.progress import note
from tsrflow.inference.loading.shipped import shipped_systems
from tsrflow.inference.recognizer import SMALLEST_SIGN, Recognizer
from tsrflow.inference.results import Detection

WIDEST_SYSTEM = "world"
_CONFIDENT_SCORE = 0.9  # a hint on a doubtful sign would only annoy
_SAME_SIGN_IOU = 0.3
_MAX_PIXELS = 1_100_000  # a larger picture is checked at this size, so that a check stays quick
# The pictures 1, 2, 4, 8 and so on are checked, and later one in this many.
_MAX_GAP = 512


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

    def check(self, name: object, pixels: np.ndarray, signs: Sequence[Detection]) -> None:
        """Count a photo or a video's frame, and give the hint if it is due.

        Args:
            name: What to call the input in the hint.
            pixels: RGB (H, W, 3) of uint8.
            signs: What the default system has reported in it.
        """
        self._pictures += 1
        if self._was_given or self._pictures < self._next_check:
            return
        self._next_check = self._pictures + min(self._pictures, _MAX_GAP)
        ignored = self._ignored_sign(pixels, signs)
        if ignored:
            self._was_given = True
            note(
                f"{name}: the default system ignores a sign that looks like '{ignored}'. "
                f"Add --model {WIDEST_SYSTEM}, which knows {len(self._widest.names)} signs."
            )

    def _ignored_sign(self, pixels: np.ndarray, signs: Sequence[Detection]) -> str | None:
        """Return the class of a sign that `world` is sure of, where the default reports nothing."""
        height, width = pixels.shape[:2]
        min_size = round(SMALLEST_SIGN * max(1, height * width / _MAX_PIXELS) ** 0.5)
        candidates = self._widest.detect(pixels, min_score=_CONFIDENT_SCORE, min_size=min_size)
        candidates = _apart_from(candidates, signs)
        if candidates:
            # The user's flags, or a video's shortcuts, may have hidden a sign that it does know.
            candidates = _apart_from(candidates, self._recognizer.detect(pixels))
        return candidates[0].name if candidates else None


def _apart_from(signs: Sequence[Detection], others: Sequence[Detection]) -> list[Detection]:
    boxes = np.reshape([other.box for other in others], (-1, 4))
    return [
        sign for sign in signs if iou(np.array([sign.box]), boxes).max(initial=0) < _SAME_SIGN_IOU
    ]
