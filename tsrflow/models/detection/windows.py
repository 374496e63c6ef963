"""What the two sliding-window detectors share: window sizes, training patches, and boxes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, merge_overlaps, sides
from tsrflow.inference.detectors.pyramid import pyramid, resized, scales_between
from tsrflow.models.detection.base import CropSet, TrainingData
from tsrflow.models.detection.crops import rotation
from tsrflow.prepare.augmentation.degrade import Rng, degrade, dim

SIGN_HEIGHT = 18  # within every window
_MAX_UPSCALE = 1.5
_SAME_SIGN_IOU = 0.5
_MAX_WINDOWS, _MAX_SIGNS = 1500, 96
_OWN_SHARE = 0.4  # of the positives, where signs are borrowed too


class Hits(NamedTuple):
    """Accepted windows in one image."""

    x: np.ndarray
    y: np.ndarray
    scores: np.ndarray


class Window(NamedTuple):
    width: int
    height: int
    margin: int  # between the sign and each edge

    @classmethod
    def around(cls, signs: CropSet, margin: int) -> "Window":
        """A window with the usual proportions of `signs`."""
        lengths = sides(signs.boxes())
        aspect = np.median(lengths[:, 0] / lengths[:, 1]).clip(0.4, 2.5) if signs else 1
        return cls(round(SIGN_HEIGHT * aspect) + 2 * margin, SIGN_HEIGHT + 2 * margin, margin)

    def boxes(self, hits: Hits) -> np.ndarray:
        inner = [self.margin, self.margin, self.width - self.margin, self.height - self.margin]
        return np.stack([hits.x, hits.y] * 2, axis=1) + np.array(inner, float)

    def cut(self, level: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(N, height, width) from the given corners."""
        return np.lib.stride_tricks.sliding_window_view(level, (self.height, self.width))[y, x]


def largest_scale(lesson: TrainingData) -> float:
    """The scale at which all but the smallest 3 % of the training signs fill a window."""
    return min(
        SIGN_HEIGHT / float(np.quantile(sides(lesson.signs.boxes())[:, 1], 0.03)), _MAX_UPSCALE
    )


def levels(
    grey: np.ndarray, largest: float, step: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A pyramid from `largest`, down to where one window fills the image."""
    return pyramid(grey, scales_between(largest, 1.5 * SIGN_HEIGHT / min(grey.shape), step))


def to_grey(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def sign_patches(
    lesson: TrainingData,
    class_ids: Sequence[int],
    window: Window,
    step: float,
    count: int,
    rng: Rng,
) -> np.ndarray:
    """Grey (count, height, width): signs about as far off centre and scale as a scan meets them.

    Nearly half of them are dimmed or degraded.
    """
    own, borrowed = lesson.signs.of(class_ids), lesson.borrowed.of(class_ids)
    size = np.array(window[:2])
    patches = np.empty((count, window.height, window.width), np.uint8)
    for patch in patches:
        source = own if own and (not borrowed or rng.random() < _OWN_SHARE) else borrowed
        pixels, box = source.draw(rng, balanced=rng.random() < 0.5)
        scale = SIGN_HEIGHT / sides(box)[1] * step ** rng.uniform(-0.55, 0.55)
        # Degraded at up to twice the window's scale: cheap, and as a pyramid would blur it.
        before = min(1, rng.uniform(1, 2) * scale)
        small = resized(
            pixels, *np.maximum(np.multiply(pixels.shape[1::-1], before), 2).astype(int)
        )
        factors = np.divide(small.shape[1::-1], pixels.shape[1::-1])
        kind = rng.random()
        if kind < 0.3:
            small = dim(small, rng)
        elif kind < 0.45:
            small = degrade(small, rng, sides(box)[1] * before)
        turn = rotation(rng.normal(0, 3))
        linear = turn * (scale * np.array([(-1) ** rng.integers(2), 1]) / factors)
        shift = (size - 1) / 2 + rng.uniform(-0.7, 0.7, 2) - linear @ (centres(box) * factors - 0.5)
        matrix = np.column_stack([linear, shift])
        patch[...] = cv2.warpAffine(
            to_grey(small), matrix, window[:2], None, cv2.INTER_LINEAR, cv2.BORDER_REFLECT
        )
    return patches


def pool_windows(boxes: np.ndarray, strengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Merge the windows on each sign: boxes, scores that grow with their support, and indices."""
    best = np.argsort(-strengths, kind="stable")[:_MAX_WINDOWS]
    merged, kept, support = merge_overlaps(boxes[best], strengths[best], _SAME_SIGN_IOU, _MAX_SIGNS)
    order = np.argsort(-support, kind="stable")
    return merged[order], (support / (support + 3))[order], best[kept][order]
