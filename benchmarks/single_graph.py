"""Compare the single graph of each shipped system with `Recognizer`, on real scenes.

    python -m benchmarks.single_graph agreement GTSDB EUROPE
    python -m benchmarks.single_graph speed GTSDB

GTSDB is the folder of that set's 900 scenes, and EUROPE is the folder of Roboflow's "Traffic Signs
Detection Europe". Each command takes about a minute. Only the speed needs an idle machine.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.scenes import GTSDB_SIZE, gtsdb_test_scenes, images_in
from benchmarks.timing import time_in_turns
from tsrflow import Recognizer
from tsrflow.core.imaging.images import read_image
from tsrflow.core.process.hardware import usable_cores
from tsrflow.export.single_graph.agreement import compare
from tsrflow.export.single_graph.system import IMAGE, system_model
from tsrflow.inference.loading.runtime import Runtime
from tsrflow.inference.loading.shipped import shipped_systems

EUROPE_SIZE = (640, 640)
EUROPE_STEP = 3  # neighbouring scenes of that set show the same place
TIMED_FRAMES = 12
ROUNDS = 5

app = typer.Typer()


def open_graph(system: Path, size: tuple[int, int], threads: int) -> Any:
    """Return an ONNX Runtime session of a system's single graph."""
    return Runtime(threads).start_session(system, system_model(system, size).SerializeToString())


@app.command()
def agreement(gtsdb: Path, europe: Path) -> None:
    cv2.setNumThreads(1)
    datasets = {
        "GTSDB": (gtsdb_test_scenes(gtsdb), GTSDB_SIZE),
        "Europe": (images_in(europe / "valid" / "images")[::EUROPE_STEP], EUROPE_SIZE),
    }
    rows = []
    for name, system in shipped_systems().items():
        recognizer = Recognizer(system, threads=1)
        for dataset, (paths, size) in datasets.items():
            found = compare(open_graph(system, size, threads=1), recognizer, map(read_image, paths))
            rows.append({"system": name, "dataset": dataset, "size": size, **asdict(found)})
    record("single_graph_agreement", {"rows": rows})


def time_system(system: Path, frames: list[np.ndarray], threads: int) -> dict[str, float]:
    """Time the graph and `Recognizer` in turns, from decoded frames to classified boxes."""
    cv2.setNumThreads(threads)
    session = open_graph(system, GTSDB_SIZE, threads)
    recognizer = Recognizer(system, threads=threads)
    jobs = {
        "graph": lambda: [session.run(None, {IMAGE: frame}) for frame in frames],
        "recognizer": lambda: recognizer.detect(frames),
    }
    timings = time_in_turns(jobs, ROUNDS)
    return {
        "graph_ms": timings["graph"].median() / len(frames),
        "recognizer_ms": timings["recognizer"].median() / len(frames),
        "ratio": timings["recognizer"].speedup_over(timings["graph"]),
    }


@app.command()
def speed(gtsdb: Path) -> None:
    frames = [read_image(path) for path in gtsdb_test_scenes(gtsdb)[-TIMED_FRAMES:]]
    rows = [
        {"system": name, "threads": threads, **time_system(system, frames, threads)}
        for name, system in shipped_systems().items()
        for threads in sorted({1, usable_cores()})
    ]
    figures = {"size": GTSDB_SIZE, "frames": len(frames), "rounds": ROUNDS, "rows": rows}
    record("single_graph_speed", figures)


if __name__ == "__main__":
    app()
