"""The scout: a cheap first pass at half the size, which picks the patches for the main network."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres
from tsrflow.core.imaging.pyramid import pyramid
from tsrflow.inference.detectors.signfinder.cells import (
    ScoredBoxes,
    cells_above,
    cut_patch,
    detect_in_patches,
    predict_cells,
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
            level_size = np.array(level.shape[1::-1])
            for tile, origin in tiles(small):
                corner = origin * SHRINK  # in pixels of the level
                with step("scout"):
                    # Blocks beyond these lie in the tile's padding.
                    columns, rows = (level_size - corner + BLOCK - 1) // BLOCK
                    logits = predict_cells(self.network, tile)[:rows, :columns, 0]
                    blocks = pick_blocks(logits, self.min_score)
                    in_tile = np.rint((_local_centroids(blocks, logits) + 0.5) * BLOCK)
                patch_centres = np.minimum(corner + in_tile.astype(int), level_size - 1)
                yield Places(level, factors, patch_centres, logits[blocks[:, 1], blocks[:, 0]])


def pick_blocks(logits: np.ndarray, min_score: float) -> np.ndarray:
    """Pick blocks greedily, so that every block that reaches the score is or touches a picked one.

    Args:
        logits: The scout's output (rows, columns).
        min_score: The lowest score of a block that must be covered.

    Returns:
        The column and row (N, 2) of each picked block, best first.
    """
    rows, columns = cells_above(logits, min_score)
    order = np.argsort(-logits[rows, columns], kind="stable")
    is_covered = np.zeros(np.add(logits.shape, 2), bool)  # with a border of one block
    picked = []
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if not is_covered[row + 1, column + 1]:
            is_covered[row : row + 3, column : column + 3] = True
            picked.append((column, row))
    return np.array(picked, int).reshape(-1, 2)


def _local_centroids(blocks: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Move each block to the centroid of the probabilities around it, as its patch covers those."""
    if not len(blocks):
        return blocks
    padded = cv2.copyMakeBorder(logits, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(OUTSIDE_LOGIT,))
    columns, rows = np.moveaxis(blocks[:, None] + NEIGHBOURS + 1, 2, 0)
    probabilities = 1 / (1 + np.exp(-padded[rows, columns]))
    return blocks + probabilities @ NEIGHBOURS / probabilities.sum(axis=1, keepdims=True)


def search_patches(
    network: ForwardPass, image: np.ndarray, min_score: float, scout: Scout
) -> Iterator[ScoredBoxes]:
    """Run the main network on the patches that the scout picks in an RGB image (H, W, 3).

    Yields:
        For each batch of patches, boxes (N, 4) in pixels of the image and their scores (N,).
    """
    picked = [
        (places.level, places.factors, centre)
        for places in scout.places(image)
        for centre in places.middles
    ]
    for start in range(0, len(picked), PATCHES_PER_CALL):
        batch = picked[start : start + PATCHES_PER_CALL]
        levels, factors, patch_centres = zip(*batch, strict=True)
        regions = np.tile(patch_centres, 2) + PATCH_SIZE // 2 * np.array([-1, -1, 1, 1])
        with step("network"):
            patches = [
                cut_patch(level, region, PATCH_SIZE)
                for level, region in zip(levels, regions.tolist(), strict=True)
            ]
            boxes, scores, patch_ids = detect_in_patches(network, patches, min_score)
        is_central = (abs(centres(boxes) - PATCH_SIZE / 2) <= MAX_OFF_CENTRE).all(axis=1)
        in_level = boxes + np.tile(regions[patch_ids, :2], 2)
        in_image = in_level * np.array(factors)[patch_ids]
        yield in_image[is_central], scores[is_central]
