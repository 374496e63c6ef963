"""Score a candidate and the production model on validation signs that neither trained on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.class_mapping import ids_in_set
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.evaluation.detection import class_precisions, mean_area, mean_areas
from tsrflow.evaluation.paired import Score, p_values
from tsrflow.evaluation.ranking import Truth
from tsrflow.inference.loading.folders import kind_of, load_classifier, load_system
from tsrflow.inference.recognition.protocols import best_classes
from tsrflow.quality.seen import read_seen


@dataclass(frozen=True)
class Standing:
    score: float  # accuracy for a classifier, mean AUC for a system
    by_class: dict[str, float]  # recall, or average precision
    signs: int


@dataclass(frozen=True)
class ScoredModel:
    standing: Standing
    results: list[Any]  # for each sign, or each scene
    groups: np.ndarray  # of those
    scorer: Callable[[list[Any]], Score]

    def p_values_against(self, rival: "ScoredModel") -> tuple[float, float]:
        """The p-values for being better, and for being worse."""
        return p_values(self.scorer(self.results + rival.results), self.groups)


def compare_models(
    workspace: Workspace, name: str, entrants: list[Path], classes: Collection[str]
) -> list[ScoredModel] | None:
    """On the named classes of a data set. None if there is no sign to judge them on."""
    dataset = open_dataset(workspace, name)
    class_ids = [i for i, label in enumerate(dataset.labels) if label.name in classes]
    trained = read_seen(*entrants).filter(side="train")["crop_hash"]
    usable = read_table(workspace.data("audit", name) / "usable.parquet").filter(dataset=name)
    touched = usable.filter(pl.col("crop_hash").is_in(trained.implode()))["group"]
    is_fair = (pl.col("side") == "validation") & ~pl.col("group").is_in(touched.implode())
    signs = usable.filter(is_fair, pl.col("class_id").is_in(class_ids))
    if signs.is_empty():
        return None
    if kind_of(entrants[0]) == "classifier":
        return [_classifier(dataset, signs, folder) for folder in entrants]
    split = read_table(workspace.data("split", name) / "split.parquet").filter(is_fair)
    scenes = SceneSet(dataset, dataset.images.join(split, on="image_id", maintain_order="left"))
    return [_system(scenes, class_ids, folder, len(signs)) for folder in entrants]


def _accuracy(right: list[bool]) -> Score:
    values = np.array(right, float)
    return lambda weights: weights @ values / weights.sum(axis=1)


def _classifier(dataset: Dataset, signs: pl.DataFrame, folder: Path) -> ScoredModel:
    model, truth = load_classifier(folder), signs["class_id"].to_numpy()
    # From the raw crops, since the entrants may not preprocess alike.
    crops = dataset.crops(signs["row"].to_numpy())
    pixels = np.stack([preprocess(*crop, model.preprocessing) for crop in crops])
    shapes = [dataset.labels[class_id].shape for class_id in truth]
    answers = best_classes(model.probabilities(pixels, shapes))
    right = ids_in_set(model.labels, dataset)[answers] == truth
    recalls = {dataset.labels[c].name: float(right[truth == c].mean()) for c in np.unique(truth)}
    standing = Standing(float(right.mean()), recalls, len(truth))
    return ScoredModel(standing, right.tolist(), signs["group"].to_numpy(), _accuracy)


def _system(scenes: SceneSet, judged: list[int], folder: Path, signs: int) -> ScoredModel:
    system, labels = load_system(folder), scenes.dataset.labels
    ids = ids_in_set(system.classifier.labels, scenes.dataset)
    results = []
    for pixels, boxes, class_ids, _ in scenes:
        found = system.recognise(pixels)
        found, kept = found._replace(class_ids=ids[found.class_ids]), np.isin(class_ids, judged)
        expected = Truth(boxes[kept], class_ids[kept], np.zeros(kept.sum(), bool))
        results.append((found.where(np.isin(found.class_ids, judged)), expected))
    standing = Standing(mean_area(results, labels) or 0.0, class_precisions(results, labels), signs)
    groups = scenes.images["group"].to_numpy()
    return ScoredModel(standing, results, groups, lambda both: mean_areas(both, labels))
