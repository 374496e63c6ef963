"""Metrics of a whole system on scenes: GTSDB's area under the curve, COCO's mAP, and F1.

The AUC is per category, so a detection with the wrong class of the right category is correct.
For mAP and F1, the class itself must be correct.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.evaluation.calibration import calibration_error
from tsrflow.evaluation.intervals import WeightedMetric, interval
from tsrflow.evaluation.ranking import (
    COCO_RECALLS,
    GTSDB_IOU,
    Ranking,
    Scenes,
    merge_rankings,
    rank,
)

# COCO's mAP is the mean over these ten IoU thresholds.
COCO_IOUS = np.linspace(0.5, 0.95, 10)
# COCO counts at most this many detections per scene and class.
COCO_MAX_DETECTIONS = 100

# These five define `default_threshold`, whose docstring gives the rule.
_THRESHOLDS = np.arange(5, 100) / 100
_F1_TOLERANCE = 0.01
_EVEN_ODDS = 0.5
_MAX_FALSE_PER_SCENE = 0.05
# With this many signs, the labels and the calibrated scores count equally towards the F1.
_SIGNS_FOR_HALF_TRUST = 200


def classes_by_category(labels: LabelSet) -> dict[str, list[int]]:
    """Return the class ids of each category that the mean AUC covers: all but "other"."""
    categories: dict[str, list[int]] = {}
    for class_id, label in enumerate(labels):
        if label.category != "other":
            categories.setdefault(label.category, []).append(class_id)
    return categories


def _rank_categories(scenes: Scenes, labels: LabelSet) -> dict[str, Ranking]:
    return {name: rank(scenes, ids, GTSDB_IOU) for name, ids in classes_by_category(labels).items()}


def _rank_classes(scenes: Scenes, min_iou: float) -> dict[int, Ranking]:
    """Rank each class that is detected or labelled anywhere."""
    occurring: set[int] = set()
    for found, truth in scenes:
        occurring.update(map(int, found.class_ids), map(int, truth.class_ids))
    return {c: rank(scenes, [c], min_iou, COCO_MAX_DETECTIONS) for c in sorted(occurring)}


def mean_curve(scenes: Scenes) -> list[list[float]]:
    """Return 101 pairs of recall and precision. The mean of the precisions is the mAP at 0.5."""
    rankings = _rank_classes(scenes, 0.5).values()
    curves = [ranking.envelope() for ranking in rankings if ranking.signs.any()]
    precision = np.mean(curves, axis=0) if curves else np.zeros_like(COCO_RECALLS)
    return np.stack([COCO_RECALLS, precision], axis=1).round(4).tolist()


def pooled(scenes: Scenes) -> Ranking:
    """Rank the detections of all classes together. A hit needs the class and an IoU of 0.5."""
    return merge_rankings(list(_rank_classes(scenes, 0.5).values()), len(scenes))


def default_threshold(scenes: Scenes) -> float:
    """Choose the score below which a system hides its detections by default.

    1. Keep the thresholds whose F1 is within 0.01 of the best.
    2. Set a target of 0.5. If that lets through more than 0.05 false boxes per scene, raise the
       target until it does not.
    3. Take the kept threshold that is nearest to the target.

    Args:
        scenes: Validation scenes, whose detections have calibrated scores.
    """
    ranking = pooled(scenes)
    signs = ranking.signs.sum()
    # With few signs, luck would decide the F1. So a detection counts partly as its label says,
    # and partly as the probability that its calibrated score gives.
    trust = signs / (signs + _SIGNS_FOR_HALF_TRUST)
    expected_hits = trust * ranking.hits + (1 - trust) * ranking.scores
    is_kept = ranking.scores >= _THRESHOLDS[:, None]
    f1 = 2 * (is_kept @ expected_hits) / np.maximum(is_kept.sum(axis=1) + signs, 1)
    good_thresholds = _THRESHOLDS[f1 >= f1.max() - _F1_TOLERANCE]

    false_scores = ranking.scores[~ranking.hits]
    excess_false_scores = false_scores[int(_MAX_FALSE_PER_SCENE * len(scenes)) :]
    target = max(_EVEN_ODDS, excess_false_scores.max(initial=0) + 0.005)
    return float(good_thresholds[np.abs(good_thresholds - target).argmin()])


def mean_of_known(values: Iterable[Any]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def mean_area(scenes: Scenes, labels: LabelSet) -> float | None:
    """Return the mean AUC over the categories that have signs, or None if none has."""
    return mean_of_known(ranking.area() for ranking in _rank_categories(scenes, labels).values())


def _mean_metric(metrics: Sequence[WeightedMetric], weights: np.ndarray) -> np.ndarray:
    """For each row of weights, average the metrics that are not NaN. NaN if all of them are."""
    values = np.reshape([metric(weights) for metric in metrics], (len(metrics), len(weights)))
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def class_precisions(scenes: Scenes, labels: LabelSet) -> dict[str, float]:
    """Return COCO's average precision at an IoU of 0.5 for each class that has signs, by name."""
    precisions = {}
    for class_id, ranking in _rank_classes(scenes, 0.5).items():
        precision = ranking.coco_precision()
        if precision is not None:
            precisions[labels[class_id].name] = precision
    return precisions


