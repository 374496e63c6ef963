"""Gather what the HTML report shows from a workspace's outputs.

The report has one section per data set. A section is a dictionary that gather.html.jinja reads,
with a row for each classifier and each system that is scored on that data set.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import progress
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.findings import with_messages
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.evaluation.slices import MIN_GROUPS
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.report import figures, gallery
from tsrflow.report.contact_sheet import linked_pairs, matched_pairs
from tsrflow.report.headlines import HEADLINES
from tsrflow.report.model_section import model_section
from tsrflow.report.page import render_html
from tsrflow.report.pictures import picture
from tsrflow.report.published import SCORES
from tsrflow.review.finder import LIKELY_SCORE
from tsrflow.review.results import Review, read_review

Json = dict[str, Any]
# The plot of the track detector shows only the first images, or no track could be made out.
_TRACK_PLOT_IMAGES = 450
_MAX_ISSUE_CARDS = 12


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
    with progress("Analysing models", len(shown)) as advance:
        for name, dataset in datasets.items():
            systems = _ranked_rows(workspace, shown_on(name, params.systems), "system")
            classifiers = _ranked_rows(workspace, shown_on(name, params.classifiers), "classifier")
            # A system is what users deploy, so the best one leads, and else the best classifier.
            models = [*systems, *classifiers]
            review, issues = _read_review(workspace, name)
            for row in models:
                is_best = row is models[0]
                row["section"] = model_section(
                    workspace, params, row["name"], dataset, issues, is_best
                )
                advance(1)
            sections.append(
                {"models": models, "review": review}
                | {"has_papers": any(row["name"] in SCORES for row in models)}
                | {"issues": gallery.issue_cards(dataset, issues, _MAX_ISSUE_CARDS)}
                | _data_section(workspace, name, dataset)
                | _audit_section(workspace, name, datasets)
                | _classifiers_section(workspace, params, classifiers)
                | _systems_section(workspace, params, systems, with_robustness)
            )
    # Scores on real data matter most, and a data set that only trains models matters least.
    sections.sort(key=lambda section: (not section["models"], section["synthetic"]))
    return render_html(
        "gather.html.jinja",
        datasets=sections,
        is_synthetic=has_only_synthetic_scores(sections),
        skipped=skipped,
        min_groups=MIN_GROUPS,
    )


def has_only_synthetic_scores(sections: Sequence[Json]) -> bool:
    """Whether models were scored, and all of them on synthetic data.

    A synthetic data set on which models only train does not count.
    """
    scored = [section for section in sections if section["classifiers"] or section["systems"]]
    return bool(scored) and all(section["synthetic"] for section in scored)


def _ranked_rows(workspace: Workspace, names: list[str], kind: str) -> list[Json]:
    """Read the models' scores. They are ranked by validation, so the test split chooses nothing."""
    headlines = HEADLINES[kind]
    rows = [
        {"name": name, "kind": kind, "headlines": headlines}
        | {"timing": read_json(workspace.timings(name, "evaluate"))}
        | read_json(workspace.details(name) / "scores.json")
        for name in names
    ]
    return sorted(rows, key=lambda row: -(row["validation"][headlines.main] or 0))


def _read_review(workspace: Workspace, name: str) -> tuple[Json | None, pl.DataFrame]:
    """Return the review's counts and likely issues. Without a review, None and no rows."""
    folder = workspace.data("review", name)
    if not folder.exists() or is_skipped(folder):
        return None, Review().issues
    # The review lists even remote doubts, and those must not explain a model's mistakes away.
    likely = read_review(folder).issues.filter(pl.col("score") >= LIKELY_SCORE)
    return read_json(folder / "summary.json") | {"likely": len(likely)}, likely


