"""The pyramid that `signfinder` searches, and the tiles in which large levels go."""

from collections.abc import Iterator

import cv2
import numpy as np

from tsrflow.inference.detectors.pyramid import scales_between

SIGN_SIDES = 14.0, 60.0  # what one level finds
_ALIGN, _PYRAMID_STEP = 16, 3
_TILE, _TILE_MARGIN = 1408, 48  # which bounds memory


def scales_of(image: np.ndarray) -> list[float]:
    return scales_between(1, 0.9 * SIGN_SIDES[1] / min(image.shape[:2]), _PYRAMID_STEP)


def tiles(level: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Overlapping parts with aligned sides, and where each one starts."""
    height, width = level.shape[:2]
    for top, bottom in _spans(height):
        for left, right in _spans(width):
            tile = level[top:bottom, left:right]
            extra = -tile.shape[0] % _ALIGN, -tile.shape[1] % _ALIGN
            if any(extra):
                tile = cv2.copyMakeBorder(tile, 0, extra[0], 0, extra[1], cv2.BORDER_REPLICATE)
            yield np.ascontiguousarray(tile), np.array([left, top])


def _spans(length: int) -> list[tuple[int, int]]:
    count = -(-length // _TILE)
    span = -(-length // (count * _ALIGN)) * _ALIGN
    starts = range(0, length, span)
    return [(max(start - _TILE_MARGIN, 0), start + span + _TILE_MARGIN) for start in starts]
