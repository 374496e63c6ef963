"""A user's set from `tsrflow init --data` to the report, with no edit.

python -m benchmarks.own_set NAME PATH [--keep FOLDER]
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

_SYSTEM = "signs", "min_score", "mean_auc", "map50", "map50_interval", "precision", "recall", "f1"


def beside_training(root: Path) -> int:
    """Test images that are numbered next to a training image with one of their classes."""
    images, boxes = (read_table(root / f"data/ingest/own/{n}.parquet") for n in ("images", "boxes"))
    for table in (
        read_table(root / "data/split/own/split.parquet").select("image_id", "side"),
        boxes.group_by("image_id").agg("class_id"),
    ):
        images = images.join(table, on="image_id", how="left", maintain_order="left")
    order = series.in_order(read_names(images))
    ordered = images[order["row"]].with_columns(follows=order["follows"])

    def is_beside(step: int) -> pl.Expr:
        shared = pl.col("class_id").list.set_intersection(pl.col("class_id").shift(step))
        follows = pl.col("follows").shift(min(step, 0))
        return follows & (pl.col("side").shift(step) == "train") & (shared.list.len() > 0)

    return len(ordered.filter(is_beside(1) | is_beside(-1), side="test"))


def main(name: str, path: Path, keep: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project = Project((keep or Path(scratch) / "work").resolve())
        command = "tsrflow", "init", str(project.root), "--data", str(path.resolve())
        times = {"init": Project(REPOSITORY).measure(*command)}
        times["repro"] = project.measure("dvc", "repro")
        assert not project.stale() and (project.root / "report/index.html").is_file()
        system, classifier = (
            project.json(f"metrics/details/{model}/scores.json")
            for model in ("own", "own_classifier")
        )
        sides = read_table(project.root / "data/split/own/split.parquet")["side"]
        groups = project.json("data/tracks/own/summary.json")
        figures = {
            "images": dict(sides.value_counts().sort("side").iter_rows()),
            **{key: groups[key] for key in ("groups", "largest_group", "leaked_test_images")},
            "beside_training": beside_training(project.root),
            "accuracy": classifier["test"]["accuracy"],
            "accuracy_unmatched": classifier["test_unmatched"]["accuracy"],
            **{key: system["test"][key] for key in _SYSTEM},
            "map50_unmatched": system["test_unmatched"]["map50"],
        }
    record(f"own_{name}", times | figures)


if __name__ == "__main__":
    typer.run(main)
