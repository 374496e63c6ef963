"""A cascade of boosted stumps (Viola and Jones 2001), and its search over one image.

The search accepts exactly the windows that `cv2.CascadeClassifier` accepts. It works on one row of
windows at a time. While many of them are alive, a stage runs on the whole row as vector code (the
"dense" kernels). Once few are left, it visits only those (the "sparse" kernels).

The kernels keep a row's state in `margins`: a window's margin so far, or -1 once it is rejected.
In them, `a - b - c + d` is the sum over a rectangle, from its corners in an integral image.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.models.detection.windows import Hits
from tsrflow.models.detectors.haar_cascade.features import MIN_CONTRAST
from tsrflow.training.kernels import kernel, prange

# OpenCV lowers every stage's threshold by this.
_OPENCV_SLACK = np.float32(1e-5)
# While a larger share of a row is alive, the dense kernels are the faster ones.
_DENSE_SHARE = 0.07
# A thread takes this many rows at a time, and reuses its buffers for them.
_ROWS_PER_BLOCK = 8


class Cascade(NamedTuple):
    """A cascade with S stumps over all of its stages.

    Attributes:
        size: The window's width and height, (2,).
        features: Each stump's Haar feature, (S, 3, 5), in the form of `random_features`.
        stumps: Each stump's threshold, its value below it and its value from it on, (S, 3).
        ends: The index at which each stage's stumps end, (stages,).
        thresholds: The sum that a window needs to pass each stage, (stages,).
    """

    size: np.ndarray
    features: np.ndarray
    stumps: np.ndarray
    ends: np.ndarray
    thresholds: np.ndarray


class Integrals(NamedTuple):
    """The integral images of one grey image, in int32.

    They may overflow, but the differences over one window are still right. Their columns are
    sorted by the remainder modulo `step`. Windows that are `step` apart then read neighbouring
    values, which vector code needs.

    Attributes:
        sums: The integral of the pixels.
        squares: The integral of their squares.
        width: The width of the image.
        step: The horizontal distance between the windows that will be searched.
    """

    sums: np.ndarray
    squares: np.ndarray
    width: int
    step: int


def integrals(grey: np.ndarray, step: int = 1) -> Integrals:
    """Prepare a uint8 grey image (H, W) for a search of every `step`-th column."""
    width = grey.shape[1]
    # An integral image has one more column than its image, and that count must divide by `step`.
    padding = -(width + 1) % step
    grey = cv2.copyMakeBorder(grey, 0, 0, 0, padding, cv2.BORDER_CONSTANT)
    sums, squares = cv2.integral2(grey, sdepth=cv2.CV_32S, sqdepth=cv2.CV_32S)

    def by_remainder(table: np.ndarray) -> np.ndarray:
        return cv2.hconcat(cv2.split(table.reshape(len(table), -1, step)))

    return Integrals(by_remainder(sums), by_remainder(squares), width, step)


def search(
    tables: Integrals, cascade: Cascade, row_step: int = 1, sum_margins: bool = False
) -> Hits:
    """Find the windows of one image that pass every stage.

    Args:
        tables: The image's integrals, which also fix the step between columns.
        cascade: The cascade. With no stage, it accepts every window that has enough contrast.
        row_step: The vertical distance between windows.
        sum_margins: Whether a window's score is the sum of its margins over all stages.
            Otherwise it is the margin in the last stage.
    """
    step = tables.step
    stride = tables.sums.shape[1]
    width, height = map(int, cascade.size)
    rows = len(tables.sums) - height
    columns = tables.width + 1 - width
    if min(rows, columns) < 1:
        return Hits.empty()

    def corner_offsets(rectangles: np.ndarray) -> np.ndarray:
        """Return where each rectangle's four corners lie in the flattened tables, (..., 4)."""
        left, top, across, down = np.moveaxis(rectangles[..., :4].astype(np.int64), -1, 0)
        x = np.stack([left, left + across, left, left + across], axis=-1)
        y = np.stack([top, top, top + down, top + down], axis=-1)
        return y * stride + x % step * (stride // step) + x // step

    margins = np.empty((math.ceil(rows / row_step), math.ceil(columns / step)), np.float32)
    _scan(
        sums=tables.sums.ravel(),
        squares=tables.squares.ravel(),
        row_stride=stride * row_step,
        # OpenCV measures a window's contrast without its outermost pixels.
        inner_corners=corner_offsets(np.array([1, 1, width - 2, height - 2])),
        inner_area=(width - 2) * (height - 2),
        corners=corner_offsets(cascade.features),
        weights=np.ascontiguousarray(cascade.features[..., 4]),
        stumps=np.array(cascade.stumps),
        ends=np.array(cascade.ends),
        thresholds=cascade.thresholds - _OPENCV_SLACK,
        carry=np.float32(sum_margins),
        all_margins=margins,
    )
    y, x = np.divmod(np.flatnonzero(margins >= 0), margins.shape[1])
    return Hits(x * step, y * row_step, margins[y, x])


@kernel(parallel=True)
def _scan(
    sums: np.ndarray,
    squares: np.ndarray,
    row_stride: int,
    inner_corners: np.ndarray,
    inner_area: int,
    corners: np.ndarray,
    weights: np.ndarray,
    stumps: np.ndarray,
    ends: np.ndarray,
    thresholds: np.ndarray,
    carry: float,
    all_margins: np.ndarray,
) -> None:
    """Fill `all_margins` (rows, columns). `carry` is 1 to add up the stages' margins, or else 0."""
    rows, columns = all_margins.shape
    for block in prange((rows + _ROWS_PER_BLOCK - 1) // _ROWS_PER_BLOCK):
        scales = np.empty(columns, np.float32)
        totals = np.empty(columns, np.float32)
        responses = np.empty(columns, np.int32)
        alive = np.empty(columns, np.uint32)
        for row in range(block * _ROWS_PER_BLOCK, min((block + 1) * _ROWS_PER_BLOCK, rows)):
            row_sums = sums[row * row_stride :]
            row_squares = squares[row * row_stride :]
            margins = all_margins[row]
            count = _measure_contrast(
                row_sums, row_squares, inner_corners, inner_area, scales, margins
            )
            stage = 0
            first = 0  # the stage's first stump
            while stage < len(ends) and count > _DENSE_SHARE * columns:
                _clear(totals)
                for s in range(first, ends[stage]):
                    _add_dense(
                        row_sums, corners[s], weights[s], stumps[s], scales, responses, totals
                    )
                count = _reject_dense(totals, thresholds[stage], carry, margins)
                first = ends[stage]
                stage += 1
            count = _list_alive(margins, alive)
            while stage < len(ends) and count:
                _clear(totals[:count])
                for s in range(first, ends[stage]):
                    _add_sparse(
                        row_sums, corners[s], weights[s], stumps[s], scales, alive[:count], totals
                    )
                count = _reject_sparse(totals, thresholds[stage], carry, alive[:count], margins)
                first = ends[stage]
                stage += 1


@kernel()
def _clear(totals: np.ndarray) -> None:
    for x in range(len(totals)):
        totals[x] = 0


@kernel()
def _measure_contrast(
    sums: np.ndarray,
    squares: np.ndarray,
    corners: np.ndarray,
    area: int,
    scales: np.ndarray,
    margins: np.ndarray,
) -> int:
    """Set each window's normalising scale, reject the flat ones, and return how many are left."""
    a, b, c, d = sums[corners[0] :], sums[corners[1] :], sums[corners[2] :], sums[corners[3] :]
    a2, b2 = squares[corners[0] :], squares[corners[1] :]
    c2, d2 = squares[corners[2] :], squares[corners[3] :]
    count = 0
    for x in range(len(scales)):
        total = np.float64(np.int32(a[x] - b[x] - c[x] + d[x]))
        total_of_squares = np.float64(np.int32(a2[x] - b2[x] - c2[x] + d2[x]))
        spread = area * total_of_squares - total * total  # the variance times the squared area
        scales[x] = np.float32(1) / np.sqrt(np.float32(max(spread, 1.0)))
        has_contrast = spread > (area * MIN_CONTRAST) ** 2
        margins[x] = np.float32(0) if has_contrast else np.float32(-1)
        count += int(has_contrast)
    return count


@kernel()
def _add_dense(
    sums: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    stump: np.ndarray,
    scales: np.ndarray,
    responses: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add one stump's value to the total of every window in the row."""
    # Each rectangle has a simple loop of its own, which the compiler turns into vector code.
    for k in range(3):
        at = corners[k]
        weight = weights[k]
        keep = np.int32(k > 0)  # the first rectangle overwrites the last stump's responses
        if weight:
            a, b, c, d = sums[at[0] :], sums[at[1] :], sums[at[2] :], sums[at[3] :]
            for x in range(len(responses)):
                responses[x] = keep * responses[x] + weight * (a[x] - b[x] - c[x] + d[x])
    threshold, below, above = stump[0], stump[1], stump[2]
    for x in range(len(responses)):
        totals[x] += below if np.float32(responses[x]) * scales[x] < threshold else above


@kernel()
def _reject_dense(totals: np.ndarray, threshold: float, carry: float, margins: np.ndarray) -> int:
    """End a stage for the whole row, and return how many windows are still alive."""
    count = 0
    for x in range(len(margins)):
        margin = totals[x] - threshold
        passes = min(margins[x], margin) >= 0
        margins[x] = carry * margins[x] + margin if passes else np.float32(-1)
        count += margins[x] >= 0
    return count


@kernel()
def _list_alive(margins: np.ndarray, alive: np.ndarray) -> int:
    """Write the columns of the live windows to the start of `alive`, and return their count."""
    count = np.uint64(0)
    for x in range(len(margins)):
        # Always written, and kept only by counting it, so there is no branch to mispredict.
        alive[count] = x
        count += np.uint64(margins[x] >= 0)
    return int(count)


@kernel()
def _add_sparse(
    sums: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    stump: np.ndarray,
    scales: np.ndarray,
    alive: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add one stump's value to `totals[i]` for each window `alive[i]`."""
    for i in range(len(alive)):
        x = np.uint64(alive[i])  # Numba checks signed indices for wrapping around
        response = 0
        for k in range(3):
            a, b = sums[x + np.uint64(corners[k, 0])], sums[x + np.uint64(corners[k, 1])]
            c, d = sums[x + np.uint64(corners[k, 2])], sums[x + np.uint64(corners[k, 3])]
            response += weights[k] * np.int32(a - b - c + d)
        is_below = np.float32(response) * scales[x] < stump[0]
        totals[i] += stump[2 - is_below]


@kernel()
def _reject_sparse(
    totals: np.ndarray, threshold: float, carry: float, alive: np.ndarray, margins: np.ndarray
) -> int:
    """End a stage for the windows in `alive`, move the survivors to its start, and count them."""
    count = 0
    for i in range(len(alive)):
        x = alive[i]
        margin = totals[i] - threshold
        margins[x] = carry * margins[x] + margin if margin >= 0 else np.float32(-1)
        alive[count] = x
        count += margins[x] >= 0
    return count
