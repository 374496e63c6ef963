"""Split the gap between a system's score and 100 % into four causes.

- `not_proposed`: the detector put no box on the sign.
- `too_loose`: there is a box on the sign, but its IoU is too low.
- `misnamed`: the box fits, but the classifier gave it a wrong class or rejected it.
- `false_boxes`: false detections outrank correct ones.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.evaluation.detection import COCO_IOUS, COCO_MAX_DETECTIONS, classes_by_category
from tsrflow.evaluation.ranking import GTSDB_IOU, Ranking, Scenes, best_ious, rank
from tsrflow.inference.recognition.protocols import Proposals

# These names are stored with the scores.
_CAUSES_OF_MISSES = "not_proposed", "too_loose", "misnamed"
CAUSES = *_CAUSES_OF_MISSES, "false_boxes"
# With a lower IoU, a box is not on the sign at all.
ON_SIGN_IOU = 0.2

Losses = dict[str, float]


def shortfall(
    scenes: Scenes, proposals: Sequence[Proposals], labels: LabelSet
) -> dict[str, Losses | None]:
    """Say how much of the mean AUC and of the mAP at 0.5 is lost to each cause.

    Args:
        scenes: The detections and the labelled signs of each scene.
        proposals: The detector's proposals for each scene.
        labels: The data set's classes.

    Returns:
        For `mean_auc` and for `map50`, the loss per cause. The losses and the metric add up to 1.
        An entry is None if no sign counts towards that metric.
    """

    def mean_losses(
        class_groups: list[list[int]], min_iou: float, metric: Callable, limit: int | None = None
    ) -> Losses | None:
        rows = []
        for class_ids in class_groups:
            ranking = rank(scenes, class_ids, min_iou, limit)
            if ranking.signs.any():
                misses = Counter(_causes_of_misses(scenes, proposals, class_ids, min_iou))
                rows.append(_losses(ranking, metric, misses))
        if not rows:
            return None
        return dict(zip(CAUSES, np.mean(rows, axis=0).tolist(), strict=True))

    categories = list(classes_by_category(labels).values())
    labelled = sorted({int(c) for _, truth in scenes for c in truth.class_ids})
    classes = [[class_id] for class_id in labelled]
    return {
        "mean_auc": mean_losses(categories, GTSDB_IOU, Ranking.area),
        "map50": mean_losses(classes, COCO_IOUS[0], Ranking.coco_precision, COCO_MAX_DETECTIONS),
    }


def _losses(ranking: Ranking, metric: Callable, misses: Counter[str]) -> list[float]:
    """Return one ranking's losses, in the order of CAUSES.

    False boxes cost what removing them would gain. The missed signs share the rest equally.
    """
    hits = ranking.hits
    only_hits = Ranking(ranking.scores[hits], hits[hits], ranking.scenes[hits], ranking.signs)
    without_false = metric(only_hits)
    if not misses:
        # Every sign has a box that fits. If one is still lost, then two signs share one box.
        misses = Counter(not_proposed=1)
    missed = [(1 - without_false) * misses[cause] / misses.total() for cause in _CAUSES_OF_MISSES]
    return [*missed, without_false - metric(ranking)]


def _causes_of_misses(
    scenes: Scenes, proposals: Sequence[Proposals], class_ids: list[int], min_iou: float
) -> Iterator[str]:
    """Yield the cause for each sign of these classes that no detection of these classes fits."""
    for (found, truth), proposed in zip(scenes, proposals, strict=True):
        signs = truth.boxes[np.isin(truth.class_ids, class_ids) & ~truth.ignored]
        with_class = best_ious(signs, found.boxes[np.isin(found.class_ids, class_ids)])
        with_detections = best_ious(signs, found.boxes)
        with_proposals = best_ious(signs, proposed.boxes)
        for sign in np.flatnonzero(with_class < min_iou):
            overlap = with_detections[sign]
            if overlap < ON_SIGN_IOU:
                # No detection is on the sign, but the classifier may have rejected a proposal.
                overlap = with_proposals[sign]
            if overlap < ON_SIGN_IOU:
                yield "not_proposed"
            elif overlap < min_iou:
                yield "too_loose"
            else:
                yield "misnamed"
