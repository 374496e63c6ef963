"""Compare the backgrounds of two images, by aligning their landmarks and correlating the pixels.

This works on the sketches that ingest stores: a small grey pattern and SIFT landmarks per image.
The constants were chosen on GTSDB's and GTSRB's training images.
"""

from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.datasets.ingest.sketches import MIRRORED, PATTERN
from tsrflow.splits.grouping.neighbours import squared_distances

# An alignment is fitted to the best of the matching landmarks, and needs a few inliers.
_MAX_MATCHES = 40
_MIN_MATCHES = 5
# An alignment is implausible if it zooms or stretches by more than these factors.
_MAX_ZOOM = 4
_MAX_STRETCH = 2.2
# A landmark that moves by at most this many pixels of the pattern stands still.
_STILL = 0.75
# The patterns are correlated in a grid of this many cells across.
_CELLS = 8
# A cell whose variance is at most this has no detail.
_FLAT = 30


class View(NamedTuple):
    """An image without its signs, whose faces look the same wherever they stand."""

    pattern: np.ndarray  # (PATTERN, PATTERN)
    is_background: np.ndarray  # (PATTERN, PATTERN), 0 on a sign and 1 elsewhere
    positions: np.ndarray  # (L, 2), the x and y of each landmark in pixels of the pattern
    descriptors: np.ndarray  # (L, D), the strongest landmark first


class Similarity(NamedTuple):
    """How well two views agree once they are aligned. Of two, the greater is the better."""

    correlation: float  # at most 1
    landmarks: int  # those that support the alignment, without those that stand still


_UNRELATED = Similarity(correlation=0, landmarks=0)


def view_of(sketch: np.ndarray, boxes: np.ndarray) -> View:
    """Mask the signs in an image's sketch. `boxes` (N, 4) are fractions of the image's size."""
    is_background = np.ones((PATTERN, PATTERN), np.float32)
    for x1, y1, x2, y2 in (boxes * PATTERN).round().astype(int):
        is_background[y1:y2, x1:x2] = 0
    positions = sketch["places"][: sketch["count"]] * np.float32(PATTERN / 256)
    columns, rows = positions.astype(int).T
    kept = np.flatnonzero(is_background[rows, columns])
    # In OpenCV, whole coordinates are the centres of pixels.
    return View(sketch["pattern"], is_background, positions[kept] - 0.5, sketch["looks"][kept])


def compare(first: View, second: View) -> Similarity:
    """Return the best similarity of two views: as they are, aligned, or mirrored and aligned."""
    best = Similarity(_correlation(first, second, np.eye(2, 3)), landmarks=0)
    if min(len(first.positions), len(second.positions)) < _MIN_MATCHES:
        return best
    for descriptors in (first.descriptors, first.descriptors * MIRRORED):
        in_first, in_second = _match_landmarks(descriptors, second.descriptors)
        if len(in_first) >= _MIN_MATCHES:
            aligned = _align(first, second, first.positions[in_first], second.positions[in_second])
            best = max(best, aligned)
    return best


def _match_landmarks(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the descriptors that are each other's nearest, best match first."""
    squares = squared_distances(first, second)
    nearest_in_second = squares.argmin(axis=1)
    nearest_in_first = squares.argmin(axis=0)
    mutual = np.flatnonzero(nearest_in_first[nearest_in_second] == np.arange(len(first)))
    best_first = squares[mutual, nearest_in_second[mutual]].argsort(kind="stable")
    matched = mutual[best_first][:_MAX_MATCHES]
    return matched, nearest_in_second[matched]


def _align(first: View, second: View, sources: np.ndarray, targets: np.ndarray) -> Similarity:
    """Fit an affine map from landmarks of the first view, (M, 2), to those of the second."""
    transform, inliers = cv2.estimateAffine2D(
        sources, targets, method=cv2.USAC_PROSAC, ransacReprojThreshold=1.2, maxIters=60
    )
    if transform is None or inliers.sum() < _MIN_MATCHES:
        return _UNRELATED
    most_zoom, least_zoom = np.linalg.svd(transform[:, :2], compute_uv=False)
    if most_zoom > min(_MAX_ZOOM, _MAX_STRETCH * least_zoom) or least_zoom < 1 / _MAX_ZOOM:
        return _UNRELATED
    # A bonnet or a time stamp stands still in all of a camera's pictures, so it is no evidence.
    has_moved = (inliers.ravel() > 0) & (np.abs(sources - targets).max(axis=1) > _STILL)
    # SIFT may give several landmarks at one position.
    distinct_positions = {position.tobytes() for position in sources[has_moved]}
    return Similarity(_correlation(first, second, transform), len(distinct_positions))


def _correlation(first: View, second: View, transform: np.ndarray) -> float:
    """Warp the first view onto the second, and return the mean correlation over the grid's cells.

    A cell counts if it is mostly background in both views, and has detail in at least one.
    """
    layers = np.dstack([first.pattern, first.is_background])
    warped = cv2.warpAffine(layers, transform, (PATTERN, PATTERN))
    a = warped[..., 0]
    b = second.pattern.astype(np.float32)
    mask = warped[..., 1] * second.is_background

    def per_cell(values: np.ndarray) -> np.ndarray:
        return cv2.resize(values, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)

    coverage = per_cell(mask) + 1e-6

    def mean(values: np.ndarray) -> np.ndarray:
        return per_cell(values * mask) / coverage

    mean_a = mean(a)
    mean_b = mean(b)
    variance_a = mean(a * a) - mean_a**2
    variance_b = mean(b * b) - mean_b**2
    covariance = mean(a * b) - mean_a * mean_b
    used = (coverage > 0.5) & (np.maximum(variance_a, variance_b) > _FLAT)
    noise = _FLAT / 3
    scale = np.sqrt((variance_a[used] + noise) * (variance_b[used] + noise))
    correlations = covariance[used] / scale
    # The sum is divided by at least a row of cells, so that a tiny overlap cannot score high.
    return float(correlations.sum() / max(len(correlations), _CELLS))
