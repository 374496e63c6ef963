"""Crop and resize in a graph, as OpenCV does. Images are (H, W, C), with whole values to 255."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tsrflow.export.single_graph.tensors import Tensor, arange, constant, loop, op, vector, where

LUMA = np.array([0.299, 0.587, 0.114])
_ONE = 2048  # the weight 1 in OpenCV's fixed-point numbers
_CUBIC_A = -0.75  # the sharpness of OpenCV's cubic kernel
_MAX_HALVINGS = 12  # more than any region of an image needs


class Picture(NamedTuple):
    """An RGB image (H, W, 3) of uint8 whose size is fixed when the graph is written."""

    pixels: Tensor
    width: int
    height: int

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    def stand_in(self) -> np.ndarray:
        """Return an array of this width and height, for NumPy code that needs only those."""
        return np.broadcast_to(np.uint8(0), (self.height, self.width, 3))


def rounded(values: Tensor) -> Tensor:
    """Round floats as OpenCV does when it stores pixels: a half goes up."""
    return op("Floor", values + 0.5)


def to_grey(pixels: Tensor) -> Tensor:
    """Convert RGB floats (H, W, 3) to grey ones (H, W, 1)."""
    return rounded(pixels @ LUMA[:, None])


def resize_linear(pixels: Tensor, width: int | Tensor, height: int | Tensor) -> Tensor:
    """Resize uint8 as `cv2.INTER_LINEAR` does, in its fixed-point arithmetic.

    ONNX's Resize gives one pixel in eight another value, and an int8 detector amplifies that enough
    to change 4 % of some systems' detections.
    """
    left, right, right_weights = _linear_taps(pixels.length(1), constant(width))
    # Broadcasting over only three channels would take longer than all the rest.
    right_weights = op("Expand", right_weights[:, None], vector(1, pixels.length(2)))
    left_part = pixels[:, left].float() * (_ONE - right_weights)
    rows = op("Floor", (left_part + pixels[:, right].float() * right_weights) * 2**-4)

    above, below, lower_weights = _linear_taps(pixels.length(0), constant(height))
    lower_weights = lower_weights[:, None, None]
    upper_part = op("Floor", rows[above] * ((_ONE - lower_weights) * 2**-16))
    lower_part = op("Floor", rows[below] * (lower_weights * 2**-16))
    return ((upper_part + lower_part + 2) * 2**-2).astype(np.uint8)


def _linear_taps(old_count: Tensor, count: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the old pixel before and after each new one, and the latter's fixed-point weight."""
    numerators = ((2 * arange(count) + 1) * old_count - count).astype(np.float64)
    middles = (numerators / (2 * count).astype(np.float64)).float()
    before = op("Floor", middles)
    weights = op("Round", (middles - before) * _ONE)
    last = old_count - 1
    return before.long().clip(0, last), (before.long() + 1).clip(0, last), weights


def resize_cubic(pixels: Tensor, width: int, height: int) -> Tensor:
    """Resize floats, as `cv2.INTER_CUBIC` does. Runtimes support only some cases of ONNX's own."""
    return _resample(pixels, width, height, _cubic_taps).clip(0, 255)


def resize_area(pixels: Tensor, width: int, height: int) -> Tensor:
    """Shrink floats, as `cv2.INTER_AREA` does. Neither side may grow."""
    return _resample(pixels, width, height, _area_taps)


def _resample(
    pixels: Tensor, width: int, height: int, taps: Callable[[Tensor, int], tuple[Tensor, Tensor]]
) -> Tensor:
    """Resize one axis after the other. Each new row is a weighted sum of a few old ones.

    `taps` is given the old rows per new row, and the number of new rows. It returns those old rows
    and their weights, both as floats (new rows, taps).
    """
    for count in (height, width):
        old_count = pixels.length()
        rows, weights = taps(old_count.float() / count, count)
        tapped = pixels.reshape(old_count, -1)[rows.long().clip(0, old_count - 1)]
        pixels = (weights[:, None] @ tapped).reshape(count, -1, pixels.length(2)).transpose(1, 0, 2)
    return rounded(pixels)


