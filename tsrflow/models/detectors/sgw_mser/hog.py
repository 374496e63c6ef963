"""Histograms of oriented gradients (HOG), fast enough for thousands of boxes per frame.

OpenCV's descriptor needs each patch resized first, from Python, and takes several times as long.
"""

from typing import Self

import cv2
import numpy as np
from pydantic import Field, model_validator

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.core.params.base import Block
from tsrflow.training.kernels import kernel, prange

# As in Shao et al.: nine bins over the full circle, and overlapping blocks of 2x2 cells.
_BINS = 9
_BLOCK_LENGTH = 4 * _BINS
# The clipping value of the L2-Hys block normalisation (Dalal and Triggs 2005).
_CLIP = 0.2
# Large boxes are sampled from halved copies of the image, so that they do not alias.
_PYRAMID_LEVELS = 4


class Hog(Block):
    """The layout of the features. The defaults are the paper's choice, with 900 values."""

    # The side of the patch that a box is resized to, and of its cells, in pixels.
    size: int = Field(default=36, ge=8, le=128)
    cell: int = Field(default=6, ge=2)
    # Whether a gradient is shared between the four cells around it, as in Dalal and Triggs 2005.
    # The features then change less when a box is slightly off.
    interpolate: bool = False

    @model_validator(mode="after")
    def _holds_whole_blocks(self) -> Self:
        if self.size % self.cell or self.size < 2 * self.cell:
            raise ValueError("`size` must be a multiple of `cell`, and at least twice as large.")
        return self

    @property
    def length(self) -> int:
        """The number of values per box."""
        return (self.size // self.cell - 1) ** 2 * _BLOCK_LENGTH


def hog_features(image: np.ndarray, boxes: np.ndarray, margin: float, hog: Hog) -> np.ndarray:
    """Compute the HOG features of many boxes in one image.

    Args:
        image: A uint8 image of one channel, (H, W).
        boxes: The boxes, (N, 4). They may reach beyond the image.
        margin: The context to include around each box, as a share of its side.
        hog: The features' layout.

    Returns:
        float32 features, (N, hog.length).
    """
    features = np.empty((len(boxes), hog.length), np.float32)
    # The image's pixels per pixel of the patch, along x and y.
    steps = sides(boxes) * (1 + 2 * margin) / hog.size
    levels = np.log2(np.maximum(steps.max(axis=1), 1)).astype(int).clip(0, _PYRAMID_LEVELS - 1)
    cell_shares = _cell_shares(hog)
    for level in range(levels.max(initial=-1) + 1):
        if level:
            image = cv2.pyrDown(image)
        rows = np.flatnonzero(levels == level)
        patch_centres = (centres(boxes[rows]) - 0.5) / 2**level
        _describe(image, patch_centres, steps[rows] / 2**level, cell_shares, rows, features)
    return features


def _cell_shares(hog: Hog) -> np.ndarray:
    """Return the share of a gradient that each cell gets, along one axis: (size, cells)."""
    pixel_centres = (np.arange(hog.size)[:, None] + 0.5) / hog.cell
    distances = np.abs(pixel_centres - np.arange(hog.size // hog.cell) - 0.5)
    shares = np.maximum(1 - distances, 0) if hog.interpolate else distances < 0.5
    return shares.astype(np.float32)


@kernel(parallel=True)
def _describe(
    image: np.ndarray,
    patch_centres: np.ndarray,
    steps: np.ndarray,
    cell_shares: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
) -> None:
    """Write the features of patch `i` to `features[rows[i]]`."""
    for i in prange(len(rows)):
        patch = _sample_patch(image, patch_centres[i], steps[i], len(cell_shares) + 2)
        _normalise_blocks(_cell_histograms(patch, cell_shares), features[rows[i]])


@kernel()
def _sample_patch(image: np.ndarray, centre: np.ndarray, step: np.ndarray, size: int) -> np.ndarray:
    """Sample a patch (size, size) bilinearly. Its outer pixels are there for the gradients."""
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
def _cell_histograms(patch: np.ndarray, cell_shares: np.ndarray) -> np.ndarray:
    """Return each cell's histogram, (cells, cells, 9)."""
    f32 = np.float32  # a bare literal would make Numba compute in float64
    side, cell_count = cell_shares.shape
    size = side + 2
    # The gradients are taken over the flattened patch, in one loop that becomes vector code.
    flat = patch.ravel()
    up, left, right, down = flat[1:], flat[size:], flat[size + 2 :], flat[2 * size + 1 :]
    count = side * size - 2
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

    # Each gradient is shared between the two bins around its direction. The rows are pooled into
    # cells first, and then the columns. Two extra bins save a test for wrapping around.
    strips = np.zeros((cell_count, side, _BINS + 2), np.float32)
    for y in range(side):
        for row in range(cell_count):
            share = cell_shares[y, row]
            if share == 0:
                continue
            for x in range(side):
                i = y * size + x
                first_bin = np.uint32(max(directions[i], f32(0)))
                vote = share * magnitudes[i]
                to_second_bin = vote * (directions[i] - f32(first_bin))
                strips[row, x, first_bin] += vote - to_second_bin
                strips[row, x, first_bin + np.uint32(1)] += to_second_bin
    cells = np.zeros((cell_count, cell_count, _BINS), np.float32)
    for x in range(side):
        for column in range(cell_count):
            share = cell_shares[x, column]
            if share == 0:
                continue
            for row in range(cell_count):
                for k in range(_BINS + 2):
                    cells[row, column, k % _BINS] += share * strips[row, x, k]
    return cells


@kernel()
def _normalise_blocks(cells: np.ndarray, features: np.ndarray) -> None:
    """Write each block to `features` with L2-Hys: normalise, clip, and normalise again."""
    blocks = len(cells) - 1
    for number in range(blocks**2):
        y, x = divmod(number, blocks)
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
