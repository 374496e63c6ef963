"""Compare the shipped systems as the parents of a user's classifier, with few photos and with all.

    python -m benchmarks.parents NAME PATH [--keep FOLDER]

Each run is the recipe of `tsrflow init --data PATH`, without mined backgrounds, so that no detector
is trained. The figures are recorded as parents_NAME.
"""

import tempfile
from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project

_PARENTS = ("realtime", "world")
_PHOTOS_PER_CLASS = {"five": 5, "all": None}
_MODEL = "own_classifier"


def fine_tune(project: Project, parent: str, per_class: int | None) -> dict[str, Any]:
    """Train the workspace's classifier, and return its accuracy on the two held-out splits."""
    settings = {"start_from": parent, "mine_with": "none", "select.per_set": per_class}
    project.set({f"classifiers.{_MODEL}.{key}": value for key, value in settings.items()})
    project.run("dvc", "repro", f"evaluate@{_MODEL}")
    scores = project.json(f"metrics/details/{_MODEL}/scores.json")
    return {split: scores[split]["accuracy"] for split in ("validation", "test")}


def main(name: str, path: Path, keep: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Project((keep or Path(scratch) / "work").resolve())
        if not project.root.exists():
            init = ["tsrflow", "init", str(project.root), "--data", str(path.resolve())]
            Project(REPOSITORY).run(*init)
        accuracy = {
            amount: {parent: fine_tune(project, parent, per_class) for parent in _PARENTS}
            for amount, per_class in _PHOTOS_PER_CLASS.items()
        }
    record(f"parents_{name}", {"accuracy": accuracy})


if __name__ == "__main__":
    typer.run(main)
