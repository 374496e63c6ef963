"""A cascade of boosted stumps, and its search over an image."""

from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.models.detection.windows import Hits
from tsrflow.models.detectors.haar_cascade.features import MIN_SPREAD
from tsrflow.training.kernels import kernel, prange

_OPENCV_SLACK = np.float32(1e-5)  # it lowers every stage's threshold by this
_DENSE_SHARE = 0.07  # while more of a row is alive, whole-row vector code is the faster
_ROWS_AT_ONCE = 8


class Cascade(NamedTuple):
    size: np.ndarray  # the window's width and height
    features: np.ndarray  # (S, 3, 5), one for each stump
    stumps: np.ndarray  # (S, 3): a threshold, the value below it, and the value from it on
    ends: np.ndarray  # (stages,): where each stage's stumps end
    thresholds: np.ndarray  # (stages,)


class Integrals(NamedTuple):
    """Sums and sums of squares. They may wrap; differences over a window are still right.

    Columns are sorted by their remainder under `step`, so that the windows of a scan at that step
    read neighbouring values, which vector code needs.
    """

    sums: np.ndarray
    squares: np.ndarray
    width: int  # of the image
    step: int


def integrals(grey: np.ndarray, step: int = 1) -> Integrals:
    width = grey.shape[1]
    grey = cv2.copyMakeBorder(grey, 0, 0, 0, -(width + 1) % step, cv2.BORDER_CONSTANT)
    sums, squares = (
        cv2.hconcat(cv2.split(table.reshape(len(table), -1, step)))
        for table in cv2.integral2(grey, sdepth=cv2.CV_32S, sqdepth=cv2.CV_32S)
    )
    return Integrals(sums, squares, width, step)


