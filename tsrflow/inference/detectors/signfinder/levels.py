"""The levels of the pyramid that `signfinder` searches, and the tiles that large levels go in."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from tsrflow.core.imaging.pyramid import scales_between

SIGN_SIDES = (14.0, 60.0)  # the smallest and the largest sign that one level finds, in pixels
_PYRAMID_STEP = 3
_ALIGNMENT = 16  # the sides of the network's input must be multiples of this
_MAX_TILE = 1408  # pixels per side, which bounds the memory that the network needs
_TILE_MARGIN = 48  # by which a tile reaches into its neighbours, so that it sees signs on the seam


def scales_of(image: np.ndarray) -> list[float]:
    """Return the pyramid's scales, down to one at which a sign may fill the whole image."""
    smallest = 0.9 * SIGN_SIDES[1] / min(image.shape[:2])
    return scales_between(1, smallest, _PYRAMID_STEP)


def tiles(level: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut a level (H, W, 3) into overlapping tiles that are padded to fit the network.

    Yields:
        Each tile, and the position (2,) of its top left corner as x and y.
    """
    height, width = level.shape[:2]
    for top, bottom in _spans(height):
        for left, right in _spans(width):
            tile = level[top:bottom, left:right]
            pad_bottom = -tile.shape[0] % _ALIGNMENT
            pad_right = -tile.shape[1] % _ALIGNMENT
            if pad_bottom or pad_right:
                tile = cv2.copyMakeBorder(tile, 0, pad_bottom, 0, pad_right, cv2.BORDER_REPLICATE)
            yield np.ascontiguousarray(tile), np.array([left, top])


def _spans(length: int) -> list[tuple[int, int]]:
    """Return the start and end of each tile along one axis."""
    count = math.ceil(length / _MAX_TILE)
    span = math.ceil(length / (count * _ALIGNMENT)) * _ALIGNMENT
    starts = range(0, length, span)
    return [(max(start - _TILE_MARGIN, 0), start + span + _TILE_MARGIN) for start in starts]
