"""Time our cascade search against OpenCV's.

    python -m benchmarks.cascades MODEL SCENE...

MODEL is the folder of a trained `haar_cascade`. Both searches get the same cascades, the same
equalised frames and the same pyramid step. Both use all cores, and neither merges its windows.
"""

import statistics
from pathlib import Path

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.timing import time_in_turns
from tsrflow.core.imaging.images import read_image
from tsrflow.core.imaging.pyramid import resized
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.haar_cascade import Detector, equalised

ROUNDS = 5


def main(model: Path, scenes: list[Path]) -> None:
    detector = DetectorModel.load(model).algorithm
    assert isinstance(detector, Detector)
    cascades = [cv2.CascadeClassifier(str(model / f"{name}.xml")) for name in detector.cascades()]
    largest_scale = float(detector.largest[0])
    frames = [read_image(scene) for scene in scenes]

    def count_with_tsrflow(frame: np.ndarray) -> int:
        return len(detector.windows(frame)[0])

    def count_with_opencv(frame: np.ndarray) -> int:
        height, width = frame.shape[:2]
        grey = resized(
            equalised(frame), round(largest_scale * width), round(largest_scale * height)
        )
        return sum(
            len(cascade.detectMultiScale(grey, detector.options.step, minNeighbors=0))
            for cascade in cascades
        )

    searches = {
        "ours": lambda: statistics.mean(map(count_with_tsrflow, frames)),
        "opencv": lambda: statistics.mean(map(count_with_opencv, frames)),
    }
    timings = time_in_turns(searches, ROUNDS)
    rows = {
        name: {"ms": round(timing.median() / len(frames)), "windows": round(timing.result)}
        for name, timing in timings.items()
    }
    ratio = round(timings["ours"].speedup_over(timings["opencv"]), 2)
    record("cascades", {"rounds": ROUNDS, "frames": len(frames), "ratio": ratio, **rows})


if __name__ == "__main__":
    typer.run(main)
