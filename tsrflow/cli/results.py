"""`tsrflow results`."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tsrflow.core.errors import name_some
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.report.headlines import HEADLINES
from tsrflow.report.published import SCORES, paper_cell

Row = dict[str, Any]
# The test scores that each kind of model's table shows, and the titles of their columns.
_COLUMNS = {
    "system": {"map50": "mAP50", "mean_auc": "mean AUC", "f1": "F1"},
    "classifier": {"accuracy": "accuracy"},
}


def print_results(as_json: bool) -> None:
    """Print the scores of the workspace's models, beside those that their papers report."""
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    systems = _ranked_rows(workspace, "system", params.systems)
    classifiers = _ranked_rows(workspace, "classifier", params.classifiers)
    rows = systems + classifiers
    if as_json:
        for row in rows:
            print(json.dumps(row))
    elif rows:
        print("\n\n".join(_table(some) for some in (systems, classifiers) if some))
        print(
            "\nScores are in percent. Choose a model by `validation`, as the rest are test scores."
        )
        if any(row["synthetic"] for row in rows):
            print("* Synthetic data: these scores cannot be compared with a paper's.")

    shown = {row["model"] for row in rows}
    absent = [name for name in (*params.systems, *params.classifiers) if name not in shown]
    if absent:
        note(f"Skipped, or not yet built by `dvc repro`: {name_some(absent, limit=3)}.")


def _ranked_rows(workspace: Workspace, kind: str, models: Mapping[str, Any]) -> list[Row]:
    """Rank each data set's models by validation score, so that the test split chooses nothing."""
    metric = HEADLINES[kind].main
    rows = []
    for name, settings in models.items():
        path = workspace.scores(name)
        scores = read_json(path) if path.exists() else {}
        if metric in scores:  # a skipped model's file has no scores
            key = f"validation_{metric}"
            if key not in scores:
                scores[key] = _detailed_validation_score(workspace, name, metric)
            paper = asdict(SCORES[name]) if name in SCORES else None
            about = {"model": name, "kind": kind, "dataset": settings.dataset}
            rows.append({**about, **scores, "paper": paper})
    return sorted(rows, key=lambda row: (row["dataset"], -(row[f"validation_{metric}"] or 0)))


def _detailed_validation_score(workspace: Workspace, name: str, metric: str) -> float | None:
    """Earlier releases stored a system's validation mAP only among its details."""
    path = workspace.details(name) / "scores.json"
    return read_json(path)["validation"].get(metric) if path.exists() else None


def _table(rows: list[Row]) -> str:
    """Format the rows of one kind of model, with names aligned left and scores right."""
    kind = rows[0]["kind"]
    titles = {f"validation_{HEADLINES[kind].main}": "validation", **_COLUMNS[kind]}
    lines = [[kind, "data", *titles.values(), "paper"]]
    for row in rows:
        dataset = f"{row['dataset']}*" if row["synthetic"] else row["dataset"]
        scores = ["-" if row[key] is None else f"{100 * row[key]:.2f}" for key in titles]
        lines.append([row["model"], dataset, *scores, paper_cell(row["model"], row)])

    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    alignments = ["<", "<", *(">" for _ in titles), "<"]

    def aligned(line: list[str]) -> str:
        cells = zip(line, alignments, widths, strict=True)
        return "  ".join(f"{cell:{alignment}{width}}" for cell, alignment, width in cells).rstrip()

    return "\n".join(aligned(line) for line in lines)
