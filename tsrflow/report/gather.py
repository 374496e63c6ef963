"""Gather what the HTML report shows from a workspace's outputs.

The report has one section per data set. A section is a dictionary that page.html.jinja reads, with
a row for each classifier and each system that is scored on that data set.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.findings import with_messages
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.report import figures, gallery
from tsrflow.report.contact_sheet import linked_pairs, matched_pairs
from tsrflow.report.headlines import HEADLINES
from tsrflow.report.page import render_page

Json = dict[str, Any]
# The plot of the track detector shows only the first images, or no track could be made out.
_TRACK_PLOT_IMAGES = 450


def gather_report(
    workspace: Workspace, params: Params, names: list[str], with_robustness: bool
) -> str:
    """Build the report, as one HTML page that needs no other file.

    Args:
        workspace: A workspace in which the audit has run.
        params: The workspace's parameters.
        names: The classifiers and systems to show. Each must have been scored or skipped.
        with_robustness: Whether to show the results of the robustness stage, which must have run.
    """
    headlines = {name: read_json(workspace.scores(name)) for name in names}
    skipped = {name: scores["skipped"] for name, scores in headlines.items() if "skipped" in scores}
    shown = set(names) - set(skipped)
    datasets = {
        name: open_dataset(workspace, name)
        for name in params.datasets
        if not is_skipped(workspace.data("ingest", name))
    }

    def shown_on(dataset: str, models: Mapping[str, Any]) -> list[str]:
        return [name for name in models if name in shown and models[name].dataset == dataset]

    sections = []
    for name, dataset in datasets.items():
        classifiers = shown_on(name, params.classifiers)
        systems = shown_on(name, params.systems)
        sections.append(
            _data_section(workspace, name, dataset)
            | _audit_section(workspace, name, datasets)
            | _classifiers_section(workspace, params, dataset, classifiers)
            | _systems_section(workspace, params, systems, with_robustness)
        )
    return render_page(sections, skipped)


def _data_section(workspace: Workspace, name: str, dataset: Dataset) -> Json:
    folder = workspace.data("tracks", name)
    groups = read_json(folder / "summary.json")
    images = read_table(folder / "groups.parquet")
    plotted = images.drop_nulls("detected_track").head(_TRACK_PLOT_IMAGES)
    track_starts = np.flatnonzero(np.diff(plotted["detected_track"].to_numpy())) + 1
    links = read_table(folder / "links.parquet")
    return {
        "name": name,
        "synthetic": dataset.synthetic,
        "images": len(dataset.images),
        "signs": len(dataset.boxes),
        "classes": dataset.boxes["class_id"].n_unique(),
        "findings": with_messages(read_json(dataset.folder / "dataset.json")["findings"]),
        "groups": groups,
        "leak_findings": with_messages(groups["findings"]),
        "linked_pairs": figures.picture(linked_pairs(dataset, links)),
        "tracks": figures.track_distances(plotted["distance"].to_numpy(), track_starts),
    }


def _audit_section(workspace: Workspace, name: str, datasets: Mapping[str, Dataset]) -> Json:
    folder = workspace.data("audit", name)
    matches = read_table(folder / "matches.parquet")
    return {
        "audit": read_json(folder / "summary.json"),
        "matched_pairs": figures.picture(matched_pairs(name, matches, datasets)),
    }


def _ranked_rows(workspace: Workspace, names: list[str], kind: str) -> list[Json]:
    """Read the models' scores. They are ranked by validation, so the test split chooses nothing."""
    rows = [
        {"name": name, "timing": read_json(workspace.timings(name, "evaluate"))}
        | read_json(workspace.details(name) / "scores.json")
        for name in names
    ]
    metric = HEADLINES[kind].main
    return sorted(rows, key=lambda row: -(row["validation"][metric] or 0))


