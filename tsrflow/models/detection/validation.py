"""How well a detector does alone, whatever the classes."""

from collections.abc import Callable

import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.ranking import GTSDB_IOU, Truth, rank
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections


def proposal_scores(
    propose: Callable[[np.ndarray], Proposals], scenes: SceneSet
) -> dict[str, float]:
    """The area under the precision-recall curve; and as the loss, the share of signs missed."""
    results = []
    for pixels, signs, _, _ in scenes:
        boxes, scores, *_ = propose(pixels)
        truth = Truth(signs, np.zeros(len(signs), int), np.zeros(len(signs), bool))
        results.append((Detections(boxes, np.zeros(len(boxes), int), scores), truth))
    ranking = rank(results, [0], GTSDB_IOU)
    missed = 1 - ranking.hits.sum() / max(ranking.signs.sum(), 1)
    return {"validation_score": ranking.area() or 0.0, "validation_loss": float(missed)}


def are_found(
    signs: np.ndarray, proposals: Proposals, min_score: float, min_iou: float
) -> np.ndarray:
    boxes = proposals.boxes[proposals.scores >= min_score]
    return iou(signs, boxes).max(axis=1, initial=0) > min_iou
