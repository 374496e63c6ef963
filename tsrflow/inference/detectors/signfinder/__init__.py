"""Run `signfinder`, a fully convolutional detector, over an image pyramid.

A search has up to four passes:

1. The scout, a cheap network, picks the patches that may hold a sign (`scout.py`).
2. The main network predicts boxes in those patches, or in the whole pyramid if there is no scout
   (`cells.py` and `levels.py`).
3. The screen drops most of the weak boxes (`screen.py`).
4. The second look runs the main network again on each box, to refine it (`second_look.py`).
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tsrflow.core.imaging.boxes import clipped, merge_overlaps, sides
from tsrflow.core.imaging.pyramid import pyramid
from tsrflow.inference.detectors.signfinder.cells import ScoredBoxes, decode, predict_cells, twice
from tsrflow.inference.detectors.signfinder.levels import scales_of, tiles
from tsrflow.inference.detectors.signfinder.scout import SCOUT, Scout, search_patches
from tsrflow.inference.detectors.signfinder.screen import screened
from tsrflow.inference.detectors.signfinder.second_look import look_again
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals
from tsrflow.inference.recognition.stopwatch import step

MIN_SCOUTED_SIZE = 192  # a smaller image is cheaper to search whole
MAX_CLOSE_UP_SIZE = 160  # a close-up, such as the patch around a tracked sign, gets no second look
SAME_SIGN_IOU = 0.5
MAX_PROPOSALS = 500  # per image; the time and memory of merging grow with its square
_MAX_TRAINING_PROPOSALS = 64  # a network that is still learning proposes boxes everywhere
CELLS_PER_PROPOSAL = 16  # this many times the limit of proposals are merged, the best first
MIN_BOX_SIZE = 4  # pixels that are left of a box once it is clipped to the image


def search(
    networks: Mapping[str, ForwardPass], options: Mapping[str, Any], image: np.ndarray
) -> Proposals:
    """Find signs in an RGB image (H, W, 3), with the options that the detector was stored with.

    The first release stored neither `scout` nor `second_look`, and its models use neither.
    """
    network = networks[MAIN]
    scout = None
    if options.get("scout"):
        scout = Scout(networks[SCOUT], options["scout"]["min_score"])
    found = find_signs(network, image, options["min_score"], scout, MAX_PROPOSALS)
    if not options.get("second_look") or max(image.shape[:2]) <= MAX_CLOSE_UP_SIZE:
        return found
    if options.get("screen"):
        with step("screen"):
            found = screened(network, image, found, options["screen"])
    with step("second look"):
        boxes, scores = look_again(network, image, found.boxes, found.scores)
        refined = _merge_into_proposals(boxes, scores, image, MAX_PROPOSALS)
    return refined._replace(dropped_score=found.dropped_score)


def find_signs(
    network: ForwardPass,
    image: np.ndarray,
    min_score: float,
    scout: Scout | None = None,
    limit: int = _MAX_TRAINING_PROPOSALS,
) -> Proposals:
    """Find signs in an image, without the second look.

    Args:
        network: The main network, as `cells.py` describes it.
        image: RGB (H, W, 3) of uint8.
        min_score: The lowest score of a cell that is decoded.
        scout: If given, only the patches that it picks are searched.
        limit: The most proposals to return.

    Returns:
        The proposals, in pixels of `image`.
    """
    if scout and min(image.shape[:2]) >= MIN_SCOUTED_SIZE:
        parts = search_patches(network, image, min_score, scout)
    else:
        parts = _search_whole(network, image, min_score)
    boxes = [np.empty((0, 4))]
    scores = [np.empty(0)]
    for part_boxes, part_scores in parts:
        boxes.append(part_boxes)
        scores.append(part_scores)
    with step("boxes"):
        return _merge_into_proposals(np.concatenate(boxes), np.concatenate(scores), image, limit)


def _search_whole(
    network: ForwardPass, image: np.ndarray, min_score: float
) -> Iterator[ScoredBoxes]:
    with step("pyramid"):
        levels = list(pyramid(image, scales_of(image)))
    for level, factors in levels:
        for tile, origin in tiles(level):
            with step("network"):
                cells = predict_cells(network, tile)
            boxes, scores = decode(cells, min_score)
            yield (boxes + twice(origin)) * factors, scores


def _merge_into_proposals(
    boxes: np.ndarray, scores: np.ndarray, image: np.ndarray, limit: int
) -> Proposals:
    order = (-scores).argsort(kind="stable")
    best = order[: CELLS_PER_PROPOSAL * limit]
    # Twice the limit leaves room for the boxes that turn out to lie outside the image.
    boxes, kept, _ = merge_overlaps(boxes[best], scores[best], SAME_SIGN_IOU, 2 * limit)
    boxes = clipped(boxes, image)
    kept_scores = scores[best[kept]]
    visible = np.flatnonzero((sides(boxes) >= MIN_BOX_SIZE).all(axis=1))
    # Both are sorted, so the best score that a limit drops is the first one past it.
    dropped = [*scores[order[len(best) :][:1]], *kept_scores[visible[limit:][:1]]]
    visible = visible[:limit]
    return Proposals(boxes[visible], kept_scores[visible], dropped_score=max(dropped, default=0))
