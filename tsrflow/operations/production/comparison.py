"""Score several models on the same validation signs, on which none of them has trained.

Models are opened through `inference.loading`, so any model folder will do: a trained one, an
export, or a user's own network.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.evaluation.detection import class_precisions, mean_area, mean_areas
from tsrflow.evaluation.paired import Score, p_values
from tsrflow.evaluation.ranking import Truth
from tsrflow.inference.classes.mapping import ids_in_set
from tsrflow.inference.loading.folders import kind_of, load_classifier, load_system
from tsrflow.inference.recognition.protocols import best_classes
from tsrflow.quality.seen import read_seen


@dataclass(frozen=True)
class ValidationScores:
    """One model's scores in a comparison. The fields are stored in lineage.json.

    Attributes:
        score: A classifier's accuracy, or a system's mean AUC.
        by_class: A classifier's recall or a system's average precision, by class name.
        signs: The number of signs on which the model was scored.
    """

    score: float
    by_class: dict[str, float]
    signs: int


class PValues(NamedTuple):
    """The one-sided p-values for a model being better than another, and for being worse."""

    better: float
    worse: float


@dataclass(frozen=True)
class ScoredModel:
    """One model's scores, and the results from which a paired test can score it again.

    Attributes:
        scores: The scores on all the results.
        results: A classifier's numbers of correct signs and of all signs in each group, or a
            system's detections and the true signs in each scene.
        groups: The group of each result, (len(results),).
        metric: Turns a list of such results into a function that scores any weighting of them.
    """

    scores: ValidationScores
    results: list[Any]
    groups: np.ndarray
    metric: Callable[[list[Any]], Score]

    def p_values_against(self, other: "ScoredModel") -> PValues:
        """Run a paired permutation test over the groups, against a model of the same comparison."""
        return PValues(*p_values(self.metric(self.results + other.results), self.groups))


def compare_models(
    workspace: Workspace, name: str, models: Sequence[Path], classes: Collection[str]
) -> list[ScoredModel] | None:
    """Score models on the validation groups of a data set on which none of them has trained.

    Args:
        workspace: A workspace in which the data set has been split and audited.
        name: The data set.
        models: The models' folders. They must be all classifiers or all systems.
        classes: The names of the classes to score.

    Returns:
        One result per model, in the given order, or None if no such validation sign is left.
    """
    dataset = open_dataset(workspace, name)
    class_ids = [class_id for class_id, label in enumerate(dataset.labels) if label.name in classes]
    usable = read_table(workspace.data("audit", name) / "usable.parquet").filter(dataset=name)
    trained_hashes = read_seen(*models).filter(side="train")["crop_hash"]
    trained_groups = usable.filter(pl.col("crop_hash").is_in(trained_hashes.implode()))["group"]
    is_fair = (pl.col("side") == "validation") & ~pl.col("group").is_in(trained_groups.implode())
    signs = usable.filter(is_fair, pl.col("class_id").is_in(class_ids))
    if signs.is_empty():
        return None
    if kind_of(models[0]) == "classifier":
        return [_score_classifier(folder, dataset, signs) for folder in models]
    split = read_table(workspace.data("split", name) / "split.parquet").filter(is_fair)
    scenes = SceneSet(dataset, dataset.images.join(split, on="image_id", maintain_order="left"))
    return [_score_system(folder, scenes, class_ids, len(signs)) for folder in models]


def scored_classifier(
    correct: np.ndarray, groups: np.ndarray, recalls: dict[str, float]
) -> ScoredModel:
    """Summarise a classifier's results on N signs.

    Args:
        correct: Whether it classified each sign correctly, (N,).
        groups: The group of each sign, (N,).
        recalls: Its recall by class name.
    """
    # The paired test swaps whole groups, so counts per group give the same p-values much faster.
    names, group_index = np.unique(groups, return_inverse=True)
    correct_counts = np.bincount(group_index, weights=correct)
    sizes = np.bincount(group_index)
    return ScoredModel(
        scores=ValidationScores(float(correct.mean()), recalls, len(correct)),
        results=list(zip(correct_counts, sizes, strict=True)),
        groups=names,
        metric=_weighted_accuracy,
    )


def _weighted_accuracy(results: list[tuple[float, int]]) -> Score:
    correct_counts, sizes = np.array(results, float).T
    return lambda weights: (weights @ correct_counts) / (weights @ sizes)


def _score_classifier(folder: Path, dataset: Dataset, signs: pl.DataFrame) -> ScoredModel:
    classifier = load_classifier(folder)
    # Start from the raw crops, since each model may have its own preprocessing.
    crops = dataset.crops(signs["row"].to_numpy())
    inputs = np.stack([preprocess(pixels, box, classifier.preprocessing) for pixels, box in crops])
    truth = signs["class_id"].to_numpy()
    shapes = [dataset.labels[class_id].shape for class_id in truth]
    predicted = best_classes(classifier.probabilities(inputs, shapes))
    correct = ids_in_set(classifier.labels, dataset)[predicted] == truth
    recalls = {
        dataset.labels[class_id].name: float(correct[truth == class_id].mean())
        for class_id in np.unique(truth)
    }
    return scored_classifier(correct, signs["group"].to_numpy(), recalls)


def _score_system(
    folder: Path, scenes: SceneSet, class_ids: list[int], sign_count: int
) -> ScoredModel:
    """Signs and detections of other classes than `class_ids` are ignored."""
    system = load_system(folder)
    labels = scenes.dataset.labels
    to_dataset_id = ids_in_set(system.classifier.labels, scenes.dataset)
    results = []
    for scene in scenes:
        detections = system.recognise(scene.pixels)
        detections = detections._replace(class_ids=to_dataset_id[detections.class_ids])
        detections = detections.where(np.isin(detections.class_ids, class_ids))
        kept = np.isin(scene.class_ids, class_ids)
        truth = Truth(scene.boxes[kept], scene.class_ids[kept], np.zeros(kept.sum(), bool))
        results.append((detections, truth))
    mean_auc = mean_area(results, labels) or 0.0
    return ScoredModel(
        scores=ValidationScores(mean_auc, class_precisions(results, labels), sign_count),
        results=results,
        groups=scenes.images["group"].to_numpy(),
        metric=lambda some_results: mean_areas(some_results, labels),
    )
