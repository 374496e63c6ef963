"""Score two models on the same signs, and say how they differ.

`tsrflow compare` and promotion both end here. `operations.comparison` chooses the signs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.labels import NO_KNOWN_SIGN
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.classification import classify_signs
from tsrflow.evaluation.detection import COCO_MAX_DETECTIONS, class_precisions, pooled
from tsrflow.evaluation.intervals import WeightedMetric
from tsrflow.evaluation.paired import SIGNIFICANCE, PairedTest, paired_test
from tsrflow.evaluation.ranking import Scenes, Truth, rank
from tsrflow.inference.classes.mapping import ids_among
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.system import Detections

_MIN_IOU = 0.5  # as in the mAP at 0.5
_MISSED = "not found"


@dataclass(frozen=True)
class ScoredModel:
    """One model's scores, and the results from which a paired test can score it again.

    Attributes:
        kind: "classifier" or "system".
        score: A classifier's accuracy, or a system's mAP at an IoU of 0.5.
        by_class: A classifier's recall or a system's average precision, by class name.
        signs: One row per sign: its `row` in the data set's boxes, its `group`, the name of its
            `label`, the model's `answer` in words, and whether that is `correct`.
        false_boxes: A system's detections above its threshold that are not correct.
        results: A classifier's numbers of correct signs and of all signs in each group, or a
            system's detections and the true signs in each scene.
        groups: The group of each result, (len(results),).
        metric: Turns a list of such results into a function that scores any weighting of them.
    """

    kind: str
    score: float
    by_class: dict[str, float]
    signs: pl.DataFrame
    false_boxes: int | None
    results: Sequence[Any]
    groups: np.ndarray
    metric: Callable[[Sequence[Any]], WeightedMetric]


@dataclass(frozen=True)
class Comparison:
    """A model B against a model A of the same kind. Both were scored on the same signs."""

    a: ScoredModel
    b: ScoredModel

    @cached_property
    def test(self) -> PairedTest:
        """The paired test of the two scores, over the groups."""
        pairs = zip(self.a.results, self.b.results, strict=True)
        return paired_test(self.a.metric([one for pair in pairs for one in pair]), self.a.groups)

    @property
    def verdict(self) -> str:
        """Whether B is "better" or "worse" than A, or the test finds "no difference"."""
        if self.test.p_value > SIGNIFICANCE:
            return "no difference"
        return "better" if self.test.difference > 0 else "worse"

    @property
    def group_count(self) -> int:
        """The number of groups that were scored, which are the test's independent units."""
        return len(np.unique(self.a.groups))

    @cached_property
    def signs(self) -> pl.DataFrame:
        """Each sign's `row` and `label`, the answers `a` and `b`, and `fixed` and `broken`."""
        was_correct = self.a.signs["correct"]
        is_correct = self.b.signs["correct"]
        return self.a.signs.select(
            "row",
            "label",
            a="answer",
            b=self.b.signs["answer"],
            fixed=is_correct & ~was_correct,
            broken=was_correct & ~is_correct,
        )

    @property
    def fixed(self) -> int:
        """The number of signs that A gets wrong and B gets right."""
        return int(self.signs["fixed"].sum())

    @property
    def broken(self) -> int:
        """The number of signs that A gets right and B gets wrong."""
        return int(self.signs["broken"].sum())

    def moved_classes(self) -> list[dict[str, Any]]:
        """Describe each class on which the models differ, the largest changes first.

        Returns:
            Per class, its `label`, its numbers of `signs` and of `fixed` and `broken` ones, its
            scores `a` and `b`, and their `difference`.
        """
        classes = (
            self.signs.group_by("label")
            .agg(pl.col("fixed", "broken").sum(), signs=pl.len())
            .with_columns(
                a=pl.col("label").replace_strict(self.a.by_class),
                b=pl.col("label").replace_strict(self.b.by_class),
            )
            # Rounded, or floating-point noise would count as a change.
            .with_columns(difference=(pl.col("b") - pl.col("a")).round(12))
        )
        # Weighted by the number of signs, or the classes with a single sign would come first.
        size = pl.col("difference").abs() * pl.col("signs")
        has_moved = (size > 0) | (pl.col("fixed") + pl.col("broken") > 0)
        return classes.filter(has_moved).sort(-size, "label").to_dicts()


