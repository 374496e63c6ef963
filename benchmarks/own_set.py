"""Take a user's data set from `tsrflow init --data` to the report, with no parameter changed.

    python -m benchmarks.own_set NAME PATH [--keep FOLDER]

The figures are recorded as own_NAME.
"""

import tempfile
from pathlib import Path

import polars as pl
import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.core.io.storage import read_table
from tsrflow.splits.grouping import series
from tsrflow.splits.grouping.names import read_names

_GROUP_KEYS = ("groups", "largest_group", "leaked_test_images")
_SYSTEM_KEYS = (
    "signs",
    "min_score",
    "mean_auc",
    "map50",
    "map50_interval",
    "precision",
    "recall",
    "f1",
)


def count_beside_training(root: Path) -> int:
    """Count the test images whose file is numbered next to a training image of the same class.

    Such neighbours may show the same physical sign, so the count estimates the remaining leakage.
    """
    splits = read_table(root / "data/split/own/split.parquet").select("image_id", "side")
    classes = (
        read_table(root / "data/ingest/own/boxes.parquet").group_by("image_id").agg("class_id")
    )
    images = (
        read_table(root / "data/ingest/own/images.parquet")
        .join(splits, on="image_id", how="left", maintain_order="left")
        .join(classes, on="image_id", how="left", maintain_order="left")
    )
    order = series.in_order(read_names(images))
    ordered = images[order["row"]].with_columns(follows=order["follows"])

    def has_training_neighbour(shift: int) -> pl.Expr:
        """A shift of 1 looks at the previous image, and one of -1 at the next."""
        shared_classes = pl.col("class_id").list.set_intersection(pl.col("class_id").shift(shift))
        is_consecutive = pl.col("follows").shift(min(shift, 0))  # it is set on the later of the two
        is_training = pl.col("side").shift(shift) == "train"
        return is_consecutive & is_training & (shared_classes.list.len() > 0)

    return len(ordered.filter(has_training_neighbour(1) | has_training_neighbour(-1), side="test"))


def main(name: str, path: Path, keep: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Project((keep or Path(scratch) / "work").resolve())
        init = ["tsrflow", "init", str(project.root), "--data", str(path.resolve())]
        times = {"init": Project(REPOSITORY).measure(*init)}
        times["repro"] = project.measure("dvc", "repro")
        assert not project.stale()
        assert (project.root / "report/index.html").is_file()
        system = project.json("metrics/details/own/scores.json")
        classifier = project.json("metrics/details/own_classifier/scores.json")
        splits = read_table(project.root / "data/split/own/split.parquet")["side"]
        groups = project.json("data/tracks/own/summary.json")
        figures = {
            "images": dict(splits.value_counts().sort("side").iter_rows()),
            **{key: groups[key] for key in _GROUP_KEYS},
            "beside_training": count_beside_training(project.root),
            "accuracy": classifier["test"]["accuracy"],
            "accuracy_unmatched": classifier["test_unmatched"]["accuracy"],
            **{key: system["test"][key] for key in _SYSTEM_KEYS},
            "map50_unmatched": system["test_unmatched"]["map50"],
        }
    record(f"own_{name}", times | figures)


if __name__ == "__main__":
    typer.run(main)
