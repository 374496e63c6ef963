"""`tsrflow production` and `tsrflow rollback`."""

import json
from pathlib import Path

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.locks import locked
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.operations.production.store import productions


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
        score = lineage["contest"]["candidate"]["score"]
        label = " (synthetic data)" if lineage["scores"]["synthetic"] else ""
        print(
            f"{name}  {lineage['version']}  validation {score:.4f}{label}  {lineage['experiment']}"
        )


def roll_back(name: str) -> None:
    """Put a model's previous version back into production."""
    workspace = Workspace(Path())
    models = productions(workspace)
    if name not in models:
        raise InputError(f"{workspace.production()} has no model '{name}'. {suggest(name, models)}")
    with locked(workspace.private("production.lock"), note):
        version = models[name].roll_back()
    print(f"{name} is back at {version}.")
