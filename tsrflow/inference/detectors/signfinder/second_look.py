"""The second look: run the network again on each proposal, at the size that it handles best.

The first search meets a sign at any size and slant, and fits a poor box to one that lies between
two levels of the pyramid. The second look corrects that box. It also lowers the score of anything
that looked like a sign only at one size.
"""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.inference.detectors.signfinder.cells import (
    ScoredBoxes,
    cut_patch,
    detect_in_patches,
    twice,
)
from tsrflow.inference.recognition.protocols import ForwardPass

PATCH_SIZE = 80
SIGN_SIZE = 40  # within the patch
PROPOSALS_PER_CALL = 64  # this bounds the memory that the network needs
MAX_STRETCH = 1.5  # this undoes a slanted view, and still leaves a long plate long
MIN_FIRST_SCORE = 0.3  # a weaker proposal gets no second look
MIN_CELL_SCORE = 0.1
SAME_SIGN_IOU = 0.3
VOTE_POWER = 2  # a cell's weight in the new box is its score to this power
OLD_BOX_WEIGHT = 1e-9  # so that the old box remains only where the second look finds nothing


def look_again(
    network: ForwardPass, image: np.ndarray, boxes: np.ndarray, scores: np.ndarray
) -> ScoredBoxes:
    """Refine proposals.

    Args:
        network: The main network.
        image: RGB (H, W, 3) of uint8.
        boxes: The proposals (N, 4).
        scores: Their scores (N,).

    Returns:
        The refined boxes (N, 4), and the mean (N,) of each one's first and second score. A proposal
        that is too weak for a second look keeps its box, and its second score is 0.
    """
    boxes = boxes.copy()
    second_scores = np.zeros(len(boxes))
    chosen = np.flatnonzero(scores >= MIN_FIRST_SCORE)
    for start in range(0, len(chosen), PROPOSALS_PER_CALL):
        batch = chosen[start : start + PROPOSALS_PER_CALL]
        boxes[batch], second_scores[batch] = _refine(network, image, boxes[batch])
    return boxes, (scores + second_scores) / 2


def regions_around(boxes: np.ndarray, factor: float) -> np.ndarray:
    """Return regions (N, 4) of whole pixels, `factor` times as large as the boxes (N, 4)."""
    lengths = sides(boxes)
    sizes = np.maximum(lengths, lengths.max(axis=1, keepdims=True) / MAX_STRETCH)
    return np.rint(from_centres(centres(boxes), sizes * factor)).astype(int)


def _refine(network: ForwardPass, image: np.ndarray, boxes: np.ndarray) -> ScoredBoxes:
    """Return each proposal's mean box and mean score in its patch and in the mirrored patch."""
    regions = regions_around(boxes, PATCH_SIZE / SIGN_SIZE)
    patches = [cut_patch(image, region, PATCH_SIZE) for region in regions.tolist()]
    mirrored = [cv2.flip(patch, 1) for patch in patches]
    found, scores, patch_ids = detect_in_patches(network, patches + mirrored, MIN_CELL_SCORE)

    # Convert what was found from pixels of its patch to pixels of the image.
    is_mirrored, proposal_ids = np.divmod(patch_ids, len(boxes))
    unmirrored = found[:, [2, 1, 0, 3]] * (-1, 1, -1, 1) + (PATCH_SIZE, 0, PATCH_SIZE, 0)
    found = np.where(is_mirrored[:, None], unmirrored, found)
    own_regions = regions[proposal_ids]
    found = twice(own_regions[:, :2]) + found * twice(sides(own_regions)) / PATCH_SIZE

    # A found box votes for the proposal whose patch it is in, if it overlaps that proposal.
    is_in_patch = proposal_ids == np.arange(len(boxes))[:, None]
    votes = scores * is_in_patch * (iou(boxes, found) > SAME_SIGN_IOU)  # (proposals, found)
    best_plain = (votes * (1 - is_mirrored)).max(axis=1, initial=0)
    best_mirrored = (votes * is_mirrored).max(axis=1, initial=0)
    weights = votes**VOTE_POWER
    total = weights.sum(axis=1, keepdims=True) + OLD_BOX_WEIGHT
    return (weights @ found + OLD_BOX_WEIGHT * boxes) / total, (best_plain + best_mirrored) / 2