def score_on_signs(
    classifier: CropClassifier, dataset: Dataset, signs: pl.DataFrame
) -> ScoredModel:
    """Score a classifier on signs of classes that it knows, given by `row`, `class_id`, `group`."""
    truth = ids_among(dataset, classifier.labels)[signs["class_id"].to_numpy()]
    predicted = classify_signs(
        classifier, dataset, signs["row"].to_numpy(), classifier.shapes_of(truth)
    )
    answers = [*(label.name for label in classifier.labels), NO_KNOWN_SIGN]  # NO_CLASS is -1
    outcomes = _with_labels(signs, dataset).with_columns(
        answer=pl.Series([answers[class_id] for class_id in predicted]),
        correct=predicted == truth,
    )
    return scored_classifier(outcomes)


def scored_classifier(signs: pl.DataFrame) -> ScoredModel:
    """Summarise a classifier's answers, which have the columns of `ScoredModel.signs`."""
    # The paired test swaps whole groups, so counts per group give the same p-values much faster.
    counts = signs.group_by("group").agg(pl.col("correct").sum(), signs=pl.len()).sort("group")
    recalls = signs.group_by("label").agg(pl.col("correct").mean()).sort("label")
    return ScoredModel(
        kind="classifier",
        score=float(signs["correct"].to_numpy().mean()),
        by_class=dict(recalls.iter_rows()),
        signs=signs,
        false_boxes=None,
        results=counts.select("correct", "signs").rows(),
        groups=counts["group"].to_numpy(),
        metric=_weighted_accuracy,
    )


def score_on_scenes(
    scenes: SceneSet, class_ids: Sequence[int], detections: Sequence[Detections], min_score: float
) -> ScoredModel:
    """Score a system's detections.

    Args:
        scenes: The labelled scenes.
        class_ids: The data set's classes to score. Signs of others are left out.
        detections: Each scene's detections of those classes. The mAP uses them all.
        min_score: The system's threshold. A sign is correct if a detection of its class covers it
            with at least this score.
    """
    labels = scenes.dataset.labels
    signs = scenes.signs().filter(pl.col("class_id").is_in(class_ids))
    signs_by_image = signs.partition_by("image_id", as_dict=True)
    results = []
    outcomes = []
    images = scenes.images.select("image_id", "group").iter_rows()
    for (image_id, group), found in zip(images, detections, strict=True):
        labelled = signs_by_image.get((image_id,), signs.clear())
        truth = Truth(
            boxes=labelled.select(CORNERS).to_numpy(),
            class_ids=labelled["class_id"].to_numpy(),
            ignored=np.zeros(len(labelled), bool),
            regions=scenes.dataset.regions_of(image_id),
        )
        results.append((found, truth))
        shown = found.where(found.scores >= min_score)
        covering = iou(truth.boxes, shown.boxes) >= _MIN_IOU
        for row, class_id, covers in zip(labelled["row"], truth.class_ids, covering, strict=True):
            answers = [labels[answer].name for answer in shown.class_ids[covers]]
            label = labels[class_id].name
            answer = label if label in answers else next(iter(answers), _MISSED)
            outcomes.append((row, group, label, answer, label in answers))
    ranking = pooled(results)
    by_class = class_precisions(results, labels)
    return ScoredModel(
        kind="system",
        score=float(np.mean(list(by_class.values()))),
        by_class=by_class,
        signs=pl.DataFrame(outcomes, ["row", "group", "label", "answer", "correct"], orient="row"),
        false_boxes=int(np.sum(~ranking.hits & (ranking.scores >= min_score))),
        results=results,
        groups=scenes.images["group"].to_numpy(),
        metric=weighted_map,
    )


def weighted_map(scenes: Scenes) -> WeightedMetric:
    """Return a function from weights over the scenes (R, S) to the mAP at an IoU of 0.5 (R,).

    Each row of weights must leave a sign of every class, as those of a paired test do.
    """
    rankings = []
    for class_id in np.unique(np.concatenate([truth.class_ids for _, truth in scenes])):
        ranking = rank(scenes, [class_id], _MIN_IOU, COCO_MAX_DETECTIONS)
        # A class occurs in few scenes. Reading only their weights keeps many classes quick.
        used = np.union1d(ranking.scenes, np.flatnonzero(ranking.signs))
        positions = np.searchsorted(used, ranking.scenes)
        rankings.append((replace(ranking, scenes=positions, signs=ranking.signs[used]), used))

    def mean_precision(weights: np.ndarray) -> np.ndarray:
        return np.mean([one.coco_precisions(weights[:, used]) for one, used in rankings], axis=0)

    return mean_precision


def _weighted_accuracy(results: Sequence[tuple[int, int]]) -> WeightedMetric:
    correct_counts, sizes = np.array(results, float).T
    return lambda weights: (weights @ correct_counts) / (weights @ sizes)


def _with_labels(signs: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    names = pl.Series([label.name for label in dataset.labels])
    return signs.select("row", "group", label=names.gather(signs["class_id"]))
