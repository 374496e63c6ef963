"""Time `detect` on a folder, against decoding its photos alone and searching them alone.

    python -m benchmarks.photo_folder GTSDB

GTSDB is the folder of its scenes. A few of the test scenes are saved as JPEG at their own size,
and enlarged to 12 megapixels. Loading the model is not timed, but the default run's check for
signs that only `world` knows is, both in a folder and for one photo.
"""

import io
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.scenes import gtsdb_test_scenes
from benchmarks.timing import time_in_turns
from tsrflow.cli.detect import DetectOptions, detect_inputs, run_detect
from tsrflow.cli.detect_threads import plan_threads
from tsrflow.core.imaging.images import encode, read_image
from tsrflow.inference.loading.shipped import default_system
from tsrflow.inference.recognizer import Recognizer

LARGE_PIXELS = 12_000_000
GRAIN = 3  # grey levels of noise, without which an enlarged scene would decode too quickly
OPENCV_THREADS = cv2.getNumThreads()


def enlarged(scene: np.ndarray) -> np.ndarray:
    height, width, _ = scene.shape
    scale = (LARGE_PIXELS / height / width) ** 0.5
    large = cv2.resize(scene, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
    grain = np.random.default_rng(0).integers(0, 2 * GRAIN + 1, large.shape, np.uint8)
    return cv2.add(large, grain)


def detect_job(path: Path, suggests_world: bool = False) -> Callable[[], None]:
    """Return a function that does what `tsrflow detect PATH --json` does once it has its model."""
    options = DetectOptions(as_json=True, suggests_world=suggests_world)
    inputs = detect_inputs([path], None, options)
    plan = plan_threads(inputs, default_system(), threads=None, has_out=False)
    recognizer = Recognizer(threads=plan.per_network)

    def detect() -> None:
        cv2.setNumThreads(plan.per_network or OPENCV_THREADS)
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            run_detect(recognizer, inputs, options, plan.searches)
        cv2.setNumThreads(OPENCV_THREADS)

    return detect


def time_folder(scenes: list[np.ndarray], copies: int, rounds: int) -> dict[str, float]:
    """Return the milliseconds per photo, for a folder that holds each scene several times."""
    recognizer = Recognizer()
    with tempfile.TemporaryDirectory() as folder:
        files = [encode(scene, ".jpg") for scene in scenes] * copies
        paths = [Path(folder, f"{number}.jpg") for number in range(len(files))]
        for path, content in zip(paths, files, strict=True):
            path.write_bytes(content)
        decoded = list(map(read_image, paths[: len(scenes)])) * copies
        jobs = {
            "decoding": lambda: [read_image(path).shape for path in paths],
            "searching": lambda: recognizer.detect(decoded),
            "detect": detect_job(Path(folder)),
            "with_hint": detect_job(Path(folder), suggests_world=True),
        }
        timings = time_in_turns(jobs, rounds)
    slower = max(timings["decoding"], timings["searching"], key=lambda timing: timing.median())
    return {f"{name}_ms": timing.median() / len(paths) for name, timing in timings.items()} | {
        "photos": len(paths),
        "detect_over_slower": slower.speedup_over(timings["detect"]),
        "with_hint_over_slower": slower.speedup_over(timings["with_hint"]),
    }


def time_first_check(photo: Path, rounds: int) -> float:
    """Return the milliseconds that loading `world` and one check add to a run on one photo."""
    jobs = {"without": detect_job(photo), "with": detect_job(photo, suggests_world=True)}
    timings = time_in_turns(jobs, rounds)
    return timings["with"].median() - timings["without"].median()


def main(gtsdb: Path, scenes: int = 20, copies: int = 8, rounds: int = 3) -> None:
    paths = gtsdb_test_scenes(gtsdb)[:scenes]
    small = list(map(read_image, paths))
    large = list(map(enlarged, small[:3]))
    figures = {
        "rounds": rounds,
        "sizes": {
            "1360x800": time_folder(small, copies, rounds),
            "12 megapixels": time_folder(large, copies, rounds),
        },
        "first_check_ms": time_first_check(paths[0], 3 * rounds),
    }
    record("photo_folder", figures)


if __name__ == "__main__":
    typer.run(main)
