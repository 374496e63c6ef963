"""Train on drawings alone, and score the classifier on real photos.

    python -m benchmarks.drawings NAME DRAWINGS PHOTOS [--from-scratch] [--keep FOLDER]

The files in DRAWINGS are named by the class ids of the data set in PHOTOS. Both splits of that set
are scored, and the figures are recorded as drawings_NAME.
"""

import tempfile
from pathlib import Path

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.cli.score import score_dataset
from tsrflow.core.params.load import load_params

# The shipped classifier and detector were trained on GTSRB's photos. A fair score on GTSRB must
# therefore do without both.
_FROM_SCRATCH = {
    "drawings.own.per_class": 700,
    "classifiers.own_classifier.start_from": "scratch",
    "classifiers.own_classifier.mine_with": "none",
    "classifiers.own_classifier.train.epochs": 12,
    "classifiers.own_classifier.train.learning_rate": 0.005,
    "detectors.own_detector.skip": True,
}


def accuracy_on(photos: Path, split: str, project: Project) -> dict[str, float]:
    """Score the exported classifier on one split, pairing the classes that have the same name."""
    labels = project.json("models/own_classifier/model.json")["labels"]
    model = str(project.root / "exports/own_classifier")
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as mapping:
        mapping.writelines(f"{label['name']},{label['name']}\n" for label in labels)
        mapping.flush()
        scores = score_dataset(photos, model, Path(mapping.name), split)
    return {"images": scores["images"], "accuracy": scores["accuracy"]}


def main(
    name: str, drawings: Path, photos: Path, from_scratch: bool = False, keep: Path | None = None
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Project((keep or Path(scratch) / "work").resolve())
        init = ["tsrflow", "init", str(project.root), "--drawings", str(drawings.resolve())]
        times = {"init": Project(REPOSITORY).measure(*init)}
        if from_scratch:
            project.set(_FROM_SCRATCH)
        times["repro"] = project.measure("dvc", "repro")
        params = load_params(project.root / "params.yaml")
        figures = {
            "from_scratch": from_scratch,
            "per_class": params.drawings["own"].per_class,
            "epochs": params.classifiers["own_classifier"].train.epochs,
            "train": accuracy_on(photos, "train", project),
            "test": accuracy_on(photos, "test", project),
        }
    record(f"drawings_{name}", times | figures)


if __name__ == "__main__":
    typer.run(main)
