"""Time the whole demo from nothing, and an idle `dvc status`: python -m benchmarks.demo"""

import json
import statistics
from typing import Any

import typer

from benchmarks.record import record
from harness.project import Project, scratch_project
from tsrflow.models.registry import architectures


def time_demo(project: Project) -> dict[str, Any]:
    """Time a first `dvc repro`, then `dvc status`, then a second run that has nothing to do."""
    first = project.measure("dvc", "repro")
    assert not project.stale()
    status_seconds = [project.measure("dvc", "status")["seconds"] for _ in range(3)]
    second = project.measure("dvc", "repro")
    return {"first": first, "status_seconds": statistics.median(status_seconds), "second": second}


def lowest_scores(project: Project) -> dict[str, float]:
    """Check that every architecture was trained, and return the worst model's scores."""
    models = [json.loads(path.read_text()) for path in project.root.glob("models/*/model.json")]
    trained = {model.get("architecture") for model in models}
    assert trained >= {*architectures("classifiers"), *architectures("detectors")}
    lines = project.run("tsrflow", "results", "--json").splitlines()
    rows = [json.loads(line) for line in lines if line.startswith("{")]
    return {
        metric: min(row[metric] for row in rows if metric in row)
        for metric in ("accuracy", "mean_auc")
    }


def main() -> None:
    with scratch_project() as project:
        figures = time_demo(project) | {"lowest": lowest_scores(project)}
    record("demo", figures)


if __name__ == "__main__":
    typer.run(main)