def search(
    tables: Integrals, cascade: Cascade, row_step: int = 1, sums_margins: bool = False
) -> Hits:
    """The windows that pass every stage, with their margins in the last one or in all."""
    sums, squares, _, step = tables
    width, height = map(int, cascade.size)
    rows, columns, stride = len(sums) - height, tables.width + 1 - width, sums.shape[1]
    if min(rows, columns) < 1:
        return Hits(np.empty(0, int), np.empty(0, int), np.empty(0, np.float32))

    def corners(rectangles: np.ndarray) -> np.ndarray:
        x, y, across, down = np.moveaxis(rectangles[..., :4].astype(np.int64), -1, 0)
        x, y = np.stack([x, x + across] * 2, -1), np.stack([y, y, y + down, y + down], -1)
        return y * stride + x % step * (stride // step) + x // step

    margins = np.empty((-(-rows // row_step), -(-columns // step)), np.float32)
    _scan(
        sums.ravel(),
        squares.ravel(),
        stride * row_step,
        corners(np.array([1, 1, width - 2, height - 2])),
        (width - 2) * (height - 2),
        corners(cascade.features),
        np.ascontiguousarray(cascade.features[..., 4]),
        np.array(cascade.stumps),
        np.array(cascade.ends),
        cascade.thresholds - _OPENCV_SLACK,
        np.float32(sums_margins),
        margins,
    )
    y, x = np.divmod(np.flatnonzero(margins >= 0), margins.shape[1])
    return Hits(x * step, y * row_step, margins[y, x])


@kernel(parallel=True)
def _scan(
    sums: np.ndarray,
    squares: np.ndarray,
    stride: int,
    inner: np.ndarray,
    area: int,
    corners: np.ndarray,
    weights: np.ndarray,
    stumps: np.ndarray,
    ends: np.ndarray,
    thresholds: np.ndarray,
    carried: float,  # of the earlier stages' margins
    margins: np.ndarray,
) -> None:
    rows, columns = margins.shape
    for block in prange(-(-rows // _ROWS_AT_ONCE)):
        scales, totals = np.empty(columns, np.float32), np.empty(columns, np.float32)
        values, alive = np.empty(columns, np.int32), np.empty(columns, np.uint32)
        for row in range(block * _ROWS_AT_ONCE, min((block + 1) * _ROWS_AT_ONCE, rows)):
            table, out = sums[row * stride :], margins[row]
            count = _normalise(table, squares[row * stride :], inner, area, scales, out)
            stage = first = 0
            while stage < len(ends) and count > _DENSE_SHARE * columns:
                _clear(totals)
                for s in range(first, ends[stage]):
                    _add_dense(table, corners[s], weights[s], stumps[s], scales, values, totals)
                count = _reject_dense(totals, thresholds[stage], carried, out)
                first, stage = ends[stage], stage + 1
            count = _list_alive(out, alive)
            while stage < len(ends) and count:
                _clear(totals[:count])
                for s in range(first, ends[stage]):
                    _add_sparse(
                        table, corners[s], weights[s], stumps[s], scales, alive[:count], totals
                    )
                count = _reject_sparse(totals, thresholds[stage], carried, alive[:count], out)
                first, stage = ends[stage], stage + 1


@kernel()
def _clear(totals: np.ndarray) -> None:
    for x in range(len(totals)):
        totals[x] = 0


@kernel()
def _normalise(
    sums: np.ndarray,
    squares: np.ndarray,
    at: np.ndarray,
    area: int,
    scales: np.ndarray,
    out: np.ndarray,
) -> int:
    a, b, c, d = sums[at[0] :], sums[at[1] :], sums[at[2] :], sums[at[3] :]
    e, f, g, h = squares[at[0] :], squares[at[1] :], squares[at[2] :], squares[at[3] :]
    count = 0
    for x in range(len(scales)):
        total = np.float64(np.int32(a[x] - b[x] - c[x] + d[x]))
        spread = area * np.float64(np.int32(e[x] - f[x] - g[x] + h[x])) - total * total
        scales[x] = np.float32(1) / np.sqrt(np.float32(max(spread, 1.0)))
        is_varied = spread > (area * MIN_SPREAD) ** 2
        out[x] = np.float32(0) if is_varied else np.float32(-1)
        count += int(is_varied)
    return count


@kernel()
def _add_dense(
    sums: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    stump: np.ndarray,
    scales: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
) -> None:
    # One simple loop for each rectangle, which is what the compiler turns into vector code.
    for k in range(3):
        at, weight, kept = corners[k], weights[k], np.int32(k > 0)
        if weight:
            a, b, c, d = sums[at[0] :], sums[at[1] :], sums[at[2] :], sums[at[3] :]
            for x in range(len(values)):
                values[x] = kept * values[x] + weight * (a[x] - b[x] - c[x] + d[x])
    threshold, below, above = stump[0], stump[1], stump[2]
    for x in range(len(values)):
        totals[x] += below if np.float32(values[x]) * scales[x] < threshold else above


@kernel()
def _reject_dense(totals: np.ndarray, threshold: float, carried: float, out: np.ndarray) -> int:
    count = 0
    for x in range(len(out)):
        margin = totals[x] - threshold
        out[x] = carried * out[x] + margin if min(out[x], margin) >= 0 else np.float32(-1)
        count += out[x] >= 0
    return count


@kernel()
def _list_alive(out: np.ndarray, alive: np.ndarray) -> int:
    count = np.uint64(0)
    for x in range(len(out)):
        alive[count] = x
        count += np.uint64(out[x] >= 0)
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
    for i in range(len(alive)):
        x, value = np.uint64(alive[i]), 0
        for k in range(3):
            a, b = sums[x + np.uint64(corners[k, 0])], sums[x + np.uint64(corners[k, 1])]
            c, d = sums[x + np.uint64(corners[k, 2])], sums[x + np.uint64(corners[k, 3])]
            value += weights[k] * np.int32(a - b - c + d)
        totals[i] += stump[2 - (np.float32(value) * scales[x] < stump[0])]


@kernel()
def _reject_sparse(
    totals: np.ndarray, threshold: float, carried: float, alive: np.ndarray, out: np.ndarray
) -> int:
    count = 0
    for i in range(len(alive)):
        x, margin = alive[i], totals[i] - threshold
        out[x], alive[count] = carried * out[x] + margin if margin >= 0 else np.float32(-1), x
        count += out[x] >= 0
    return count
