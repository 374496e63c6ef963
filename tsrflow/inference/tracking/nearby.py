"""Look for signs only around where they just were, which costs a fraction of a whole search."""

import numpy as np

from tsrflow.core.imaging.boxes import centres, clipped, sides
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.inference.recognition.protocols import Proposals, ProposesSigns

_REACH, _SIDE = 1.5, 128  # in a sign's sizes to each side; of the patch that is searched
_EDGE, _BEST = 2, 2
_NEAR = 4  # in a sign's sizes


def can_search_near(detector: ProposesSigns) -> bool:
    """`emdnet` stretches whatever it is given to one size, so it cannot look at a part."""
    return getattr(detector, "architecture", None) != "emdnet"


def is_near(boxes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For each box, whether one of the signs may have moved there."""
    distances = np.linalg.norm(centres(boxes)[:, None] - centres(signs), axis=2)
    return (distances <= _NEAR * sides(signs).max(axis=1)).any(axis=1)


def propose_near(detector: ProposesSigns, image: np.ndarray, boxes: np.ndarray) -> Proposals:
    found, chances, shapes = [np.empty((0, 4))], [np.empty(0)], []
    for box in boxes:
        region = np.rint(box + _REACH * np.tile(sides(box), 2) * (-1, -1, 1, 1))
        near = detector.propose(cut_square(image, region, 0, _SIDE))
        is_whole = (near.boxes.min(axis=1) > _EDGE) & (near.boxes.max(axis=1) < _SIDE - _EDGE)
        best = [i for i in np.argsort(-near.scores, kind="stable") if is_whole[i]][:_BEST]
        found.append(np.tile(region[:2], 2) + near.boxes[best] * np.tile(sides(region), 2) / _SIDE)
        chances.append(near.scores[best])
        shapes += [near.shapes[i] if near.shapes else "any" for i in best]
    inside = clipped(np.concatenate(found), image)
    return Proposals(inside, np.concatenate(chances) * (sides(inside) > 2).all(axis=1), shapes)
