"""The whole demo from nothing, and an idle `dvc status`, beside an earlier commit's.

python -m benchmarks.demo [--against COMMIT]
"""

import json
import statistics
from typing import Any

import typer

from benchmarks.record import record
from harness.project import FIRST_RELEASE, Project, scratch_project
from tsrflow.models.registry import architectures


def time_demo(project: Project) -> dict[str, Any]:
    first = project.measure("dvc", "repro")
    assert not project.stale()
    idle = [project.measure("dvc", "status")["seconds"] for _ in range(3)]
    second = project.measure("dvc", "repro")
    return {"first": first, "status_seconds": statistics.median(idle), "second": second}


def lowest_scores(project: Project) -> dict[str, float]:
    models = [json.loads(path.read_text()) for path in project.root.glob("models/*/model.json")]
    trained = {model.get("architecture") for model in models}
    assert trained >= {*architectures("classifiers"), *architectures("detectors")}
    lines = project.run("tsrflow", "results", "--json").splitlines()
    rows = [json.loads(line) for line in lines if line.startswith("{")]
    return {key: min(row[key] for row in rows if key in row) for key in ("accuracy", "mean_auc")}


def main(against: str = FIRST_RELEASE) -> None:
    with scratch_project() as project:
        ours = time_demo(project) | {"lowest": lowest_scores(project)}
    with scratch_project(against) as project:
        theirs = time_demo(project)
    shares = {
        "first_share": ours["first"]["seconds"] / theirs["first"]["seconds"],
        "status_share": ours["status_seconds"] / theirs["status_seconds"],
    }
    record("demo", ours | shares | {"against": {"commit": against, **theirs}})


if __name__ == "__main__":
    typer.run(main)
