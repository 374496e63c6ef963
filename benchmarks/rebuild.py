"""The scores of a second rebuild, for comparing: python -m benchmarks.rebuild WORKSPACE

WORKSPACE is another clone at the same code and parameters, in which some or all models are built.
"""

from pathlib import Path

import typer

from benchmarks.record import record
from harness.project import REPOSITORY
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.graph import scoring_stage
from tsrflow.operations.records.provenance import changed_since, require_current


def main(root: Path) -> None:
    workspace, params = Workspace(root), load_params(root / "params.yaml")
    published = {path.stem: path for path in Workspace(REPOSITORY).reference().glob("*.json")}
    names = sorted(name for name in published if workspace.scores(name).exists())
    require_current(workspace, params, [scoring_stage(params, name) for name in names])
    scores = {}
    for name in names:
        assert changed_since(read_json(published[name]), params) == [], f"{name} is another model"
        measure = "accuracy" if name in params.classifiers else "mean_auc"
        scores[name] = {measure: read_json(workspace.scores(name))[measure]}
    record("rebuild", {"models": scores})


if __name__ == "__main__":
    typer.run(main)
