"""Compare a system's single graph with `Recognizer` on a folder of scenes.

    python -m benchmarks.single_graph agreement realtime gtsdb SCENES 1360x800
    python -m benchmarks.single_graph speed realtime SCENES 1360x800

A system is a shipped one or an export's folder. Only the speed needs an idle machine.
"""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.timing import time_in_turns
from tsrflow import Recognizer
from tsrflow.cli.sizes import parse_size
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_image
from tsrflow.core.process.hardware import usable_cores
from tsrflow.export.single_graph.agreement import compare, letterboxed
from tsrflow.export.single_graph.system import IMAGE, system_model
from tsrflow.inference.inputs.arguments import find_inputs
from tsrflow.inference.loading.folders import find_model
from tsrflow.inference.loading.runtime import Runtime

app = typer.Typer()


def _session(system: str, size: str, threads: int) -> Any:
    folder = find_model(system)
    model = system_model(folder, parse_size("The size", size))
    return Runtime(threads).start_session(folder, model.SerializeToString())


def _scenes(folder: Path, count: int) -> Iterator[np.ndarray]:
    """Yield up to `count` of a folder's images, spread evenly over it."""
    paths = [Path(str(found.place)) for found in find_inputs([folder], IMAGE_SUFFIXES)]
    return map(read_image, paths[:: max(len(paths) // count, 1)][:count])


@app.command()
def agreement(system: str, dataset: str, folder: Path, size: str, scenes: int = 1000) -> None:
    cv2.setNumThreads(1)
    session = _session(system, size, threads=1)
    found = compare(session, Recognizer(system, threads=1), _scenes(folder, scenes))
    figures = {"size": size, **asdict(found), "agreement": found.share}
    record(f"single_graph_{Path(system).name}_on_{dataset}", figures)


def _time(system: str, size: str, frames: list[np.ndarray], threads: int) -> dict[str, float]:
    cv2.setNumThreads(threads)
    session = _session(system, size, threads)
    recognizer = Recognizer(system, threads=threads)
    jobs = {
        "graph": lambda: [session.run(None, {IMAGE: frame}) for frame in frames],
        "recognizer": lambda: recognizer.detect(frames),
    }
    timings = time_in_turns(jobs, rounds=5)
    return {
        "threads": threads,
        "graph_ms": timings["graph"].median() / len(frames),
        "recognizer_ms": timings["recognizer"].median() / len(frames),
        "ratio": timings["recognizer"].speedup_over(timings["graph"]),
    }


@app.command()
def speed(system: str, folder: Path, size: str, scenes: int = 50) -> None:
    frames = [
        letterboxed(scene, *parse_size("The size", size)) for scene in _scenes(folder, scenes)
    ]
    rows = [_time(system, size, frames, threads) for threads in sorted({1, usable_cores()})]
    figures = {"system": system, "size": size, "scenes": len(frames), "rows": rows}
    record("single_graph_speed", figures)


if __name__ == "__main__":
    app()
