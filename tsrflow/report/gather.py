"""Gather what the report shows from a workspace's outputs."""

from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.imaging.images import read_image
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.report import figures, gallery
from tsrflow.report.contact_sheet import joined_pairs
from tsrflow.report.page import render_page

Row = dict[str, Any]
_TRACK_PLOT_IMAGES = 450


def gather_report(
    workspace: Workspace, params: Params, names: list[str], with_robustness: bool
) -> str:
    """The page for some classifiers and systems, which must be scored."""
    scores = {name: read_json(workspace.scores(name)) for name in names}
    skipped = {name: summary["skipped"] for name, summary in scores.items() if "skipped" in summary}
    shown, sections = set(names) - set(skipped), []
    for name in params.datasets:
        if not is_skipped(workspace.data("ingest", name)):
            classifiers, systems = (
                [n for n, block in blocks.items() if block.dataset == name and n in shown]
                for blocks in (params.classifiers, params.systems)
            )
            dataset = open_dataset(workspace, name)
            section = _data(workspace, name, dataset)
            section |= _classifiers(workspace, params, dataset, classifiers)
            sections.append(section | _systems(workspace, params, systems, with_robustness))
    return render_page(sections, skipped)


def _data(workspace: Workspace, name: str, dataset: Dataset) -> Row:
    images = read_table(workspace.data("tracks", name) / "groups.parquet")
    first = images.drop_nulls("detected_track").head(_TRACK_PLOT_IMAGES)
    starts = np.flatnonzero(np.diff(first["detected_track"].to_numpy())) + 1
    audit = read_json(workspace.data("audit", name) / "summary.json")
    links = read_table(workspace.data("tracks", name) / "links.parquet")
    return {
        "name": name,
        "groups": read_json(workspace.data("tracks", name) / "summary.json"),
        "joined": figures.picture(joined_pairs(dataset, links)),
        "synthetic": dataset.synthetic,
        "images": len(dataset.images),
        "signs": len(dataset.boxes),
        "classes": dataset.boxes["class_id"].n_unique(),
        "findings": read_json(dataset.folder / "dataset.json")["findings"],
        "tracks": figures.track_distances(first["distance"].to_numpy(), starts),
        "audit": audit,
        "pairs": figures.picture(read_image(workspace.data("audit", name) / "matches.png")),
    }


def _scored(workspace: Workspace, names: list[str], key: str) -> list[Row]:
    """Ranked by validation, so that the page's order chooses nothing on test data."""
    rows = [
        {"name": name, "timing": read_json(workspace.timings(name, "evaluate"))}
        | read_json(workspace.details(name) / "scores.json")
        for name in names
    ]
    return sorted(rows, key=lambda row: -(row["validation"][key] or 0))


def _classifiers(workspace: Workspace, params: Params, dataset: Dataset, names: list[str]) -> Row:
    rows = _scored(workspace, names, "accuracy")
    if not rows:
        return {"classifiers": []}
    present = np.unique(dataset.boxes["class_id"].to_numpy())
    present = present[present < min(len(row["test"]["confusion"]) for row in rows)]
    titles = [dataset.labels[class_id].name for class_id in present]
    predictions, curves = [], {}
    for row in rows:
        name = row["name"]
        model = params.classifiers[name]
        predictions.append(read_table(workspace.details(name) / "predictions.parquet"))
        curve = pl.read_csv(workspace.plot(name, "training"))
        curves[name] = curve["epoch"], 100 * curve["validation_score"]
        balance = workspace.data("balance", name)
        classes = read_table(balance / "samples.parquet").filter(side="train")["class_id"]
        planned = classes.gather(read_table(balance / "plan.parquet")["sample"])
        counts = (
            np.bincount(ids, minlength=len(dataset.labels))[present] for ids in (classes, planned)
        )
        answers = np.array(row["test"]["confusion"])[present]
        others = np.delete(answers, present, axis=1).sum(axis=1)
        confusion = np.column_stack([answers[:, present], others])
        stored = read_json(workspace.model(name) / "model.json")
        row["weights"] = stored["weights"]
        row["shapes"], row["balancing"] = model.select.shapes, model.balance.method
        row["confusion"] = figures.confusion(confusion, titles)
        row["counts"] = figures.class_counts(next(counts), next(counts), titles)
        row["mistakes"] = gallery.worst_mistakes(
            dataset, predictions[-1], labels_from_json(stored["labels"])
        )
        row["attention"] = []
        if model.architecture == "tsc_ma" and model.options.get("attention", True):
            from tsrflow.models.classifier import Classifier

            classifier = Classifier.load(workspace.model(name))
            row["attention"] = gallery.attention_maps(dataset, classifier, predictions[-1])
    speeds = {
        row["name"]: (row["timing"]["crop_ms"], 100 * row["test"]["accuracy"]) for row in rows
    }
    return {
        "classifiers": rows,
        "crop_speeds": figures.points(speeds, "ms a crop, in JAX", "test accuracy, %"),
        "training": figures.lines(curves, "epoch", "validation accuracy, %"),
        "wrong_labels": gallery.likely_wrong_labels(dataset, predictions),
    }


def _systems(workspace: Workspace, params: Params, names: list[str], with_robustness: bool) -> Row:
    rows = _scored(workspace, names, "mean_auc")
    if not rows:
        return {"systems": []}
    curves, learning = {}, {}
    for row in rows:
        name, detector = row["name"], params.systems[row["name"]].detector
        curve = pl.read_csv(workspace.plot(name, "precision_recall"))
        curves[name] = curve["recall"], curve["precision"]
        row["robustness"] = read_json(workspace.robustness(name)) if with_robustness else {}
        row["robustness"].pop("synthetic", None)
        model = workspace.model(name) / "detector" / "model.json"
        if history := read_json(model).get("history"):
            epochs = pl.DataFrame(history)
            learning[detector] = epochs["epoch"], 100 * epochs["validation_score"]
    speeds = {
        row["name"]: (row["timing"]["frame_ms"], 100 * (row["test"]["mean_auc"] or 0))
        for row in rows
    }
    return {
        "systems": rows,
        "frame_speeds": figures.points(speeds, "ms a frame, networks in JAX", "test mean AUC, %"),
        "curves": figures.lines(curves, "recall", "precision", xlim=(0, 1), ylim=(0, 1.02)),
        "learning": learning and figures.lines(learning, "epoch", "validation AUC of boxes, %"),
    }