def summarise(scenes: Scenes, labels: LabelSet, min_score: float) -> dict[str, Any]:
    """Compute a system's main metrics, without confidence intervals.

    Args:
        scenes: The detections and the labelled signs of each scene.
        labels: The data set's classes.
        min_score: The threshold for precision, recall, F1 and the false boxes per scene. The AUC
            and mAP use every detection.
    """
    ranking = pooled(scenes)
    kept = ranking.hits[ranking.scores >= min_score]
    detections = len(kept)
    hits = int(kept.sum())
    signs = int(ranking.signs.sum())
    return {
        "auc": {name: one.area() for name, one in _rank_categories(scenes, labels).items()},
        "mean_auc": mean_area(scenes, labels),
        "map50": mean_of_known(class_precisions(scenes, labels).values()),
        "precision": hits / max(detections, 1),
        "recall": hits / max(signs, 1),
        "f1": 2 * hits / max(detections + signs, 1),
        "false_per_scene": (detections - hits) / max(len(scenes), 1),
    }


def score_system(
    scenes: Scenes, groups: np.ndarray, labels: LabelSet, min_score: float
) -> dict[str, Any]:
    """Compute every metric of a system on one split, with 95 % confidence intervals.

    Args:
        scenes: The detections and the labelled signs of each of S scenes.
        groups: The group of each scene, (S,). The bootstrap resamples a group's scenes together.
        labels: The data set's classes.
        min_score: The threshold for precision, recall, F1 and the false boxes per scene.

    Returns:
        The metrics as they are stored in `scores.json`.
    """
    group_names, group_of_scene = np.unique(groups, return_inverse=True)

    def interval_of_mean(metrics: Sequence[WeightedMetric]) -> list[float] | None:
        return interval(
            lambda weights: _mean_metric(metrics, weights[:, group_of_scene]), len(group_names)
        )

    categories = _rank_categories(scenes, labels)
    classes_per_iou = [_rank_classes(scenes, min_iou).values() for min_iou in COCO_IOUS]
    all_classes = pooled(scenes)
    return {
        "scenes": len(scenes),
        "signs": int(all_classes.signs.sum()),
        "min_score": min_score,
        **summarise(scenes, labels, min_score),
        "auc_interval": {name: interval_of_mean([one.areas]) for name, one in categories.items()},
        "mean_auc_interval": interval_of_mean([one.areas for one in categories.values()]),
        "map50_interval": interval_of_mean([one.coco_precisions for one in classes_per_iou[0]]),
        "map": mean_of_known(
            one.coco_precision() for rankings in classes_per_iou for one in rankings
        ),
        "ap50": class_precisions(scenes, labels),
        "calibration_error": calibration_error(all_classes.scores, all_classes.hits),
    }
