"""Gather one model's part of the report, which model_section.html.jinja shows."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet, labels_from_json
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.outcomes import CORRECT, MISCLASSIFIED, accuracy, mean_average_precision
from tsrflow.evaluation.scenes import scored_classes
from tsrflow.evaluation.slices import Slice, sign_properties
from tsrflow.inference.classes.mapping import ids_in_set
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.report import gallery
from tsrflow.report.actions import next_actions
from tsrflow.report.analysis import Analysis, Training, mark_mistakes

Json = dict[str, Any]

# A matrix of more classes could not be read, so the most confused ones stand for the rest.
_MAX_MATRIX_CLASSES = 24
_MAX_SLICES = 10  # per property; only folders can be more


@dataclass(frozen=True)
class _Limits:
    """How many pictures a model gets: scenes per kind of mistake, confusions, and other signs."""

    scenes: int
    confusions: int
    signs: int


# Only a data set's best model gets many pictures, so that a page of 25 models stays small.
_BEST_MODEL = _Limits(scenes=6, confusions=12, signs=12)
_OTHER_MODEL = _Limits(scenes=1, confusions=6, signs=6)


def model_section(
    workspace: Workspace,
    params: Params,
    name: str,
    dataset: Dataset,
    issues: pl.DataFrame,
    is_best: bool,
) -> Json | None:
    """Analyse a model's mistakes, and choose the pictures that show them.

    Args:
        workspace: A workspace in which the model has been scored.
        params: The workspace's parameters.
        name: The classifier or system.
        dataset: The data set that it was scored on.
        issues: The label review's likely issues in that data set.
        is_best: Whether it is the model that the report opens with for this data set.

    Returns:
        The template's variables, or None if there is no validation sign to analyse. Earlier
        releases stored only the test detections of a system.
    """
    path = workspace.details(name) / "predictions.parquet"
    if not path.exists():
        return None
    predictions = read_table(path)
    if predictions.filter(side="validation")["class_id"].is_null().all():
        return None

    is_system = name in params.systems
    if is_system:
        labels = dataset.labels
        analysis = _analyse_system(workspace, params, name, dataset, predictions)
    else:
        labels = _labels_of(workspace, name)
        analysis = _analyse_classifier(workspace, name, dataset, predictions)

    limits = _BEST_MODEL if is_best else _OTHER_MODEL
    confusions = gallery.confusion_cards(dataset, analysis, limits.confusions)
    section = {
        "names": dict(enumerate(label.name for label in labels)) | {NO_CLASS: NO_KNOWN_SIGN},
        "overall": analysis.overall,
        "actions": next_actions(analysis, issues),
        "slices": {
            key: _slice_rows(dataset, slices, with_pictures=is_best)
            for key, slices in analysis.slices.items()
        },
        "classes": analysis.classes,
        "confusions": confusions,
        "confusion_count": len(analysis.confusions),
        "matrix": _matrix(analysis),
    }
    if is_system:
        return section | {"galleries": gallery.scene_galleries(dataset, analysis, limits.scenes)}
    pictured = [sign["group"] for confusion in confusions for sign in confusion["signs"]]
    not_pictured = analysis.mistakes.filter(~pl.col("group").is_in(pictured))
    return section | {
        "mistakes": gallery.sign_cards(dataset, not_pictured, limits.signs),
        "attention": _attention_cards(workspace.model(name), dataset, analysis.signs),
    }


def _labels_of(workspace: Workspace, classifier: str) -> LabelSet:
    return labels_from_json(read_json(workspace.model(classifier) / "model.json")["labels"])


def _analyse_classifier(
    workspace: Workspace, name: str, dataset: Dataset, predictions: pl.DataFrame
) -> Analysis:
    # Earlier releases did not store `correct`.
    is_correct = pl.col("predicted") == pl.col("class_id")
    outcome = pl.when(is_correct).then(pl.lit(CORRECT)).otherwise(pl.lit(MISCLASSIFIED))
    marked = mark_mistakes(predictions.with_columns(correct=is_correct, outcome=outcome), 0)
    # A classifier's first classes are those of its data set.
    own_classes = range(min(len(dataset.labels), len(_labels_of(workspace, name))))
    training = {c: one for c, one in _training(workspace, name).items() if c in own_classes}
    return _analysis(dataset, marked, accuracy, training)


def _analyse_system(
    workspace: Workspace, params: Params, name: str, dataset: Dataset, predictions: pl.DataFrame
) -> Analysis:
    min_score = read_json(workspace.model(name) / "model.json")["min_score"]
    classifier = params.systems[name].classifier
    dataset_ids = ids_in_set(_labels_of(workspace, classifier), dataset).tolist()
    scored = set(scored_classes(params, name, dataset.labels))
    training = {
        dataset_ids[class_id]: one
        for class_id, one in _training(workspace, classifier).items()
        if dataset_ids[class_id] in scored
    }
    marked = mark_mistakes(predictions, min_score)
    return _analysis(dataset, marked, mean_average_precision, training)


def _analysis(
    dataset: Dataset,
    predictions: pl.DataFrame,
    metric: Callable[[pl.DataFrame], float],
    training: dict[int, Training],
) -> Analysis:
    validation = predictions.filter(side="validation")
    properties = sign_properties(dataset, validation["row"].drop_nulls().to_numpy())
    return Analysis(validation, predictions.filter(side="test"), metric, training, properties)


def _training(workspace: Workspace, classifier: str) -> dict[int, Training]:
    """Count what a classifier trained on, by its own class ids."""
    folder = workspace.data("balance", classifier)
    samples = read_table(folder / "samples.parquet").filter(side="train")
    per_epoch = Counter(samples["class_id"].gather(read_table(folder / "plan.parquet")["sample"]))
    groups = pl.struct("dataset", "group").n_unique()
    counts = samples.group_by("class_id").agg(groups=groups, signs=pl.len())
    return {c: Training(groups, signs, per_epoch[c]) for c, groups, signs in counts.iter_rows()}


def _slice_rows(dataset: Dataset, slices: list[Slice], with_pictures: bool) -> Json:
    """Choose the slices to show: the weak ones and then the largest, in their own order."""
    by_interest = sorted(slices, key=lambda one: (not one.is_weak, -one.rate.signs))
    chosen = {one.name for one in by_interest[:_MAX_SLICES]}
    rows = [
        (one, gallery.slice_example(dataset, one.rows) if with_pictures else None)
        for one in slices
        if one.name in chosen
    ]
    return {"rows": rows, "left_out": len(slices) - len(rows)}


def _matrix(analysis: Analysis) -> Json:
    """Build the confusion matrix of the classes that are confused most."""
    confused = [c for one in analysis.confusions for c in (one.class_id, one.predicted)]
    by_rank = list(dict.fromkeys(confused))
    # In order of rank, the two classes of a confusion lie side by side.
    class_ids = by_rank[:_MAX_MATRIX_CLASSES]
    counts = analysis.confusion_matrix(class_ids)
    return {
        "class_ids": class_ids,
        "counts": counts.tolist(),
        "left_out": len(by_rank) - len(class_ids),
    }


def _attention_cards(folder: Path, dataset: Dataset, signs: pl.DataFrame) -> list[gallery.Card]:
    # Opening a model takes seconds, so model.json is asked first. Earlier releases did not store
    # the trait, but a network with attention had an option of that name.
    description = read_json(folder / "model.json")
    if not description.get("has_attention", description["options"].get("attention")):
        return []
    classifier = load_classifier(folder)
    # A model that runs in ONNX Runtime, as a user's network does, gives only its outputs.
    if not getattr(classifier, "has_attention", False):
        return []
    return gallery.attention_maps(dataset, classifier, signs)