def _area_taps(span: Tensor, count: int) -> tuple[Tensor, Tensor]:
    starts = span * np.arange(count)[:, None]
    rows = op("Floor", starts) + arange(op("Ceil", span).long() + 1).float()
    covered = (rows + 1).at_most(starts + span) - rows.at_least(starts)
    return rows, covered.at_least(0) / span


def _cubic_taps(span: Tensor, count: int) -> tuple[Tensor, Tensor]:
    middles = span * (np.arange(count)[:, None] + 0.5) - 0.5
    rows = op("Floor", middles) + np.arange(-1, 3)
    # Keys' kernel, of the distance x.
    x = op("Abs", rows - middles)
    near = ((_CUBIC_A + 2) * x - (_CUBIC_A + 3)) * x * x + 1
    far = _CUBIC_A * (((x - 5) * x + 8) * x - 4)
    return rows, where(x <= 1, near, far)


def cut_region(picture: Picture, region: Tensor) -> Tensor:
    """Cut out a region (4,) of integers that overlaps the picture, whose edge pixels repeat."""
    inside = region.clip(0, [*picture.size, *picture.size])
    pixels = op("Slice", picture.pixels, inside[:2], inside[2:], [1, 0])
    return op("Pad", pixels, op("Abs", region - inside), None, [1, 0], mode="edge")


def cut_squares(picture: Picture, corners: Tensor, size: int) -> Tensor:
    """Cut out squares (N, size, size, 3) at top left corners (N, 2). Edge pixels repeat."""
    columns = (corners[:, :1] + np.arange(size)).clip(0, picture.width - 1)
    rows = (corners[:, 1:] + np.arange(size)).clip(0, picture.height - 1)
    positions = rows[:, :, None] * picture.width + columns[:, None]
    return picture.pixels.reshape(-1, 3)[positions]


def cut_patch(picture: Picture, region: Tensor, size: int) -> Tensor:
    """Cut out a region (4,), and resize it to uint8 (size, size, 3) as `pyramid.resized` does."""

    def halve(_index: Tensor, pixels: Tensor) -> list[Tensor]:
        return [resize_linear(pixels, pixels.length(1) / 2, pixels.length(0) / 2)]

    shorter_side = (region[2] - region[0]).at_most(region[3] - region[1])
    halvings = (shorter_side >= size * 2 ** np.arange(1, _MAX_HALVINGS)).long().sum(axis=0)
    (pixels,) = loop(halvings, halve, cut_region(picture, region))
    return resize_linear(pixels, size, size)


def pyramid(picture: Picture, scales: Iterable[float]) -> Iterator[Picture]:
    """Yield the picture at each of several falling scales, as `core.imaging.pyramid` does."""
    source = picture
    for scale in scales:
        width = max(1, round(picture.width * scale))
        height = max(1, round(picture.height * scale))
        while source.width >= 2 * width and source.height >= 2 * height:
            source = _resized(source, source.width // 2, source.height // 2)
        yield _resized(source, width, height)


def _resized(picture: Picture, width: int, height: int) -> Picture:
    if picture.size == (width, height):
        return picture
    if picture.size == (2 * width, 2 * height):  # a faster way to the same result
        row_pairs = picture.pixels.reshape(height, 2, -1)
        column_pairs = (row_pairs[:, 0].float() + row_pairs[:, 1].float()).reshape(-1, 6)
        means = column_pairs @ (np.tile(np.eye(3), (2, 1)) / 4)
        pixels = (means + 0.5).astype(np.uint8)
    else:
        pixels = resize_linear(picture.pixels, width, height)
    return Picture(pixels.reshape(height, width, 3), width, height)
