"""Lim et al.'s Full HD job, three ways: python -m benchmarks.window_search MODEL SCENE

MODEL is a trained `mct_boost` folder. Its first classifier's landmarks are stretched over each of
the paper's four windows, and the tables and floors are kept.
"""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer

from benchmarks.record import record
from tsrflow.core.imaging.images import read_image
from tsrflow.inference.detectors.pyramid import pyramid, resized
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.mct_boost import Detector
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Landmarks, search
from tsrflow.training.kernels import kernel

WINDOWS, SCALES = (40, 60, 80, 100), np.linspace(1, 0.25, 6)
ROUNDS = 3


@kernel()
def count_in_one_loop(codes: np.ndarray, landmarks: Landmarks) -> int:
    """The paper's kernel on one thread: every landmark of every window."""
    accepted = 0
    for top in range(len(codes) - landmarks.height + 1):
        for left in range(codes.shape[1] - landmarks.width + 1):
            total, passes = np.float32(0), True
            for t in range(len(landmarks.floors)):
                total += landmarks.tables[t, codes[top + landmarks.y[t], left + landmarks.x[t]]]
                passes &= total >= landmarks.floors[t]
            accepted += passes
    return accepted


def main(model: Path, scene: Path) -> None:
    finder = DetectorModel.load(model).algorithm
    assert isinstance(finder, Detector)
    trained = finder.strong[0].landmarks()
    classifiers = [
        Landmarks(side, side, trained.x * side // trained.width, trained.y * side // trained.height,
                  np.array(trained.tables), np.array(trained.floors))
        for side in WINDOWS
    ]  # fmt: skip
    grey = to_grey(resized(read_image(scene), 1920, 1080))
    ways: dict[str, Callable[[np.ndarray, Landmarks], int]] = {
        "loop": count_in_one_loop,
        "numba": lambda codes, landmarks: len(search(codes, landmarks, "numba").x),
        "jax": lambda codes, landmarks: len(search(codes, landmarks, "jax").x),
    }
    times: dict[str, list[float]] = {way: [] for way in ways}
    counts = {}
    for _ in range(1 + ROUNDS):  # the first round compiles
        for way, count in ways.items():
            started = time.perf_counter()
            levels = [census(level, finder.options.bits) for level, _ in pyramid(grey, SCALES)]
            counts[way] = sum(count(codes, one) for codes in levels for one in classifiers)
            times[way].append(1000 * (time.perf_counter() - started))
    if len(set(counts.values())) > 1:
        raise SystemExit(f"The searches disagree: {counts}")
    ratios = {w: statistics.median(np.divide(times["loop"], t)[1:]) for w, t in times.items()}
    rows = {
        w: {"ms": round(statistics.median(t[1:])), "ratio": round(ratios[w], 1)}
        for w, t in times.items()
    }
    record("window_search", {"rounds": ROUNDS, "landmarks": len(trained.x), "ways": rows})


if __name__ == "__main__":
    typer.run(main)
