"""Measure every system's time per frame, step by step, and the size of its weights.

    python -m benchmarks.systems WORKSPACE

Each system runs from its export, on the first test scenes of its data set. It classifies every
proposal, as it does when it is scored.
"""

import itertools
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
import typer

from benchmarks.record import record
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.inference.loading.folders import load_system, weight_files
from tsrflow.inference.loading.shipped import PARTS
from tsrflow.inference.recognition.stopwatch import stopwatch
from tsrflow.inference.recognition.system import System

FRAMES = 24
ROUNDS = 3


def first_test_frames(workspace: Workspace, dataset: str) -> list[np.ndarray]:
    (scenes,) = load_scenes(workspace, dataset, "test")
    return [scene.pixels for scene in itertools.islice(scenes, FRAMES)]


def time_steps(system: System, frames: list[np.ndarray]) -> dict[str, float]:
    """Return the milliseconds per frame of each step, and those of the whole as `all`."""
    with stopwatch() as seconds:
        started = time.perf_counter()
        for frame in frames:
            system.recognise(frame)
        seconds["all"] = time.perf_counter() - started
    return {step: 1000 * seconds[step] / len(frames) for step in seconds}


def summarise(rounds: list[dict[str, float]], frame: np.ndarray, folder: Path) -> dict[str, Any]:
    """Return one system's row: the medians of its rounds, its frames' size and its own."""
    medians = {
        step: round(statistics.median(times[step] for times in rounds), 1) for step in rounds[0]
    }
    height, width = frame.shape[:2]
    size = sum(path.stat().st_size for part in PARTS for path in weight_files(folder / part))
    return {
        "frame_ms": medians.pop("all"),
        "steps_ms": medians,
        "frame": f"{width}x{height}",
        "megabytes": round(size / 1e6, 2),
    }


def main(root: Path) -> None:
    workspace = Workspace(root)
    params = load_params(root / "params.yaml")
    exports = workspace.exports()
    names = [name for name in params.systems if (exports / name).exists()]
    systems = {name: load_system(exports / name) for name in names}
    datasets = {params.systems[name].dataset for name in names}
    frames_by_dataset = {dataset: first_test_frames(workspace, dataset) for dataset in datasets}
    frames = {name: frames_by_dataset[params.systems[name].dataset] for name in names}

    for name in names:
        systems[name].recognise(frames[name][0])  # the first call compiles
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in names}
    for _ in range(ROUNDS):
        for name in names:
            rounds[name].append(time_steps(systems[name], frames[name]))
    rows = {name: summarise(rounds[name], frames[name][0], exports / name) for name in names}
    record("systems", {"frames": FRAMES, "rounds": ROUNDS, "systems": rows})


if __name__ == "__main__":
    typer.run(main)
