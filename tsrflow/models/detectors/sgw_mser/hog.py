"""Histograms of oriented gradients for thousands of boxes a frame.

OpenCV's descriptor needs each patch resized first, from Python, and takes several times as long.
"""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.training.kernels import kernel, prange

SIDE, _CELL, _BINS = 36, 6, 9
_CELLS = SIDE // _CELL
LENGTH = (_CELLS - 1) ** 2 * 4 * _BINS
_CLIP = 0.2
_LEVELS = 4


def hog_features(image: np.ndarray, boxes: np.ndarray, margin: float) -> np.ndarray:
    """(N, 900): signed gradients of a 36x36 patch, in 6x6 cells and blocks of four cells."""
    features = np.empty((len(boxes), LENGTH), np.float32)
    steps = sides(boxes) * (1 + 2 * margin) / SIDE
    levels = np.log2(np.maximum(steps.max(axis=1), 1)).astype(int).clip(0, _LEVELS - 1)
    for level in range(levels.max(initial=-1) + 1):
        image = cv2.pyrDown(image) if level else image
        chosen = np.flatnonzero(levels == level)
        middles = (centres(boxes[chosen]) - 0.5) / 2**level
        _describe(image, middles, steps[chosen] / 2**level, chosen, features)
    return features


@kernel(parallel=True)
def _describe(
    image: np.ndarray,
    middles: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
) -> None:
    for i in prange(len(rows)):
        _normalise(_count(_sample(image, middles[i], steps[i])), features[rows[i]])


@kernel()
def _sample(image: np.ndarray, middle: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The patch, with one more pixel all round. Edges repeat past the image."""
    size = SIDE + 2
    low, high = np.empty((2, size), np.uint32), np.empty((2, size), np.uint32)
    share, patch = np.empty((2, size), np.float32), np.empty((size, size), np.float32)
    for axis in range(2):
        last = image.shape[1 - axis] - 1
        for i in range(size):
            place = min(max(middle[axis] + (i - (size - 1) / 2) * step[axis], 0), last)
            low[axis, i], high[axis, i] = int(place), min(int(place) + 1, last)
            share[axis, i] = place - int(place)
    for y in range(size):
        above, below = image[low[1, y]], image[high[1, y]]
        for x in range(size):
            a, b = np.float32(above[low[0, x]]), np.float32(above[high[0, x]])
            c, d = np.float32(below[low[0, x]]), np.float32(below[high[0, x]])
            top, bottom = a + share[0, x] * (b - a), c + share[0, x] * (d - c)
            patch[y, x] = top + share[1, y] * (bottom - top)
    return patch


@kernel()
def _count(patch: np.ndarray) -> np.ndarray:
    size, f = SIDE + 2, np.float32
    flat = patch.ravel()
    up, left, right, down = flat[1:], flat[size:], flat[size + 2 :], flat[2 * size + 1 :]
    count = SIDE * size - 2
    lengths, turns = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count):
        across, along = right[i] - left[i], down[i] - up[i]
        lengths[i] = np.sqrt(across * across + along * along)
        # The angle as a cubic, good to a degree: unlike arctan2, it runs as vector code.
        ratio = (abs(across) - abs(along)) / (abs(across) + abs(along) + f(1e-6))
        turn = f(0.125) + ratio * (f(0.03124) * ratio * ratio - f(0.15624))
        turn = turn if across >= 0 else f(0.5) - turn
        turns[i] = f(_BINS) * (turn if along >= 0 else f(1) - turn)
    cells = np.zeros((_CELLS, _CELLS, _BINS + 2), np.float32)
    for y in range(SIDE):
        for x in range(SIDE):
            i = y * size + x
            first = np.uint32(max(turns[i], f(0)))
            onward = lengths[i] * (turns[i] - f(first))
            cells[y // _CELL, x // _CELL, first] += lengths[i] - onward
            cells[y // _CELL, x // _CELL, first + np.uint32(1)] += onward
    for y in range(_CELLS):
        for x in range(_CELLS):
            cells[y, x, 0] += cells[y, x, _BINS]
            cells[y, x, 1] += cells[y, x, _BINS + 1]
    return cells


@kernel()
def _normalise(cells: np.ndarray, out: np.ndarray) -> None:
    """Each block to unit length, clipped, and to unit length again."""
    for number in range((_CELLS - 1) ** 2):
        y, x = divmod(number, _CELLS - 1)
        block, total = out[number * 4 * _BINS : (number + 1) * 4 * _BINS], np.float32(0)
        for corner in range(4):
            for k in range(_BINS):
                value = cells[y + corner // 2, x + corner % 2, k]
                block[corner * _BINS + k] = value
                total += value * value
        scale, total = np.float32(1 / (np.sqrt(total) + 4)), np.float32(0)
        for k in range(4 * _BINS):
            block[k] = min(block[k] * scale, np.float32(_CLIP))
            total += block[k] * block[k]
        scale = np.float32(1 / (np.sqrt(total) + 1e-3))
        for k in range(4 * _BINS):
            block[k] *= scale
