"""`tsrflow results`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tsrflow.core.errors import name_some
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.report.published import SCORES, paper_cell

Row = dict[str, Any]
# For each kind of model: its section, and the titles of its scores. The first ranks it.
_KINDS = {
    "system": ("systems", {"mean_auc": "mean AUC", "map50": "mAP50", "f1": "F1"}),
    "classifier": ("classifiers", {"accuracy": "accuracy"}),
}


def print_results(as_json: bool) -> None:
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    rows = list(_rows(workspace, params))
    if as_json:
        for row in rows:
            print(json.dumps(row))
    elif rows:
        print(*filter(None, (_table(kind, rows) for kind in _KINDS)), sep="\n\n")
        print(
            "\nIn percent. Scores after `validation` are on the test side: choose nothing by them."
        )
        if any(row["synthetic"] for row in rows):
            print("* Synthetic data, which does not compare with a paper's figure.")
    shown = {row["model"] for row in rows}
    if absent := [name for name in (*params.systems, *params.classifiers) if name not in shown]:
        note(f"Skipped, or not yet built by `dvc repro`: {name_some(absent, limit=3)}.")


def _rows(workspace: Workspace, params: Params) -> Iterator[Row]:
    """Ranked within each data set by validation, so that the order chooses nothing on test data."""
    for kind, (section, titles) in _KINDS.items():
        rows, measure = list[Row](), next(iter(titles))
        for name, block in getattr(params, section).items():
            path = workspace.scores(name)
            if path.exists() and measure in (scores := read_json(path)):
                paper = SCORES.get(name)
                about = {"model": name, "kind": kind, "dataset": block.dataset}
                rows.append(about | scores | {"paper": paper and asdict(paper)})
        yield from sorted(rows, key=lambda r: (r["dataset"], -(r[f"validation_{measure}"] or 0)))


def _table(kind: str, rows: list[Row]) -> str:
    titles = _KINDS[kind][1]
    keys = f"validation_{next(iter(titles))}", *titles
    lines = [
        (
            row["model"],
            row["dataset"] + "*" * row["synthetic"],
            *("-" if row[key] is None else f"{100 * row[key]:.2f}" for key in keys),
            paper_cell(row["model"], row),
        )
        for row in rows
        if row["kind"] == kind
    ]
    if not lines:
        return ""
    lines.insert(0, (kind, "data", "validation", *titles.values(), "paper"))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = "<<" + ">" * len(keys) + "<"
    return "\n".join(
        "  ".join(map("{:{}{}}".format, line, sides, widths)).rstrip() for line in lines
    )
