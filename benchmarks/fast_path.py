"""Measure how much accuracy the shipped systems lose to the scout, the screen and int8.

    python -m benchmarks.fast_path WORKSPACE EUROPE [--split train]

WORKSPACE holds the prepared GTSDB, and EUROPE is the data set that `benchmarks.abroad` takes. Use
`--split train` to make choices. Only a run on the test split is recorded.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import typer

from benchmarks.abroad import score_abroad
from benchmarks.record import record
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.evaluation.corruptions import dark
from tsrflow.evaluation.detection import mean_area
from tsrflow.evaluation.scenes import run_system
from tsrflow.inference.loading.folders import load_system
from tsrflow.inference.loading.shipped import PARTS, part_folder, shipped_systems


def without_fast_path(source: Path, folder: Path) -> Path:
    """Copy a system to `folder`, set to search the whole frame in float32."""
    for part in PARTS:
        shutil.copytree(part_folder(source, part), folder / part)
        path = folder / part / "model.json"
        config = read_json(path)
        config["int8"] = {}
        if part == "detector":
            config["options"] |= {"scout": None, "screen": 0}
        write_json(path, config)
    shutil.copy(source / "model.json", folder)
    return folder


def score(folder: Path, scenes: SceneSet, europe: Path, split: str) -> dict[str, Any]:
    """Score a system on GTSDB's scenes, as they are and darkened, and on the European set."""
    system = load_system(folder)
    labels = scenes.dataset.labels
    figures: dict[str, Any] = {}
    for metric, corruption in (("mean_auc", None), ("dark_mean_auc", dark)):
        run = run_system(metric, system, scenes, range(len(labels)), corruption)
        figures[metric] = mean_area(run.results, labels)
    if split == "test":
        abroad = score_abroad(europe, str(folder), split="valid", every=1)
    else:
        abroad = score_abroad(europe, str(folder), split="train", every=2)
    for group in ("known", "unknown"):
        if group in abroad["outcomes"]:
            figures[group] = abroad["outcomes"][group]
    return figures


def main(root: Path, europe: Path, split: str = "test") -> None:
    (scenes,) = load_scenes(Workspace(root), "gtsdb", split)
    figures = {}
    for name, shipped in shipped_systems().items():
        with tempfile.TemporaryDirectory() as scratch:
            whole = without_fast_path(shipped, Path(scratch) / "whole")
            figures[name] = {
                "whole": score(whole, scenes, europe, split),
                "shipped": score(shipped, scenes, europe, split),
            }
    if split == "test":
        record("fast_path", {"systems": figures})
    else:
        print(*figures.items(), sep="\n")


if __name__ == "__main__":
    typer.run(main)
