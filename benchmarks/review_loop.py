"""Show what the review loop is worth: train on clean, spoiled and repaired labels.

    python -m benchmarks.review_loop NAME PATH FOLDER [--set KEY=VALUE]... [--stop-after STEP]

PATH is a data set in YOLO's layout, which is copied into FOLDER. The three runs share one
workspace, and so one split. Faults are planted outside the test split, whose labels stay clean.
In the end, `tsrflow compare` scores them on the clean labels of the validation split too, on which
no epoch is chosen. A run that was interrupted goes on where it was.
The figures are recorded as review_loop_NAME.
"""

import itertools
import json
import shutil
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from benchmarks.record import record
from harness.label_faults import SHARES, SPOILED_CORNERS, plant_faults, planted_rows
from harness.project import REPOSITORY, Project, git
from tsrflow.core.io.storage import read_json, read_table, write_json, write_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.experiments.overrides import parse_override
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.issues import MISSING_BOX, count_kinds, issue_records
from tsrflow.review.results import read_review

_FLAGS_PER_FAULT = 2  # the user looks at this many flags of each kind per planted fault
_SYSTEM_KEYS = ("labels", "signs", "map50", "map50_interval", "precision", "recall", "f1")
_RUNS = ("clean", "spoiled", "repaired")


def start(folder: Path, path: Path, overrides: dict[str, Any]) -> dict[str, Any]:
    """Copy the data set, and make a workspace whose parameters have these `overrides`."""
    shutil.copytree(path, folder / "data", dirs_exist_ok=True, copy_function=shutil.copyfile)
    init = ["tsrflow", "init", str(folder / "work"), "--data", str(folder / "data")]
    Project(REPOSITORY).run(*init)
    Project(folder / "work").set(overrides)
    return overrides


def spoil(folder: Path, seed: int) -> dict[str, Any]:
    """Plant faults in the copy's label files, and return how many of each kind."""
    workspace = Workspace(folder / "work")
    dataset = open_dataset(workspace, "own")
    if not (folder / "planted.parquet").exists():
        splits = read_table(workspace.data("split", "own") / "split.parquet")
        outside_test = splits.filter(pl.col("side") != "test")
        planted = plant_faults(dataset, seed).join(outside_test, on="image_id", how="semi")
        write_table(folder / "planted.parquet", planted)
    planted = read_table(folder / "planted.parquet")

    signs = planted.join(dataset.images, on="image_id")
    signs = signs.filter(pl.col("fault").is_not_null().any().over("image_id"))
    for (source, width, height), of_image in signs.group_by("source", "width", "height"):
        kept = of_image.filter(pl.col("fault").ne_missing(MISSING_BOX))
        lines = [
            f"{class_id} {(x1 + x2) / 2 / width} {(y1 + y2) / 2 / height} "
            f"{(x2 - x1) / width} {(y2 - y1) / height}\n"
            for class_id, x1, y1, x2, y2 in kept["spoiled_class_id", *SPOILED_CORNERS].rows()
        ]
        label_file = folder / "data" / source.replace("images/", "labels/")
        label_file.with_suffix(".txt").write_text("".join(lines))
    return {"signs": len(planted), **{kind: len(planted.filter(fault=kind)) for kind in SHARES}}


def repair(folder: Path) -> dict[str, Any]:
    """Accept each of the first flags whose suggestion, as it stands, undoes a planted fault."""
    workspace = Workspace(folder / "work")
    workspace.corrections("own").unlink(missing_ok=True)
    Project(workspace.root).run("dvc", "repro", "review@own")
    dataset = open_dataset(workspace, "own")
    planted = read_table(folder / "planted.parquet")
    issues = read_review(workspace.data("review", "own")).issues
    flags = pl.concat(
        issues.filter(kind=kind).head(_FLAGS_PER_FAULT * len(planted.filter(fault=kind)))
        for kind in SHARES
    )
    true_class_id = planted["class_id"].gather(planted_rows(flags, planted))
    has_true_class = pl.col("suggested_class_id") == true_class_id
    true_fixes = flags.filter(true_class_id.is_not_null() & has_true_class)

    images = {image["source"]: image for image in dataset.images.iter_rows(named=True)}
    records = issue_records(true_fixes, dataset.labels)
    decisions = [decide(issue, images[issue["image"]], "accept") for issue in records]
    CorrectionsFile(workspace.corrections("own")).record(*decisions)
    return {
        "commit": git("rev-parse", "HEAD"),  # a run that goes on later may have newer code
        "flags": count_kinds(flags),
        "accepted": count_kinds(true_fixes),
    }


def train_and_score(folder: Path, step: str) -> dict[str, Any]:
    """Run the pipeline as far as the scores. The result is tagged, for `tsrflow compare`."""
    project = Project(folder / "work")
    log = folder / f"{step}.log"
    process = project.start(
        "dvc", "repro", "evaluate@own_classifier", "evaluate_system@own", log=log
    )
    if process.wait():
        raise SystemExit(f"The pipeline failed. See {log}.")
    project.commit()
    project.run("git", "tag", "--force", step)
    system = project.json("metrics/details/own/scores.json")["test"]
    accuracy = project.json("metrics/own_classifier.json")["accuracy"]
    return {"accuracy": accuracy, **{key: system[key] for key in _SYSTEM_KEYS}}


def compare_runs(folder: Path, path: Path) -> list[dict[str, Any]]:
    """Restore the clean labels, and compare each of the other runs with the spoiled one."""
    project = Project(folder / "work")
    shutil.copytree(path, folder / "data", dirs_exist_ok=True, copy_function=shutil.copyfile)
    project.run("git", "switch", "--detach", "clean")
    project.run("dvc", "checkout", "--with-deps", "evaluate_system@own")
    comparisons = []
    for run, split in itertools.product(("repaired", "clean"), ("test", "validation")):
        output = project.run("tsrflow", "compare", "spoiled", run, "--split", split, "--json")
        lines = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
        comparisons += [{"run": run} | line for line in lines]
    return comparisons


def main(
    name: str,
    path: Path,
    folder: Path,
    overrides: Annotated[list[str] | None, typer.Option("--set")] = None,
    seed: int = 1,
    stop_after: str = "",
) -> None:
    folder = folder.resolve()
    steps = {
        "overrides": lambda: start(folder, path, dict(map(parse_override, overrides or []))),
        "clean": lambda: train_and_score(folder, "clean"),
        "planted": lambda: spoil(folder, seed),
        "spoiled": lambda: train_and_score(folder, "spoiled"),
        "review": lambda: repair(folder),
        "repaired": lambda: train_and_score(folder, "repaired"),
        "comparisons": lambda: compare_runs(folder, path),
    }
    progress = folder / "figures.json"
    figures = read_json(progress) if progress.exists() else {}
    for step, run in steps.items():
        if step not in figures:
            figures[step] = run()
            write_json(progress, figures)
        if step == stop_after:
            return
    if len({figures[run]["labels"] for run in _RUNS}) > 1:
        raise SystemExit("The three runs were not scored on the same test labels.")
    record(f"review_loop_{name}", figures)


if __name__ == "__main__":
    typer.run(main)
