"""Turn a box into a classifier's input in a graph, as `core.imaging.preprocess` does."""

import math

import numpy as np

from tsrflow.core.imaging.preprocess import CLAHE_CLIP_LIMIT, CLAHE_TILES, STRETCH_TAIL, input_shape
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.export.single_graph.pixels import (
    LUMA,
    Picture,
    cut_region,
    resize_area,
    resize_cubic,
    rounded,
    to_grey,
)
from tsrflow.export.single_graph.tensors import Tensor, best_first, branch, concat, constant, op

_LEVELS = 256
# OpenCV's YCrCb: the luma, and the scaled differences of red and of blue from it.
_CHROMA_GAINS = np.array([0.713, 0.564])
_CHROMA_TO_RGB = np.array([[1.403, -0.714, 0], [0, -0.344, 1.773]])


def preprocess(picture: Picture, box: Tensor, params: PreprocessParams) -> Tensor:
    """Return the classifier's uint8 input (size, size, channels) for one box (4,)."""
    pixels = _cut_square(picture, box, params.margin, params.size)
    if params.color == "grey":
        pixels = to_grey(pixels)
    if params.contrast == "stretch":
        pixels = _stretch(pixels, math.prod(input_shape(params)))
    elif params.contrast == "clahe" and params.color == "grey":
        pixels = _clahe(pixels, params.size)
    elif params.contrast == "clahe":
        luma = rounded(pixels @ LUMA[:, None])
        chroma = rounded((pixels[:, :, [0, 2]] - luma) * _CHROMA_GAINS).clip(-128, 127)
        pixels = (_clahe(luma, params.size) + rounded(chroma @ _CHROMA_TO_RGB)).clip(0, 255)
    return pixels.astype(np.uint8).reshape(*input_shape(params))


def _cut_square(picture: Picture, box: Tensor, margin: float, size: int) -> Tensor:
    margins = margin * (box[2:] - box[:2])
    start = op("Round", box[:2] - margins).long().at_most(np.subtract(picture.size, 1))
    end = op("Round", box[2:] + margins).long().at_least(start + 1).at_least(1)
    pixels = cut_region(picture, concat([start, end])).float()
    is_shrinking = pixels.length(0).at_most(pixels.length(1)) > size
    return branch(
        is_shrinking,
        lambda: resize_area(pixels, size, size),
        lambda: resize_cubic(pixels, size, size),
    )


def _stretch(pixels: Tensor, count: int) -> Tensor:
    """Stretch the contrast of floats, of which there are `count`."""
    values = pixels.reshape(-1)
    tail = int(STRETCH_TAIL * count)
    high = values[best_first(values, tail + 1)[-1]]
    low = values[best_first(0 - values, tail + 1)[-1]]
    return op("Round", (pixels - low) * (255 / (high - low).at_least(1))).clip(0, 255)


def _clahe(grey: Tensor, size: int) -> Tensor:
    """Stretch and equalise floats (size, size, 1). Each pixel blends its four tiles' tables."""
    values = _stretch(grey, size * size).long().reshape(size, size)
    tiles, _ = CLAHE_TILES
    tile_size = math.ceil(size / tiles)
    tables = _equalising_tables(values, size, tiles, tile_size).reshape(-1)

    places = np.arange(size) / tile_size - 0.5
    before = np.floor(places).astype(int)
    share = places - before
    neighbours = np.stack([before, before + 1]).clip(0, tiles - 1)  # (2, size), along one axis
    shares = np.stack([1 - share, share])
    # Both are (4, size, size): the four tiles around each pixel, and their weights.
    tile_ids = (tiles * neighbours[:, None, :, None] + neighbours[:, None]).reshape(4, size, size)
    weights = (shares[:, None, :, None] * shares[:, None]).reshape(4, size, size)
    blended = (tables[values + _LEVELS * tile_ids] * weights).sum(axis=0)
    return op("Round", blended)[:, :, None]


def _equalising_tables(values: Tensor, size: int, tiles: int, tile_size: int) -> Tensor:
    """Return the new value (tiles * tiles, 256) of each grey level in each tile."""
    padding = tiles * tile_size - size
    padded = op("Pad", values, [0, 0, padding, padding], mode="reflect")
    area = tile_size**2
    per_tile = padded.reshape(tiles, tile_size, tiles, tile_size).transpose(0, 2, 1, 3)
    zeros = np.zeros((tiles**2, _LEVELS), np.int64)
    ones = np.ones((tiles**2, area), np.int64)
    counts = op("ScatterElements", zeros, per_tile.reshape(-1, area), ones, axis=1, reduction="add")

    # What is clipped off is shared out evenly, and the rest goes to levels at even steps.
    kept = counts.at_most(max(int(CLAHE_CLIP_LIMIT * area / _LEVELS), 1))
    excess = (counts - kept).sum(axis=1)[:, None]
    rest = excess % _LEVELS
    step = _LEVELS / rest.at_least(1)
    levels = constant(np.arange(_LEVELS))
    gets_one_more = (levels % step).equals(0) & (levels / step < rest)
    counts = kept + excess / _LEVELS + gets_one_more.long()
    return op("Round", op("CumSum", counts, 1).float() * (255 / area))
