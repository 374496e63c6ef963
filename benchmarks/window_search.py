"""Time the Full HD window search of Lim et al. as a plain loop, in Numba and in JAX.

    python -m benchmarks.window_search MODEL SCENE

MODEL is the folder of a trained `mct_boost`. The landmarks of its first classifier are stretched
over each of the paper's four window sizes. Their tables and thresholds stay as they are.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import typer

from benchmarks.record import record
from benchmarks.timing import time_in_turns
from tsrflow.core.imaging.images import read_image
from tsrflow.core.imaging.pyramid import pyramid, resized
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.mct_boost import Detector
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Backend, Landmarks, search
from tsrflow.training.kernels import kernel

WINDOW_SIZES = (40, 60, 80, 100)  # the paper's, in pixels
SCALES = np.linspace(1, 0.25, 6)  # the paper's pyramid
ROUNDS = 3


@kernel()
def count_in_one_loop(codes: np.ndarray, landmarks: Landmarks) -> int:
    """Count the accepted windows as the paper's kernel does, with no early exit, on one thread."""
    accepted = 0
    for top in range(len(codes) - landmarks.height + 1):
        for left in range(codes.shape[1] - landmarks.width + 1):
            total = np.float32(0)
            passes = True
            for t in range(len(landmarks.floors)):
                total += landmarks.tables[t, codes[top + landmarks.y[t], left + landmarks.x[t]]]
                passes &= total >= landmarks.floors[t]
            accepted += passes
    return accepted


def count_with(backend: Backend, codes: np.ndarray, landmarks: Landmarks) -> int:
    """Count the accepted windows with the detector's own search."""
    return len(search(codes, landmarks, backend).x)


def stretched(landmarks: Landmarks, size: int) -> Landmarks:
    """Return the same classifier for a square window of another size."""
    return Landmarks(
        width=size,
        height=size,
        x=landmarks.x * size // landmarks.width,
        y=landmarks.y * size // landmarks.height,
        tables=np.array(landmarks.tables),
        floors=np.array(landmarks.floors),
    )


def main(model: Path, scene: Path) -> None:
    detector = DetectorModel.load(model).algorithm
    assert isinstance(detector, Detector)
    trained = detector.strong[0].landmarks()
    classifiers = [stretched(trained, size) for size in WINDOW_SIZES]
    grey = to_grey(resized(read_image(scene), 1920, 1080))

    def search_frame(count: Callable[[np.ndarray, Landmarks], int]) -> int:
        levels = [census(level, detector.options.bits) for level, _ in pyramid(grey, SCALES)]
        return sum(count(codes, landmarks) for codes in levels for landmarks in classifiers)

    searches = {
        "loop": partial(search_frame, count_in_one_loop),
        "numba": partial(search_frame, partial(count_with, "numba")),
        "jax": partial(search_frame, partial(count_with, "jax")),
    }
    timings = time_in_turns(searches, ROUNDS)
    counts = {name: timing.result for name, timing in timings.items()}
    if len(set(counts.values())) > 1:
        raise SystemExit(f"The searches accept different numbers of windows: {counts}.")
    rows = {
        name: {
            "ms": round(timing.median()),
            "ratio": round(timing.speedup_over(timings["loop"]), 1),
        }
        for name, timing in timings.items()
    }
    record("window_search", {"rounds": ROUNDS, "landmarks": len(trained.x), "ways": rows})


if __name__ == "__main__":
    typer.run(main)
