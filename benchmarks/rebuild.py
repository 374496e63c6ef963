"""Record the scores of a second rebuild, to show how closely the published ones reproduce.

    python -m benchmarks.rebuild WORKSPACE

WORKSPACE is another clone with the same code and parameters, in which some or all models are built.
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
    workspace = Workspace(root)
    params = load_params(root / "params.yaml")
    published = {path.stem: path for path in Workspace(REPOSITORY).reference().glob("*.json")}
    names = sorted(name for name in published if workspace.scores(name).exists())
    require_current(workspace, params, [scoring_stage(params, name) for name in names])
    scores = {}
    for name in names:
        changes = changed_since(workspace, params, read_json(published[name]))
        assert changes == [], f"The code or parameters of {name} differ from its record's."
        metric = "accuracy" if name in params.classifiers else "mean_auc"
        scores[name] = {metric: read_json(workspace.scores(name))[metric]}
    record("rebuild", {"models": scores})


if __name__ == "__main__":
    typer.run(main)
