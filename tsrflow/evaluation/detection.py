"""Scores of a system on scenes: the GTSDB area under the curve, COCO mAP, and F1."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.evaluation.calibration import calibration_error
from tsrflow.evaluation.intervals import interval
from tsrflow.evaluation.ranking import COCO_RECALLS, GTSDB_IOU, Ranking, Scenes, rank, ranked

COCO_IOUS = np.linspace(0.5, 0.95, 10)
COCO_MAX_DETECTIONS = 100
_MAX_FALSE_PER_SCENE, _TRUSTED_SIGNS = 0.05, 200
_EVEN_ODDS, _F1_TO_SPARE, _THRESHOLDS = 0.5, 0.01, np.arange(5, 100) / 100


def classes_by_category(labels: LabelSet) -> dict[str, list[int]]:
    """For the categories that the mean AUC is over."""
    categories = dict.fromkeys(label.category for label in labels if label.category != "other")
    return {name: [i for i, lb in enumerate(labels) if lb.category == name] for name in categories}


def _rank_categories(scenes: Scenes, labels: LabelSet) -> dict[str, Ranking]:
    return {name: rank(scenes, ids, GTSDB_IOU) for name, ids in classes_by_category(labels).items()}


def mean_curve(scenes: Scenes, labels: LabelSet) -> list[list[float]]:
    """Pairs of recall and precision to plot: the mean over the categories that have signs."""
    curves = [
        one.envelope() for one in _rank_categories(scenes, labels).values() if one.signs.any()
    ]
    precision = np.mean(curves or [0 * COCO_RECALLS], axis=0)
    return np.stack([COCO_RECALLS, precision], axis=1).round(4).tolist()


def _rank_classes(scenes: Scenes, min_iou: float) -> dict[int, Ranking]:
    occurring = sorted({int(c) for scene in scenes for side in scene for c in side.class_ids})
    return {c: rank(scenes, [c], min_iou, COCO_MAX_DETECTIONS) for c in occurring}


def pooled(scenes: Scenes) -> Ranking:
    """All classes in one list, where a hit needs the right class and IoU 0.5."""
    parts = _rank_classes(scenes, 0.5).values()
    rows = [np.stack([part.scores, part.hits, part.scenes], axis=1) for part in parts]
    signs = sum((part.signs for part in parts), np.zeros(len(scenes)))
    return ranked(np.concatenate([np.empty((0, 3)), *rows]), signs)


def default_threshold(scenes: Scenes) -> float:
    """For calibrated scores on validation scenes: of the thresholds with about the best F1, the
    nearest to 0.5, or to the least that lets few false boxes through if that is more."""
    ranking = pooled(scenes)
    too_many = ranking.scores[~ranking.hits][int(_MAX_FALSE_PER_SCENE * len(scenes)) :]
    cautious = max(_EVEN_ODDS, too_many.max(initial=0) + 0.005)
    # Among few signs, a box counts mostly as its score says, so that chance cannot decide.
    trust = (signs := ranking.signs.sum()) / (signs + _TRUSTED_SIGNS)
    worth = trust * ranking.hits + (1 - trust) * ranking.scores
    is_kept = ranking.scores >= _THRESHOLDS[:, None]
    f1 = 2 * (is_kept @ worth) / np.maximum(is_kept.sum(axis=1) + signs, 1)
    good = _THRESHOLDS[f1 >= f1.max() - _F1_TO_SPARE]
    return float(good[np.abs(good - cautious).argmin()])


def mean_of_known(values: Any) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def mean_area(scenes: Scenes, labels: LabelSet) -> float | None:
    return mean_of_known(ranking.area() for ranking in _rank_categories(scenes, labels).values())


def mean_areas(scenes: Scenes, labels: LabelSet) -> Callable[[np.ndarray], np.ndarray]:
    """`mean_area` for each row of weights over the scenes; 0 with no sign."""
    scores = [ranking.areas for ranking in _rank_categories(scenes, labels).values()]
    return lambda weights: np.nan_to_num(_mean_score(scores, weights))


def _mean_score(scores: Sequence[Callable], weights: np.ndarray) -> np.ndarray:
    """Over those that have signs under each row of weights."""
    values = np.reshape([score(weights) for score in scores], (len(scores), len(weights)))
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def class_precisions(scenes: Scenes, labels: LabelSet) -> dict[str, float]:
    """COCO's average precision at IoU 0.5, for each class that has signs."""
    precisions = {c: one.coco_precision() for c, one in _rank_classes(scenes, 0.5).items()}
    return {labels[c].name: value for c, value in precisions.items() if value is not None}


def summarise(scenes: Scenes, labels: LabelSet, min_score: float) -> dict[str, Any]:
    """The main scores. `min_score` is for those that count boxes; the areas need none."""
    ranking = pooled(scenes)
    kept = ranking.hits[ranking.scores >= min_score]
    hits, signs = int(kept.sum()), int(ranking.signs.sum())
    return {
        "auc": {name: one.area() for name, one in _rank_categories(scenes, labels).items()},
        "mean_auc": mean_area(scenes, labels),
        "map50": mean_of_known(class_precisions(scenes, labels).values()),
        "precision": hits / max(len(kept), 1),
        "recall": hits / max(signs, 1),
        "f1": 2 * hits / max(len(kept) + signs, 1),
        "false_per_scene": (len(kept) - hits) / max(len(scenes), 1),
    }


def score_system(
    scenes: Scenes, groups: np.ndarray, labels: LabelSet, min_score: float
) -> dict[str, Any]:
    """All scores. Scenes of one group are resampled together."""
    names, units = np.unique(groups, return_inverse=True)

    def spread(*scores: Callable[[np.ndarray], np.ndarray]) -> list[float] | None:
        return interval(lambda weights: _mean_score(scores, weights[:, units]), len(names))

    categories = _rank_categories(scenes, labels)
    by_iou = [_rank_classes(scenes, min_iou) for min_iou in COCO_IOUS]
    every_class = pooled(scenes)

    return {
        "scenes": len(scenes),
        "signs": int(every_class.signs.sum()),
        "min_score": min_score,
        **summarise(scenes, labels, min_score),
        "auc_interval": {name: spread(ranking.areas) for name, ranking in categories.items()},
        "mean_auc_interval": spread(*(ranking.areas for ranking in categories.values())),
        "map50_interval": spread(*(ranking.coco_precisions for ranking in by_iou[0].values())),
        "map": mean_of_known(
            one.coco_precision() for classes in by_iou for one in classes.values()
        ),
        "ap50": class_precisions(scenes, labels),
        "calibration_error": calibration_error(every_class.scores, every_class.hits),
    }
