"""Time `inspect`, `init` and `dvc repro audit` against decoding each photo once.

    python -m benchmarks.decode_once SCENES

SCENES is a folder from `benchmarks.large_scenes`. Decoding is timed in two ways: as a plain loop
over `cv2.imread`, and at its fastest, on all cores with tsrflow's own function and memory settings.
Then one box is corrected, and the data stages are timed again, up to the classifier's samples.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cv2
import typer

from benchmarks.record import record
from benchmarks.scenes import images_in
from benchmarks.workspaces import fresh_home, measure
from harness.project import Project
from tsrflow.core.imaging.headers import read_size
from tsrflow.core.imaging.images import decode
from tsrflow.core.process.workers import map_ahead
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.training.process import keep_freed_memory

_PREPROCESS = "dvc", "repro", "preprocess@own_classifier"


def time_decoding(images: Iterator[object]) -> dict[str, float]:
    """Time an iterator that decodes the photos as it goes."""
    started = time.perf_counter()
    cpu_started = time.process_time()
    for _ in images:
        pass
    return {
        "seconds": round(time.perf_counter() - started, 2),
        "cpu_seconds": round(time.process_time() - cpu_started, 2),
    }


def correct_one_box(workspace: Workspace) -> None:
    dataset = open_dataset(workspace, "own")
    sign = dataset.tables.signs().row(0, named=True)
    x1, y1, x2, y2 = box = [sign[corner] for corner in CORNERS]
    name = dataset.labels[sign["class_id"]].name
    issue = {"image": sign["source"], "kind": "bad_box", "class": name, "box": box}
    issue |= {"suggested_class": name, "suggested_box": [x1 + 2, y1 + 2, x2 - 2, y2 - 2]}
    CorrectionsFile(workspace.corrections("own")).record(decide(issue, sign, "accept"))


def main(scenes: Path) -> None:
    paths = images_in(scenes / "images")
    file_bytes = sum(len(path.read_bytes()) for path in paths)  # which fills the page cache
    decoding = {"plain": time_decoding(cv2.imread(str(path)) for path in paths)}
    keep_freed_memory()
    shapes = map_ahead(lambda path: decode(path.read_bytes()).shape, paths, in_processes=False)
    decoding["fastest"] = time_decoding(shapes)
    with fresh_home() as home:
        work = Project(home.root / "work")
        commands = {
            "inspect": measure(home, "tsrflow", "inspect", str(scenes.resolve())),
            "init": measure(home, "tsrflow", "init", "work", "--data", str(scenes.resolve())),
            "repro": measure(work, "dvc", "repro", "audit"),
        }
        preprocess = measure(work, *_PREPROCESS)
        correct_one_box(Workspace(work.root))
        corrected = measure(work, *_PREPROCESS)

    figures: dict[str, Any] = {
        "scenes": len(paths),
        "size": read_size(paths[0].read_bytes()),
        "file_mb": file_bytes / len(paths) / 1e6,
        "decoding": decoding,
        **commands,
        "preprocess": preprocess,
        "after_correction": corrected,
    }
    for clock in ("seconds", "cpu_seconds"):
        total = sum(command[clock] for command in commands.values())
        figures[f"{clock}_over"] = {name: total / times[clock] for name, times in decoding.items()}
    record("decode_once", figures)


if __name__ == "__main__":
    typer.run(main)
