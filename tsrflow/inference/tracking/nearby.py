"""Search only around the places where signs just were, at a fraction of a full search's cost."""

import numpy as np

from tsrflow.core.imaging.boxes import centres, clipped, sides
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.inference.detectors import has_fixed_input_size
from tsrflow.inference.recognition.protocols import Proposals, ProposesSigns

_MARGIN = 1.5  # the searched region reaches this many sign sizes beyond each edge of the sign
_PATCH_SIZE = 128  # that region is resized to this many pixels
_EDGE_PIXELS = 2  # a box that comes this close to the patch's edge is cut off by it
_PROPOSALS_PER_PATCH = 2
_MIN_BOX_SIZE = 2  # pixels that must be left of a box once it is clipped to the image
_NEAR_DISTANCE = 4  # in sign sizes


def can_search_near(detector: ProposesSigns) -> bool:
    """Return whether a detector can search a small patch, which it cannot if it stretches it."""
    return not has_fixed_input_size(getattr(detector, "architecture", ""))


def is_near(boxes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return a mask (N,) of the boxes (N, 4) to which one of the signs (M, 4) may have moved."""
    distances = np.linalg.norm(centres(boxes)[:, None] - centres(signs), axis=2)
    return (distances <= _NEAR_DISTANCE * sides(signs).max(axis=1)).any(axis=1)


def propose_near(detector: ProposesSigns, image: np.ndarray, boxes: np.ndarray) -> Proposals:
    """Run a detector on a patch around each box.

    Args:
        detector: One for which `can_search_near` is true.
        image: The current frame, RGB (H, W, 3) of uint8.
        boxes: The signs (N, 4) of the previous frame.

    Returns:
        The best proposals of each patch, in pixels of `image`.
    """
    found = [np.empty((0, 4))]
    scores = [np.empty(0)]
    shapes = []
    for box in boxes:
        region = np.rint(box + _MARGIN * np.tile(sides(box), 2) * (-1, -1, 1, 1))
        in_patch = detector.propose(cut_square(image, region, 0, _PATCH_SIZE))
        best = _best_whole_boxes(in_patch)
        offsets = in_patch.boxes[best] * np.tile(sides(region), 2) / _PATCH_SIZE
        found.append(np.tile(region[:2], 2) + offsets)
        scores.append(in_patch.scores[best])
        shapes += [in_patch.shapes[i] if in_patch.shapes else "any" for i in best]
    in_image = clipped(np.concatenate(found), image)
    is_visible = (sides(in_image) > _MIN_BOX_SIZE).all(axis=1)
    return Proposals(in_image, np.concatenate(scores) * is_visible, shapes)


def _best_whole_boxes(proposals: Proposals) -> list[int]:
    starts_inside = proposals.boxes.min(axis=1) > _EDGE_PIXELS
    ends_inside = proposals.boxes.max(axis=1) < _PATCH_SIZE - _EDGE_PIXELS
    by_score = np.argsort(-proposals.scores, kind="stable")
    return [i for i in by_score if starts_inside[i] and ends_inside[i]][:_PROPOSALS_PER_PATCH]