def _classifiers_section(
    workspace: Workspace, params: Params, dataset: Dataset, names: list[str]
) -> Json:
    rows = _ranked_rows(workspace, names, "classifier")
    if not rows:
        return {"classifiers": []}
    # The plots show the classes that occur in the data set and that every classifier knows.
    class_ids = np.unique(dataset.boxes["class_id"].to_numpy())
    class_ids = class_ids[class_ids < min(len(row["test"]["confusion"]) for row in rows)]
    class_names = [dataset.labels[class_id].name for class_id in class_ids]

    all_predictions = []
    training_curves = {}
    speeds = {}
    for row in rows:
        name = row["name"]
        folder = workspace.model(name)
        description = read_json(folder / "model.json")
        predictions = read_table(workspace.details(name) / "predictions.parquet")
        labels = labels_from_json(description["labels"])
        collected, planned = _training_counts(workspace.data("balance", name), len(dataset.labels))
        row.update(
            weights=description["weights"],
            shapes=params.classifiers[name].select.shapes,
            balancing=params.classifiers[name].balance.method,
            confusion=figures.confusion(_confusion_of(row["test"], class_ids), class_names),
            counts=figures.class_counts(collected[class_ids], planned[class_ids], class_names),
            mistakes=gallery.worst_mistakes(dataset, predictions, labels),
            attention=_attention_cards(folder, description, dataset, predictions),
        )
        all_predictions.append(predictions)
        curve = pl.read_csv(workspace.plot(name, "training"))
        training_curves[name] = curve["epoch"], 100 * curve["validation_score"]
        speeds[name] = row["timing"]["crop_ms"], 100 * row["test"]["accuracy"]
    return {
        "classifiers": rows,
        "crop_speeds": figures.points(speeds, "ms per crop, before export", "test accuracy, %"),
        "training": figures.lines(training_curves, "epoch", "validation accuracy, %"),
        "wrong_labels": gallery.likely_wrong_labels(dataset, all_predictions),
    }


def _training_counts(balance: Path, class_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Count the training images per class, as they were collected and as one epoch has them."""
    collected = read_table(balance / "samples.parquet").filter(side="train")["class_id"]
    planned = collected.gather(read_table(balance / "plan.parquet")["sample"])
    return (
        np.bincount(collected, minlength=class_count),
        np.bincount(planned, minlength=class_count),
    )


def _confusion_of(scores: Json, class_ids: np.ndarray) -> np.ndarray:
    """Cut the confusion matrix down to C classes, (C, C + 1). The last column sums the others."""
    counts = np.array(scores["confusion"])[class_ids]
    others = np.delete(counts, class_ids, axis=1).sum(axis=1)
    return np.column_stack([counts[:, class_ids], others])


def _attention_cards(
    folder: Path, description: Json, dataset: Dataset, predictions: pl.DataFrame
) -> list[gallery.Card]:
    # Opening a model takes seconds, so model.json is asked first. Earlier releases did not store
    # the trait, but a network with attention had an option of that name.
    if not description.get("has_attention", description["options"].get("attention")):
        return []
    classifier = load_classifier(folder)
    # A model that runs in ONNX Runtime, as a user's network does, gives only its outputs.
    if not getattr(classifier, "has_attention", False):
        return []
    return gallery.attention_maps(dataset, classifier, predictions)


def _systems_section(
    workspace: Workspace, params: Params, names: list[str], with_robustness: bool
) -> Json:
    rows = _ranked_rows(workspace, names, "system")
    if not rows:
        return {"systems": []}
    precision_curves = {}
    training_curves = {}
    speeds = {}
    for row in rows:
        name = row["name"]
        row["robustness"] = read_json(workspace.robustness(name)) if with_robustness else {}
        row["robustness"].pop("synthetic", None)
        curve = pl.read_csv(workspace.plot(name, "precision_recall"))
        precision_curves[name] = curve["recall"], curve["precision"]
        speeds[name] = row["timing"]["frame_ms"], 100 * (row["test"]["mean_auc"] or 0)
        detector = read_json(part_folder(workspace.model(name), "detector") / "model.json")
        if detector.get("history"):  # only a detector that trains in epochs has one
            history = pl.DataFrame(detector["history"])
            detector_name = params.systems[name].detector
            training_curves[detector_name] = history["epoch"], 100 * history["validation_score"]

    detector_training = None
    if training_curves:
        detector_training = figures.lines(training_curves, "epoch", "validation AUC of boxes, %")
    return {
        "systems": rows,
        "frame_speeds": figures.points(speeds, "ms per frame, before export", "test mean AUC, %"),
        "curves": figures.lines(
            precision_curves, "recall", "precision", xlim=(0, 1), ylim=(0, 1.02)
        ),
        "detector_training": detector_training,
    }
