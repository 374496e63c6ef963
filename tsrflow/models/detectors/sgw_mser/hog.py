"""Histograms of oriented gradients (HOG), fast enough for thousands of boxes per frame.

OpenCV's descriptor needs each patch resized first, from Python, and takes several times as long.
"""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.training.kernels import kernel, prange

# Shao et al.'s layout: a 36x36 patch, cells of 6x6 pixels, nine bins over the full circle, and
# overlapping blocks of 2x2 cells. That gives 900 values.
_SIDE = 36
_CELL_SIDE = 6
_BINS = 9
_CELLS = _SIDE // _CELL_SIDE
_BLOCKS = _CELLS - 1
_BLOCK_LENGTH = 4 * _BINS
FEATURE_LENGTH = _BLOCKS**2 * _BLOCK_LENGTH
# The clipping value of the L2-Hys block normalisation (Dalal and Triggs 2005).
_CLIP = 0.2
# Large boxes are sampled from halved copies of the image, so that they do not alias.
_PYRAMID_LEVELS = 4


def hog_features(image: np.ndarray, boxes: np.ndarray, margin: float) -> np.ndarray:
    """Compute the HOG features of many boxes in one image.

    Args:
        image: A uint8 image of one channel, (H, W).
        boxes: The boxes, (N, 4). They may reach beyond the image.
        margin: The context to include around each box, as a share of its side.

    Returns:
        float32 features, (N, 900).
    """
    features = np.empty((len(boxes), FEATURE_LENGTH), np.float32)
    # The image's pixels per pixel of the patch, along x and y.
    steps = sides(boxes) * (1 + 2 * margin) / _SIDE
    levels = np.log2(np.maximum(steps.max(axis=1), 1)).astype(int).clip(0, _PYRAMID_LEVELS - 1)
    for level in range(levels.max(initial=-1) + 1):
        if level:
            image = cv2.pyrDown(image)
        rows = np.flatnonzero(levels == level)
        patch_centres = (centres(boxes[rows]) - 0.5) / 2**level
        _describe(image, patch_centres, steps[rows] / 2**level, rows, features)
    return features


@kernel(parallel=True)
def _describe(
    image: np.ndarray,
    patch_centres: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
) -> None:
    """Write the features of patch `i` to `features[rows[i]]`."""
    for i in prange(len(rows)):
        patch = _sample_patch(image, patch_centres[i], steps[i])
        _normalise_blocks(_cell_histograms(patch), features[rows[i]])


@kernel()
def _sample_patch(image: np.ndarray, centre: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Sample a patch (38, 38) bilinearly. Its outer pixels are there for the gradients."""
    size = _SIDE + 2
    # For x and for y: the two pixels around each sample, and its distance from the first.
    low = np.empty((2, size), np.uint32)
    high = np.empty((2, size), np.uint32)
    fraction = np.empty((2, size), np.float32)
    for axis in range(2):
        last = image.shape[1 - axis] - 1
        for i in range(size):
            position = min(max(centre[axis] + (i - (size - 1) / 2) * step[axis], 0), last)
            low[axis, i] = int(position)
            high[axis, i] = min(int(position) + 1, last)
            fraction[axis, i] = position - int(position)

    patch = np.empty((size, size), np.float32)
    for y in range(size):
        above = image[low[1, y]]
        below = image[high[1, y]]
        for x in range(size):
            top_left, top_right = np.float32(above[low[0, x]]), np.float32(above[high[0, x]])
            bottom_left, bottom_right = np.float32(below[low[0, x]]), np.float32(below[high[0, x]])
            top = top_left + fraction[0, x] * (top_right - top_left)
            bottom = bottom_left + fraction[0, x] * (bottom_right - bottom_left)
            patch[y, x] = top + fraction[1, y] * (bottom - top)
    return patch


@kernel()
def _cell_histograms(patch: np.ndarray) -> np.ndarray:
    """Return each cell's histogram, (6, 6, 11). The last two bins are scratch space."""
    f32 = np.float32  # a bare literal would make Numba compute in float64
    size = _SIDE + 2
    # The gradients are taken over the flattened patch, in one loop that becomes vector code.
    flat = patch.ravel()
    up, left, right, down = flat[1:], flat[size:], flat[size + 2 :], flat[2 * size + 1 :]
    count = _SIDE * size - 2
    magnitudes = np.empty(count, np.float32)
    directions = np.empty(count, np.float32)  # in bins, from 0 to 9
    for i in range(count):
        dx = right[i] - left[i]
        dy = down[i] - up[i]
        magnitudes[i] = np.sqrt(dx * dx + dy * dy)
        # A cubic gives the angle in turns within one quadrant, to about a degree. Unlike
        # arctan2, it runs as vector code.
        ratio = (abs(dx) - abs(dy)) / (abs(dx) + abs(dy) + f32(1e-6))
        turns = f32(0.125) + ratio * (f32(0.03124) * ratio * ratio - f32(0.15624))
        turns = turns if dx >= 0 else f32(0.5) - turns
        directions[i] = f32(_BINS) * (turns if dy >= 0 else f32(1) - turns)

    # Each gradient is shared between the two bins around its direction.
    cells = np.zeros((_CELLS, _CELLS, _BINS + 2), np.float32)
    for y in range(_SIDE):
        for x in range(_SIDE):
            i = y * size + x
            first_bin = np.uint32(max(directions[i], f32(0)))
            to_second_bin = magnitudes[i] * (directions[i] - f32(first_bin))
            cells[y // _CELL_SIDE, x // _CELL_SIDE, first_bin] += magnitudes[i] - to_second_bin
            cells[y // _CELL_SIDE, x // _CELL_SIDE, first_bin + np.uint32(1)] += to_second_bin
    # Directions wrap around, so the two extra bins belong to the first two.
    for y in range(_CELLS):
        for x in range(_CELLS):
            cells[y, x, 0] += cells[y, x, _BINS]
            cells[y, x, 1] += cells[y, x, _BINS + 1]
    return cells


@kernel()
def _normalise_blocks(cells: np.ndarray, features: np.ndarray) -> None:
    """Write each block to `features` with L2-Hys: normalise, clip, and normalise again."""
    for number in range(_BLOCKS**2):
        y, x = divmod(number, _BLOCKS)
        block = features[number * _BLOCK_LENGTH : (number + 1) * _BLOCK_LENGTH]
        squares = np.float32(0)
        for corner in range(4):
            for k in range(_BINS):
                value = cells[y + corner // 2, x + corner % 2, k]
                block[corner * _BINS + k] = value
                squares += value * value
        scale = np.float32(1 / (np.sqrt(squares) + 4))
        squares = np.float32(0)
        for k in range(_BLOCK_LENGTH):
            block[k] = min(block[k] * scale, np.float32(_CLIP))
            squares += block[k] * block[k]
        scale = np.float32(1 / (np.sqrt(squares) + 1e-3))
        for k in range(_BLOCK_LENGTH):
            block[k] *= scale
