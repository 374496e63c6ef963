"""The scout: a cheap first pass at half the size, which picks the patches for the main network."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres
from tsrflow.core.imaging.preprocess import cut_region
from tsrflow.core.imaging.pyramid import pyramid
from tsrflow.inference.detectors.signfinder.cells import (
    ScoredBoxes,
    cells_above,
    detect_in_patches,
    predict_cells,
    twice,
)
from tsrflow.inference.detectors.signfinder.levels import scales_of, tiles
from tsrflow.inference.recognition.protocols import ForwardPass
from tsrflow.inference.recognition.stopwatch import step

SCOUT = "scout"  # the name of its network, and of its file in an export
SHRINK = 2  # the scout sees each level of the pyramid this many times smaller
BLOCK = 16  # the side of the square that one of its cells covers, in pixels of the level
PATCH_SIZE = 64
PATCHES_PER_CALL = 128
NEIGHBOURS = np.mgrid[-1:2, -1:2].reshape(2, -1).T  # the offsets (9, 2) of a 3x3 window
MAX_OFF_CENTRE = 1.5 * BLOCK + 4  # how far from its patch's centre a sign's centre may lie
OUTSIDE_LOGIT = -30  # of the blocks beyond the image's edge


class Places(NamedTuple):
    """The places that the scout picked in one tile of one level.

    Attributes:
        level: The whole level (H, W, 3), at full size.
        factors: (4,) convert boxes in the level to pixels of the image.
        middles: The centres (N, 2) of the patches that are worth searching, in the level.
        logits: The scout's logit (N,) for each.
    """

    level: np.ndarray
    factors: np.ndarray
    middles: np.ndarray
    logits: np.ndarray


class Scout(NamedTuple):
    """The scout's network, and the score from which a block is worth searching.

    The network maps logarithms (1, H, W, 3) to logits (1, H / 8, W / 8, 1).
    """

    network: ForwardPass
    min_score: float

    def places(self, image: np.ndarray) -> Iterator[Places]:
        """Yield the places picked in each tile of each level of an RGB image's pyramid."""
        with step("pyramid"):
            # Each level is followed by its smaller copy, which is what the scout sees.
            scales = [scale / shrink for scale in scales_of(image) for shrink in (1, SHRINK)]
            levels = list(pyramid(image, scales))
        for (level, factors), (small, _) in zip(levels[::2], levels[1::2], strict=True):
            height, width = level.shape[:2]
            for tile, origin in tiles(small):
                left, top = (origin * SHRINK).tolist()  # in pixels of the level
                # Blocks beyond these lie in the tile's padding.
                rows = math.ceil((height - top) / BLOCK)
                columns = math.ceil((width - left) / BLOCK)
                with step("scout"):
                    logits = predict_cells(self.network, tile)[:rows, :columns, 0]
                    blocks = pick_blocks(logits, self.min_score)
                    in_tile = np.rint((_local_centroids(blocks, logits) + 0.5) * BLOCK)
                middles = np.minimum(in_tile.astype(int) + (left, top), (width - 1, height - 1))
                yield Places(level, factors, middles, logits[blocks[:, 1], blocks[:, 0]])


def pick_blocks(logits: np.ndarray, min_score: float) -> np.ndarray:
    """Pick blocks greedily, so that every block that reaches the score is or touches a picked one.

    Args:
        logits: The scout's output (rows, columns).
        min_score: The lowest score of a block that must be covered.

    Returns:
        The column and row (N, 2) of each picked block, best first.
    """
    rows, columns = cells_above(logits, min_score)
    order = (-logits[rows, columns]).argsort(kind="stable")
    # A block is numbered by its place in a grid with one spare column. In this loop, a set of
    # numbers is several times faster than an array.
    pitch = logits.shape[1] + 1
    around = (NEIGHBOURS @ (1, pitch)).tolist()
    covered: set[int] = set()
    picked = []
    for number in (rows * pitch + columns)[order].tolist():
        if number not in covered:
            covered.update([number + offset for offset in around])
            picked.append((number % pitch, number // pitch))
    return np.array(picked, int).reshape(-1, 2)


def _local_centroids(blocks: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Move each block to the centroid of the probabilities around it, as its patch covers those."""
    if not len(blocks):
        return blocks
    padded = cv2.copyMakeBorder(logits, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(OUTSIDE_LOGIT,))
    around = blocks[:, None] + NEIGHBOURS + 1
    probabilities = 1 / (1 + np.exp(-padded[around[..., 1], around[..., 0]]))
    return blocks + probabilities @ NEIGHBOURS / probabilities.sum(axis=1, keepdims=True)


def search_patches(
    network: ForwardPass, image: np.ndarray, min_score: float, scout: Scout
) -> Iterator[ScoredBoxes]:
    """Run the main network on the patches that the scout picks in an RGB image (H, W, 3).

    Yields:
        For each batch of patches, boxes (N, 4) in pixels of the image and their scores (N,).
    """
    picked = list(scout.places(image))
    levels = [places.level for places in picked for _ in range(len(places.middles))]
    corners = np.concatenate([places.middles for places in picked]) - PATCH_SIZE // 2
    factors = np.repeat(
        [places.factors for places in picked], [len(places.middles) for places in picked], axis=0
    )
    for start in range(0, len(levels), PATCHES_PER_CALL):
        batch = slice(start, start + PATCHES_PER_CALL)
        with step("network"):
            patches = list(map(_patch_at, levels[batch], corners[batch].tolist()))
            boxes, scores, patch_ids = detect_in_patches(network, patches, min_score)
        is_central = (abs(centres(boxes) - PATCH_SIZE / 2) <= MAX_OFF_CENTRE).all(axis=1)
        patch_ids += start
        in_image = (boxes + twice(corners[patch_ids])) * factors[patch_ids]
        yield in_image[is_central], scores[is_central]


def _patch_at(level: np.ndarray, corner: list[int]) -> np.ndarray:
    left, top = corner
    right = left + PATCH_SIZE
    bottom = top + PATCH_SIZE
    height, width = level.shape[:2]
    if left >= 0 and top >= 0 and right <= width and bottom <= height:
        return level[top:bottom, left:right]  # the usual case, at a fifth of `cut_region`'s cost
    return cut_region(level, (left, top, right, bottom))
