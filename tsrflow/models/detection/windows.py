"""What the sliding-window detectors share: their windows, pyramid, training patches and boxes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, merge_overlaps, sides
from tsrflow.core.imaging.pyramid import pyramid, resized, scales_between
from tsrflow.datasets.store import Crop
from tsrflow.models.detection.base import CropSet, TrainingData
from tsrflow.models.detection.crops import rotation
from tsrflow.prepare.augmentation.degrade import Rng, degrade, dim

# The height in pixels of the sign that a window frames. The pyramid brings other signs to it.
SIGN_HEIGHT = 18
# The pyramid never enlarges an image by more than this.
_MAX_UPSCALE = 1.5
# Windows that overlap by more than this are on the same sign.
_SAME_SIGN_IOU = 0.5
# These two bound the time that merging takes in a cluttered frame.
_MAX_WINDOWS = 1500
_MAX_MERGED_BOXES = 96
# The share of positives that come from the training scenes, if there are auxiliary signs too.
_OWN_SHARE = 0.4

# One level of a pyramid (H, W), and the factors (4,) that scale its boxes to the image.
Level = tuple[np.ndarray, np.ndarray]


class Hits(NamedTuple):
    """The windows that a search accepts in one level: their top left corners and scores, (N,)."""

    x: np.ndarray
    y: np.ndarray
    scores: np.ndarray

    @classmethod
    def empty(cls) -> "Hits":
        return cls(np.empty(0, int), np.empty(0, int), np.empty(0, np.float32))


class Window(NamedTuple):
    """A sliding window's size, and the margin between the sign and each edge, in pixels."""

    width: int
    height: int
    margin: int

    @classmethod
    def around(cls, signs: CropSet, margin: int) -> "Window":
        """Return a window with the median aspect ratio of `signs`, or a square if there is none."""
        aspect = 1
        if signs:
            widths, heights = sides(signs.boxes()).T
            aspect = np.median(widths / heights).clip(0.4, 2.5)
        return cls(round(SIGN_HEIGHT * aspect) + 2 * margin, SIGN_HEIGHT + 2 * margin, margin)

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self.width, self.height

    def boxes(self, hits: Hits) -> np.ndarray:
        """Return the boxes (N, 4) of the signs that these windows frame, in the level's pixels."""
        inner = [self.margin, self.margin, self.width - self.margin, self.height - self.margin]
        return np.stack([hits.x, hits.y, hits.x, hits.y], axis=1) + np.array(inner, float)

    def cut(self, level: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the contents (N, height, width) of the windows with these top left corners."""
        return np.lib.stride_tricks.sliding_window_view(level, (self.height, self.width))[y, x]


def largest_scale(data: TrainingData) -> float:
    """Return the scale at which all but the smallest 3 % of the training signs fill a window."""
    heights = sides(data.signs.boxes())[:, 1]
    return min(SIGN_HEIGHT / float(np.quantile(heights, 0.03)), _MAX_UPSCALE)


def levels(grey: np.ndarray, largest: float, step: float) -> Iterator[Level]:
    """Yield a pyramid that shrinks by `step` from the scale `largest` until a window fills it."""
    smallest = 1.5 * SIGN_HEIGHT / min(grey.shape)
    return pyramid(grey, scales_between(largest, smallest, step))


def to_grey(image: np.ndarray) -> np.ndarray:
    """Convert RGB pixels (H, W, 3) to grey (H, W)."""
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def sign_patches(
    data: TrainingData,
    class_ids: Sequence[int],
    window: Window,
    step: float,
    count: int,
    rng: Rng,
) -> np.ndarray:
    """Make positives for a sliding-window detector.

    Args:
        data: Its own signs and its auxiliary signs are both used.
        class_ids: The classes to sample from.
        window: The detector's window.
        step: The factor between the pyramid's levels.
        count: The number of patches.
        rng: The source of the random choices.

    Returns:
        Grey uint8 patches, (count, height, width). Nearly half are dimmed or degraded.
    """
    own = data.signs.of(class_ids)
    auxiliary = data.auxiliary_signs.of(class_ids)
    patches = np.empty((count, window.height, window.width), np.uint8)
    for patch in patches:
        is_own = own and (not auxiliary or rng.random() < _OWN_SHARE)
        source = own if is_own else auxiliary
        crop = source.sample(rng, balanced=rng.random() < 0.5)
        patch[...] = _jittered_patch(crop, window, step, rng)
    return patches


def _jittered_patch(crop: Crop, window: Window, step: float, rng: Rng) -> np.ndarray:
    """Fit a sign into the window, about as far off centre and scale as a search would meet it."""
    pixels, box = crop
    height = sides(box)[1]
    scale = SIGN_HEIGHT / height * step ** rng.uniform(-0.55, 0.55)

    # The sign is degraded at up to twice the window's scale. That is cheap, and the final warp
    # then smooths the result as a pyramid would.
    prescale = min(1, rng.uniform(1, 2) * scale)
    crop_size = pixels.shape[1::-1]
    small = resized(pixels, *np.maximum(np.multiply(crop_size, prescale), 2).astype(int))
    factors = np.divide(small.shape[1::-1], crop_size)
    kind = rng.random()
    if kind < 0.3:
        small = dim(small, rng)
    elif kind < 0.45:
        small = degrade(small, rng, height * prescale)

    turn = rotation(rng.normal(0, 3))
    flip = (-1) ** rng.integers(2)
    linear = turn * (scale * np.array([flip, 1]) / factors)
    target = (np.array(window.size) - 1) / 2 + rng.uniform(-0.7, 0.7, 2)
    shift = target - linear @ (centres(box) * factors - 0.5)
    matrix = np.column_stack([linear, shift])
    return cv2.warpAffine(
        to_grey(small), matrix, window.size, flags=cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT
    )


def merge_windows(
    boxes: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the accepted windows on each sign into one box.

    Args:
        boxes: The windows' boxes in pixels of the image, (N, 4).
        strengths: A positive weight for each, (N,).

    Returns:
        The merged boxes (M, 4), best first; their scores (M,) from 0 to 1, which grow with the
        total strength of their windows; and the index of each one's strongest window, (M,).
    """
    strongest = np.argsort(-strengths, kind="stable")[:_MAX_WINDOWS]
    merged, kept, support = merge_overlaps(
        boxes[strongest], strengths[strongest], _SAME_SIGN_IOU, _MAX_MERGED_BOXES
    )
    scores = support / (support + 3)
    order = np.argsort(-support, kind="stable")
    return merged[order], scores[order], strongest[kept][order]
