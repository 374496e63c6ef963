"""Our cascade search against OpenCV's: python -m benchmarks.cascades MODEL SCENE...

MODEL is a trained `haar_cascade` folder. Both get the same cascades, the same equalised frames and
the same pyramid step, on all cores, and neither merges its windows.
"""

import statistics
import time
from pathlib import Path

import cv2
import numpy as np
import typer

from benchmarks.record import record
from tsrflow.core.imaging.images import read_image
from tsrflow.inference.detectors.pyramid import resized
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.haar_cascade import Detector, equalised

ROUNDS = 5


def main(model: Path, scenes: list[Path]) -> None:
    finder = DetectorModel.load(model).algorithm
    assert isinstance(finder, Detector)
    theirs = [cv2.CascadeClassifier(str(model / f"{name}.xml")) for name in finder.cascades()]
    largest, step = float(finder.largest[0]), finder.options.step

    def opencv(frame: np.ndarray) -> int:
        grey = resized(
            equalised(frame), *np.rint(largest * np.array(frame.shape[1::-1])).astype(int)
        )
        return sum(len(one.detectMultiScale(grey, step, minNeighbors=0)) for one in theirs)

    ways = {"ours": lambda frame: len(finder.windows(frame)[0]), "opencv": opencv}
    frames = list(map(read_image, scenes))
    times: dict[str, list[float]] = {way: [] for way in ways}
    windows = {}
    for _ in range(1 + ROUNDS):  # the first round compiles
        for way, count in ways.items():
            started = time.perf_counter()
            windows[way] = round(statistics.mean(map(count, frames)))
            times[way].append(1000 * (time.perf_counter() - started) / len(frames))
    rows = {
        w: {"ms": round(statistics.median(t[1:])), "windows": windows[w]} for w, t in times.items()
    }
    ratio = round(statistics.median(np.divide(times["opencv"], times["ours"])[1:]), 2)
    record("cascades", {"rounds": ROUNDS, "frames": len(frames), "ratio": ratio, **rows})


if __name__ == "__main__":
    typer.run(main)
