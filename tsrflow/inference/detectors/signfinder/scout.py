"""A cheap first pass, at half the size, that picks the few patches which the network reads."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres
from tsrflow.inference.detectors.pyramid import pyramid
from tsrflow.inference.detectors.signfinder.cells import (
    Scored,
    cut_patch,
    likely,
    read,
    read_patches,
)
from tsrflow.inference.detectors.signfinder.levels import scales_of, tiles
from tsrflow.inference.recognition.protocols import ForwardPass
from tsrflow.inference.recognition.stopwatch import step

SCOUT = "scout"
SHRINK, BLOCK = 2, 16  # of the scout's input; the side of a level that one of its cells covers
_PATCH, _PATCHES_AT_ONCE = 64, 128
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, -1).T
_REACH = 1.5 * BLOCK + 4  # how far from a patch's middle a sign's centre may lie


class Places(NamedTuple):
    level: np.ndarray
    factors: np.ndarray  # which take its boxes to the image
    middles: np.ndarray  # (N, 2), of the patches that are worth reading
    logits: np.ndarray


class Scout(NamedTuple):
    network: ForwardPass  # from logarithms (1, H, W, 3) to logits (1, H / 8, W / 8, 1)
    min_score: float

    def places(self, image: np.ndarray) -> Iterator[Places]:
        """For each tile of each level of the pyramid."""
        with step("pyramid"):
            levels = list(pyramid(image, [s / k for s in scales_of(image) for k in (1, SHRINK)]))
        for (level, factors), (small, _) in zip(levels[::2], levels[1::2], strict=True):
            size = np.array(level.shape[1::-1])
            for tile, origin in tiles(small):
                with step("scout"):
                    columns, rows = -((origin * SHRINK - size) // BLOCK)  # the rest is padding
                    logits = read(self.network, tile)[:rows, :columns, 0]
                    blocks = pick_blocks(logits, self.min_score)
                    within = np.rint((_drawn_to_neighbours(blocks, logits) + 0.5) * BLOCK)
                middles = np.minimum(origin * SHRINK + within.astype(int), size - 1)
                yield Places(level, factors, middles, logits[blocks[:, 1], blocks[:, 0]])


def pick_blocks(logits: np.ndarray, min_score: float) -> np.ndarray:
    """Columns and rows (N, 2), best first, such that each likely block is or touches one."""
    rows, columns = likely(logits, min_score)
    order = np.argsort(-logits[rows, columns], kind="stable")
    is_covered, picked = np.zeros(np.add(logits.shape, 2), bool), []
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if not is_covered[row + 1, column + 1]:
            is_covered[row : row + 3, column : column + 3] = True
            picked.append((column, row))
    return np.array(picked, int).reshape(-1, 2)


def _drawn_to_neighbours(blocks: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Each block moved to the centre of the chances around it, since its patch serves them all."""
    if not len(blocks):
        return blocks
    columns, rows = np.moveaxis(blocks[:, None] + _AROUND + 1, 2, 0)
    padded = cv2.copyMakeBorder(logits, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(-30,))
    chances = 1 / (1 + np.exp(-padded[rows, columns]))
    return blocks + chances @ _AROUND / chances.sum(axis=1, keepdims=True)


def search_patches(
    network: ForwardPass, image: np.ndarray, min_score: float, scout: Scout
) -> Iterator[Scored]:
    places = [(*some[:2], middle) for some in scout.places(image) for middle in some.middles]
    for start in range(0, len(places), _PATCHES_AT_ONCE):
        levels, factors, middles = zip(*places[start : start + _PATCHES_AT_ONCE], strict=True)
        regions = np.tile(middles, 2) + _PATCH // 2 * np.array([-1, -1, 1, 1])
        with step("network"):
            cuts = zip(levels, regions.tolist(), strict=True)
            patches = [cut_patch(level, region, _PATCH) for level, region in cuts]
            boxes, scores, owners = read_patches(network, patches, min_score)
        is_seen = (abs(centres(boxes) - _PATCH / 2) <= _REACH).all(axis=1)
        boxes = (boxes + np.tile(regions[owners, :2], 2)) * np.array(factors)[owners]
        yield boxes[is_seen], scores[is_seen]
