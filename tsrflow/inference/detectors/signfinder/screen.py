"""The screen: drop the weak proposals that the network no longer sees once they are centred.

A detector with a low `min_score` proposes dozens of faint boxes per frame, and to classify one
takes six times as long as to read its patch here. Most of them looked like a sign only at one size
and place.
"""

import cv2
import numpy as np

from tsrflow.inference.detectors.signfinder.cells import STRIDE, cut_patch, predict_cells
from tsrflow.inference.detectors.signfinder.second_look import MIN_FIRST_SCORE, regions_around
from tsrflow.inference.recognition.protocols import ForwardPass, Proposals

PATCH_SIZE = 64
SIGN_SIZE = 36  # within the patch
PROPOSALS_PER_CALL = 128  # this bounds the memory that the network needs
CELLS = PATCH_SIZE // STRIDE  # along one side of a patch
MIDDLE = slice(CELLS // 2 - 1, CELLS // 2 + 1)  # the cells that meet at a patch's centre


def screened(
    network: ForwardPass, image: np.ndarray, proposals: Proposals, min_score: float
) -> Proposals:
    """Return the strong proposals, and the weak ones that reach a score in a patch of their own.

    Args:
        network: The main network.
        image: RGB (H, W, 3) of uint8.
        proposals: Those of the first search.
        min_score: The score that a weak one must reach at the centre of its patch.
    """
    is_kept = proposals.scores >= MIN_FIRST_SCORE
    weak = np.flatnonzero(~is_kept)
    for start in range(0, len(weak), PROPOSALS_PER_CALL):
        batch = weak[start : start + PROPOSALS_PER_CALL]
        regions = regions_around(proposals.boxes[batch], PATCH_SIZE / SIGN_SIZE)
        patches = [cut_patch(image, region, PATCH_SIZE) for region in regions.tolist()]
        logits = predict_cells(network, cv2.hconcat(patches))[..., 0].reshape(CELLS, -1, CELLS)
        best = logits[MIDDLE, :, MIDDLE].max(axis=(0, 2))
        is_kept[batch] = best >= np.log(min_score / (1 - min_score))
    return proposals.where(is_kept)
