"""Every system's time a frame, step by step: python -m benchmarks.systems WORKSPACE

Each runs from its export, as `tsrflow detect` would, on the first test scenes of its data set.
"""

import itertools
import statistics
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.inference.loading.folders import load_system
from tsrflow.inference.loading.runtime import INT8
from tsrflow.inference.recognition.stopwatch import stopwatch

FRAMES, ROUNDS = 24, 3


def size_of(part: Path) -> int:
    """Of the files that inference reads its weights from."""
    is_int8 = bool(read_json(part / "model.json").get("int8", {}).get("used"))
    graphs = [path for path in part.glob("*.onnx") if path.stem.endswith(INT8) == is_int8]
    return sum(path.stat().st_size for path in graphs or [part / "weights.safetensors"])


def main(root: Path) -> None:
    workspace, params = Workspace(root), load_params(root / "params.yaml")
    folders = {n: f for n in params.systems if (f := workspace.exports() / n).exists()}
    systems = {name: load_system(folder) for name, folder in folders.items()}
    frames = {
        name: [s.pixels for s in itertools.islice(load_scenes(workspace, name, "test")[0], FRAMES)]
        for name in {params.systems[name].dataset for name in systems}
    }
    rounds: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in systems}
    for name, system in systems.items():  # compiles
        system.recognise(frames[params.systems[name].dataset][0])
    for _, (name, system) in itertools.product(range(ROUNDS), systems.items()):
        own = frames[params.systems[name].dataset]
        with stopwatch() as steps:
            started = time.perf_counter()
            for frame in own:
                system.recognise(frame)
            steps["all"] = time.perf_counter() - started
        for step, seconds in steps.items():
            rounds[name][step].append(1000 * seconds / len(own))
    rows: dict[str, Any] = {}
    for name, times in rounds.items():
        medians = {step: round(statistics.median(values), 1) for step, values in times.items()}
        height, width = frames[params.systems[name].dataset][0].shape[:2]
        size = sum(size_of(folders[name] / part) for part in ("detector", "classifier"))
        rows[name] = {"frame_ms": medians.pop("all"), "steps_ms": medians}
        rows[name] |= {"frame": f"{width}x{height}", "megabytes": round(size / 1e6, 2)}
    record("systems", {"frames": FRAMES, "rounds": ROUNDS, "systems": rows})


if __name__ == "__main__":
    typer.run(main)