def _data_section(workspace: Workspace, name: str, dataset: Dataset) -> Json:
    folder = workspace.data("tracks", name)
    groups = read_json(folder / "summary.json")
    links = read_table(folder / "links.parquet")
    usable = read_table(workspace.data("audit", name) / "usable.parquet")
    return {
        "name": name,
        "synthetic": dataset.synthetic,
        "images": len(dataset.images),
        "signs": len(dataset.boxes),
        "classes": dataset.boxes["class_id"].n_unique(),
        "names": [label.name for label in dataset.labels],
        "icons": gallery.class_icons(dataset, usable.filter(dataset=name, side="train")["row"]),
        "findings": with_messages(read_json(dataset.folder / "dataset.json")["findings"]),
        "groups": groups,
        "leak_findings": with_messages(groups["findings"]),
        "linked_pairs": picture(linked_pairs(dataset, links)) if len(links) else None,
        "tracks": _track_plot(read_table(folder / "groups.parquet")),
    }


def _track_plot(images: pl.DataFrame) -> str | None:
    plotted = images.drop_nulls("detected_track").head(_TRACK_PLOT_IMAGES)
    if plotted.is_empty():
        return None
    track_starts = np.flatnonzero(np.diff(plotted["detected_track"].to_numpy())) + 1
    return figures.track_distances(plotted["distance"].to_numpy(), track_starts)


def _audit_section(workspace: Workspace, name: str, datasets: Mapping[str, Dataset]) -> Json:
    folder = workspace.data("audit", name)
    matches = read_table(folder / "matches.parquet")
    return {
        "audit": read_json(folder / "summary.json"),
        "matched_pairs": picture(matched_pairs(name, matches, datasets)),
    }


def _classifiers_section(workspace: Workspace, params: Params, rows: list[Json]) -> Json:
    training_curves = {}
    for row in rows:
        name = row["name"]
        row["weights"] = read_json(workspace.model(name) / "model.json")["weights"]
        row["shapes"] = params.classifiers[name].select.shapes
        curve = pl.read_csv(workspace.plot(name, "training"))
        training_curves[name] = curve["epoch"], 100 * curve["validation_score"]
    plots = _speed_plot(rows, "crop_ms", "ms per crop, before export")
    if rows:
        plots["Training of the classifiers"] = figures.lines(
            training_curves, "epoch", "validation accuracy, %"
        )
    return {"classifiers": rows, "classifier_plots": plots}


def _systems_section(
    workspace: Workspace, params: Params, rows: list[Json], with_robustness: bool
) -> Json:
    precision_curves = {}
    training_curves = {}
    for row in rows:
        name = row["name"]
        row["robustness"] = read_json(workspace.robustness(name)) if with_robustness else {}
        row["robustness"].pop("synthetic", None)
        if row["section"]:  # the curve that earlier releases stored is of the test split
            curve = pl.read_csv(workspace.plot(name, "precision_recall"))
            precision_curves[name] = 100 * curve["recall"], 100 * curve["precision"]
        detector = read_json(part_folder(workspace.model(name), "detector") / "model.json")
        if detector.get("history"):  # only a detector that trains in epochs has one
            history = pl.DataFrame(detector["history"])
            detector_name = params.systems[name].detector
            training_curves[detector_name] = history["epoch"], 100 * history["validation_score"]

    plots = _speed_plot(rows, "frame_ms", "ms per frame, before export")
    if precision_curves:
        plots["Precision against recall on validation, averaged over the classes"] = figures.lines(
            precision_curves, "recall, %", "precision, %", xlim=(0, 100), ylim=(0, 102)
        )
    if training_curves:
        plots["Training of the detectors"] = figures.lines(
            training_curves, "epoch", "validation AUC of boxes, %"
        )
    return {"systems": rows, "system_plots": plots}


def _speed_plot(rows: list[Json], timing: str, axis_label: str) -> dict[str, str]:
    """Return a plot of score against time under its title, or nothing if there is no choice."""
    if len(rows) < 2:
        return {}
    headlines = rows[0]["headlines"]
    points = {
        row["name"]: (row["timing"][timing], 100 * (row["validation"][headlines.main] or 0))
        for row in rows
    }
    plot = figures.points(points, axis_label, f"validation {headlines.title}, %")
    return {f"Score and speed of the {rows[0]['kind']}s": plot}
