"""`tsrflow production` and `tsrflow rollback`."""

import json
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.locks import locked
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.inference.loading.folders import kind_of
from tsrflow.operations.production.store import productions
from tsrflow.report.headlines import HEADLINES


def print_production(as_json: bool) -> None:
    """Print one line per model in production: its version, validation score and experiment."""
    models = productions(Workspace(Path()))
    if not models:
        note("No model is in production yet. Run `python -m flows.retrain` to promote the first.")
    for name, production in models.items():
        lineage = production.lineage() or {}
        if as_json:
            print(json.dumps({"model": name, "path": str(production.current), **lineage}))
            continue
        contest = lineage["contest"]["candidate"]
        score = f"{contest['score']:.4f} ({_metric_title(production.current, contest)})"
        label = " (synthetic data)" if lineage["scores"]["synthetic"] else ""
        print(f"{name}  {lineage['version']}  validation {score}{label}  {lineage['experiment']}")


def _metric_title(model: Path, contest: dict[str, Any]) -> str:
    kind = kind_of(model)
    if kind == "system" and "metric" not in contest:  # promoted by an earlier release
        return "mean AUC"
    return HEADLINES[kind].title


def roll_back(name: str) -> None:
    """Put a model's previous version back into production."""
    workspace = Workspace(Path())
    models = productions(workspace)
    if name not in models:
        raise InputError(f"{workspace.production()} has no model '{name}'. {suggest(name, models)}")
    with locked(workspace.private("production.lock"), note):
        version = models[name].roll_back()
    print(f"{name} is back at {version}.")
