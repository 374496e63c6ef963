"""From drawings alone to a score on real photos: python -m benchmarks.drawings NAME DRAWINGS PHOTOS

DRAWINGS are named by the class ids of the data set in PHOTOS, whose test split is scored.
"""

import tempfile
from pathlib import Path

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.cli.score import score_dataset
from tsrflow.core.params.load import load_params

_CLASSIFIER = "classifiers.own_classifier"
# The shipped weights know GTSRB's photos, and so does the detector that starts from them.
_FROM_SCRATCH = {
    "drawings.own.per_class": 700,
    f"{_CLASSIFIER}.start_from": "scratch",
    f"{_CLASSIFIER}.mine_with": "none",
    f"{_CLASSIFIER}.train.epochs": 12,
    f"{_CLASSIFIER}.train.learning_rate": 0.005,
    "detectors.own_detector.skip": True,
}


def accuracy_on(photos: Path, split: str, project: Project) -> dict[str, float]:
    names = [one["name"] for one in project.json("models/own_classifier/model.json")["labels"]]
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as mapping:
        mapping.writelines(f"{name},{name}\n" for name in names)
        mapping.flush()
        model = str(project.root / "exports/own_classifier")
        scores = score_dataset(photos, model, Path(mapping.name), split)
    return {key: scores[key] for key in ("images", "accuracy")}


def main(
    name: str, drawings: Path, photos: Path, from_scratch: bool = False, keep: Path | None = None
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Project((keep or Path(scratch) / "work").resolve())
        command = "tsrflow", "init", str(project.root), "--drawings", str(drawings.resolve())
        times = {"init": Project(REPOSITORY).measure(*command)}
        if from_scratch:
            project.set(_FROM_SCRATCH)
        times["repro"] = project.measure("dvc", "repro")
        params = load_params(project.root / "params.yaml")
        figures = {
            "from_scratch": from_scratch,
            "per_class": params.drawings["own"].per_class,
            "epochs": params.classifiers["own_classifier"].train.epochs,
            **{split: accuracy_on(photos, split, project) for split in ("train", "test")},
        }
    record(f"drawings_{name}", times | figures)


if __name__ == "__main__":
    typer.run(main)
