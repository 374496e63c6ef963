"""What the scout and int8 cost the shipped systems: python -m benchmarks.fast_path WORKSPACE EUROPE

WORKSPACE holds GTSDB, and EUROPE is as for `abroad`. Choose with `--side train`.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import typer

from benchmarks.abroad import judge
from benchmarks.record import record
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.evaluation.corruptions import dark
from tsrflow.evaluation.detection import mean_area
from tsrflow.evaluation.scenes import run_system
from tsrflow.inference.loading.folders import find_model, load_system


def without_fast_path(source: Path, folder: Path) -> Path:
    shutil.copytree(source, folder)
    stored = read_json(path := folder / "detector" / "model.json")
    write_json(path, stored | {"int8": {}, "options": stored["options"] | {"scout": None}})
    return folder


def score(folder: Path, scenes: SceneSet, europe: Path, split: str, every: int) -> dict[str, Any]:
    system, labels = load_system(folder), scenes.dataset.labels
    areas = {
        key: mean_area(run_system(key, system, scenes, range(len(labels)), change).results, labels)
        for key, change in (("mean_auc", None), ("dark_mean_auc", dark))
    }
    outcomes = judge(europe, str(folder), split, every)["outcomes"]
    return areas | {key: outcomes[key] for key in ("known", "unknown") if key in outcomes}


def main(root: Path, europe: Path, side: str = "test") -> None:
    (scenes,), figures = load_scenes(Workspace(root), "gtsdb", side), {}
    abroad = (europe, "valid", 1) if side == "test" else (europe, "train", 2)
    for name in ("realtime", "europe"):
        with tempfile.TemporaryDirectory() as scratch:
            shipped = find_model(name, Path(scratch))
            whole = without_fast_path(shipped, Path(scratch) / "whole")
            figures[name] = {
                "whole": score(whole, scenes, *abroad),
                "shipped": score(shipped, scenes, *abroad),
            }
    if side == "test":
        record("fast_path", {"systems": figures})
    else:
        print(*figures.items(), sep="\n")


if __name__ == "__main__":
    typer.run(main)
