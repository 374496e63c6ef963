"""Time `detect` on a folder, against decoding its photos alone and searching them alone.

    python -m benchmarks.photo_folder SCENES

SCENES is a folder of road scenes, such as GTSDB's. Its first few are saved as JPEG at their own
size, and enlarged to 12 megapixels. Loading the model is not timed.
"""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.timing import time_in_turns
from tsrflow.cli.detect import DetectOptions, run_detect
from tsrflow.cli.output import open_model
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, encode, read_image
from tsrflow.inference.recognizer import Recognizer

LARGE_PIXELS = 12_000_000
GRAIN = 3  # grey levels of noise, without which an enlarged scene would decode too quickly


def enlarged(scene: np.ndarray) -> np.ndarray:
    height, width, _ = scene.shape
    scale = (LARGE_PIXELS / height / width) ** 0.5
    large = cv2.resize(scene, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC)
    grain = np.random.default_rng(0).integers(0, 2 * GRAIN + 1, large.shape, np.uint8)
    return cv2.add(large, grain)


def measure(
    recognizer: Recognizer, scenes: list[np.ndarray], copies: int, rounds: int
) -> dict[str, float]:
    """Return the milliseconds per photo, for a folder that holds each scene several times."""
    with tempfile.TemporaryDirectory() as folder:
        files = [encode(scene, ".jpg") for scene in scenes] * copies
        paths = [Path(folder, f"{number}.jpg") for number in range(len(files))]
        for path, content in zip(paths, files, strict=True):
            path.write_bytes(content)
        decoded = list(map(read_image, paths[: len(scenes)])) * copies

        def detect() -> None:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                run_detect(recognizer, [folder], None, DetectOptions(as_json=True))

        jobs = {
            "decoding": lambda: [read_image(path).shape for path in paths],
            "searching": lambda: list(map(recognizer.detect, decoded)),
            "in_turn": lambda: [recognizer.detect(read_image(path)) for path in paths],
            "detect": detect,
        }
        timings = time_in_turns(jobs, rounds)
    slower = max(timings["decoding"], timings["searching"], key=lambda timing: timing.median())
    return {f"{name}_ms": timing.median() / len(paths) for name, timing in timings.items()} | {
        "photos": len(paths),
        "detect_over_slower": slower.speedup_over(timings["detect"]),
        "in_turn_over_slower": slower.speedup_over(timings["in_turn"]),
    }


def main(scenes: Path, count: int = 4, copies: int = 5, rounds: int = 3) -> None:
    paths = sorted(path for path in scenes.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES)
    small = list(map(read_image, paths[:count]))
    large = list(map(enlarged, small))
    figures = {}
    # With fewer than three cores, the default's threads share theirs with the decoder.
    for name, threads in {"default_threads": None, "one_thread": 1}.items():
        recognizer = open_model(None, threads)
        figures[name] = {
            "own_size": measure(recognizer, small, 5 * copies, rounds),
            "12_megapixels": measure(recognizer, large, copies, rounds),
        }
    record("photo_folder", figures)


if __name__ == "__main__":
    typer.run(main)
