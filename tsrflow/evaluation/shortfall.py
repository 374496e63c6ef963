"""Where a system loses its score: four causes, which add up to its distance from 1."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.labels import LabelSet
from tsrflow.evaluation.detection import COCO_IOUS, COCO_MAX_DETECTIONS, classes_by_category
from tsrflow.evaluation.ranking import GTSDB_IOU, Ranking, Scenes, Truth, rank
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections

CAUSES = "not_proposed", "too_loose", "misnamed", "false_boxes"
_NEAR_IOU = 0.2  # with less, a box is not on the sign at all
Losses = dict[str, float]


def shortfall(
    scenes: Scenes, proposals: Sequence[Proposals], labels: LabelSet
) -> dict[str, Losses | None]:
    """The losses of the mean AUC and of mAP at 0.5. None where no sign counts towards one."""

    def mean_losses(
        families: list[list[int]], min_iou: float, score: Callable, limit: int | None = None
    ) -> Losses | None:
        rows = [
            _losses(ranking, score, Counter(_misses(scenes, proposals, members, min_iou)))
            for members in families
            if (ranking := rank(scenes, members, min_iou, limit)).signs.any()
        ]
        return dict(zip(CAUSES, np.mean(rows, axis=0).tolist(), strict=True)) if rows else None

    classes = [[c] for c in sorted({int(c) for _, truth in scenes for c in truth.class_ids})]
    return {
        "mean_auc": mean_losses([*classes_by_category(labels).values()], GTSDB_IOU, Ranking.area),
        "map50": mean_losses(classes, COCO_IOUS[0], Ranking.coco_precision, COCO_MAX_DETECTIONS),
    }


def _losses(ranking: Ranking, score: Callable, misses: Counter[str]) -> list[float]:
    """What taking out every wrong box would gain; the missed signs share the rest."""
    hits = ranking.hits
    clean = score(Ranking(ranking.scores[hits], hits[hits], ranking.scenes[hits], ranking.signs))
    misses = misses or Counter(not_proposed=1)  # one box fits two signs
    missed = [(1 - clean) * misses[cause] / misses.total() for cause in CAUSES[:3]]
    return [*missed, clean - score(ranking)]


def _misses(
    scenes: Scenes, proposals: Sequence[Proposals], members: list[int], min_iou: float
) -> Iterator[str]:
    """The cause for each sign of these classes that no box of these classes fits."""
    for (found, truth), proposed in zip(scenes, proposals, strict=True):
        signs = truth.boxes[np.isin(truth.class_ids, members) & ~truth.ignored]
        kinds = found.boxes[np.isin(found.class_ids, members)], found.boxes, proposed.boxes
        overlaps = (iou(signs, boxes).max(axis=1, initial=0) for boxes in kinds)
        for named, kept, offered in zip(*overlaps, strict=True):
            if named < min_iou:
                # With no box left on the sign, the classifier has turned the proposal down.
                best = kept if kept >= _NEAR_IOU else offered
                yield CAUSES[int(best >= _NEAR_IOU) + int(best >= min_iou)]


def detector_area(
    scenes: Sequence[Truth], proposals: Sequence[Proposals], labels: LabelSet
) -> float | None:
    """The AUC of the detector alone, with all categories as one. Other signs are ignored."""
    scored = [c for members in classes_by_category(labels).values() for c in members]
    results = [
        (
            Detections(found.boxes, np.zeros(len(found.boxes), int), found.scores),
            Truth(
                truth.boxes, 0 * truth.class_ids, truth.ignored | ~np.isin(truth.class_ids, scored)
            ),
        )
        for truth, found in zip(scenes, proposals, strict=True)
    ]
    return rank(results, [0], GTSDB_IOU).area()
