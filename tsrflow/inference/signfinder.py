"""From `signfinder`'s network to boxes. Flax and ONNX Runtime both run under this code."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from tsrflow.boxes import clipped, merge_overlaps
from tsrflow.inference.protocols import Proposals
from tsrflow.inference.pyramid import pyramid, scales_between

STRIDE, ALIGN = 8, 16  # of the output's cells; of the input's sides
ANCHOR = 32.0
SIGN_SIDES = 14.0, 60.0  # what one level of the pyramid finds
_PYRAMID_STEP = 3
_TILE, _TILE_MARGIN = 1408, 48  # large frames go in tiles, which bounds memory
_SAME_SIGN_IOU = 0.5
_MAX_CELLS, _MAX_PROPOSALS = 1024, 64

# uint8 (1, H, W, 3) to (1, H / 8, W / 8, 5): a logit, the centre's offset, the sides' logarithms.
Network = Callable[[np.ndarray], np.ndarray]


def find_signs(network: Network, image: np.ndarray, min_score: float) -> Proposals:
    smallest = 0.9 * SIGN_SIDES[1] / min(image.shape[:2])
    boxes, scores = [], []
    for level, factors in pyramid(image, scales_between(1, smallest, _PYRAMID_STEP)):
        for tile, origin in _tiles(level):
            found, chances = decode(np.asarray(network(tile[None]))[0], min_score)
            boxes.append((found + np.tile(origin, 2)) * factors)
            scores.append(chances)
    all_boxes, all_scores = np.concatenate(boxes), np.concatenate(scores)
    best = np.argsort(-all_scores, kind="stable")[:_MAX_CELLS]
    merged, kept = merge_overlaps(all_boxes[best], all_scores[best], _SAME_SIGN_IOU)
    merged, kept = merged[:_MAX_PROPOSALS], kept[:_MAX_PROPOSALS]
    return Proposals(clipped(merged, image), all_scores[best][kept])


def decode(cells: np.ndarray, min_score: float) -> tuple[np.ndarray, np.ndarray]:
    """The boxes and scores of the cells (rows, columns, 5) that reach `min_score`."""
    rows, columns = np.nonzero(cells[..., 0] >= np.log(min_score / (1 - min_score)))
    chosen = cells[rows, columns].astype(np.float64)
    centres = (np.stack([columns, rows], axis=1) + 0.5 + chosen[:, 1:3]) * STRIDE
    halves = ANCHOR / 2 * np.exp(chosen[:, 3:].clip(-2, 2))
    return np.hstack([centres - halves, centres + halves]), 1 / (1 + np.exp(-chosen[:, 0]))


def _tiles(level: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Overlapping parts with aligned sides, and where each one starts."""
    height, width = level.shape[:2]
    for top, bottom in _spans(height):
        for left, right in _spans(width):
            tile = level[top:bottom, left:right]
            extra = -tile.shape[0] % ALIGN, -tile.shape[1] % ALIGN
            if any(extra):
                tile = cv2.copyMakeBorder(tile, 0, extra[0], 0, extra[1], cv2.BORDER_REPLICATE)
            yield np.ascontiguousarray(tile), np.array([left, top])


def _spans(length: int) -> list[tuple[int, int]]:
    count = -(-length // _TILE)
    step = -(-length // (count * ALIGN)) * ALIGN
    starts = range(0, length, step)
    return [(max(start - _TILE_MARGIN, 0), start + step + _TILE_MARGIN) for start in starts]
