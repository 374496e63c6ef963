"""Metrics of a detector alone. They judge its boxes and scores, and disregard classes."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.evaluation.detection import classes_by_category
from tsrflow.evaluation.ranking import GTSDB_IOU, Ranking, Truth, best_ious, rank
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections


def rank_proposals(truths: Sequence[Truth], proposals: Sequence[Proposals]) -> Ranking:
    """Rank the proposals of each scene as if all signs were of one class."""
    scenes = []
    for truth, proposed in zip(truths, proposals, strict=True):
        found = Detections(proposed.boxes, np.zeros(len(proposed.boxes), int), proposed.scores)
        scenes.append((found, truth._replace(class_ids=np.zeros(len(truth.boxes), int))))
    return rank(scenes, [0], GTSDB_IOU)


def proposal_scores(
    propose: Callable[[np.ndarray], Proposals], scenes: SceneSet
) -> dict[str, float]:
    """Run a detector over scenes, and score it in the form that the training loop expects.

    Args:
        propose: Takes an RGB image (H, W, 3) and returns the detector's proposals.
        scenes: The scenes to score, usually the validation split.

    Returns:
        `validation_score`, the area under the precision-recall curve, and `validation_loss`,
        the share of signs that no proposal matches.
    """
    truths = []
    proposals = []
    for scene in scenes:
        none_ignored = np.zeros(len(scene.boxes), bool)
        truths.append(Truth(scene.boxes, scene.class_ids, none_ignored, scene.regions))
        proposed = propose(scene.pixels)
        proposals.append(Proposals(proposed.boxes, proposed.scores))
    ranking = rank_proposals(truths, proposals)
    recall = ranking.hits.sum() / max(ranking.signs.sum(), 1)
    return {"validation_score": ranking.area() or 0.0, "validation_loss": float(1 - recall)}


def detector_area(
    truths: Sequence[Truth], proposals: Sequence[Proposals], labels: LabelSet
) -> float | None:
    """Return the detector's AUC with all scored categories as one, or None if there is no sign.

    Signs outside those categories are ignored. There is one truth and one proposal set per scene.
    """
    scored = [c for class_ids in classes_by_category(labels).values() for c in class_ids]
    truths = [
        truth._replace(ignored=truth.ignored | ~np.isin(truth.class_ids, scored))
        for truth in truths
    ]
    return rank_proposals(truths, proposals).area()


def found_signs(
    propose: Callable[[np.ndarray], Proposals],
    scenes: Iterable[Scene],
    min_score: float,
    min_iou: float,
) -> np.ndarray:
    """Run a detector over scenes, and tell which of their signs it finds.

    Args:
        propose: Takes an RGB image (H, W, 3) and returns the detector's proposals.
        scenes: The labelled scenes.
        min_score: Proposals with a lower score do not count.
        min_iou: A proposal must overlap a sign by more than this.

    Returns:
        One boolean per sign, for all scenes in their order.
    """
    is_found = [np.empty(0, bool)]
    for scene in scenes:
        proposals = propose(scene.pixels)
        confident = proposals.boxes[proposals.scores >= min_score]
        is_found.append(best_ious(scene.boxes, confident) > min_iou)
    return np.concatenate(is_found)
