"""Time the shipped systems against YOLO26n, on GTSDB's frames and on busy streets.

    PEER_PYTHON benchmarks/yolo_peer.py yolo26n.onnx 800 1376
    python -m benchmarks.peer_speed GTSDB ITALY yolo26n.onnx

PEER_PYTHON is the Python of another environment, which has `ultralytics` and `onnx`. GTSDB is the
folder of that set's scenes, and ITALY is the folder `data` of marcomoauro/traffic-sign-dataset on
GitHub. It takes about a minute, and needs an idle machine.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np
import typer
from onnxruntime.quantization import QuantType, quantize_static

from benchmarks.record import record
from benchmarks.scenes import GTSDB_SIZE, gtsdb_test_scenes, images_in
from benchmarks.timing import time_in_turns
from tsrflow import Recognizer
from tsrflow.core.imaging.headers import read_size
from tsrflow.core.imaging.images import read_image
from tsrflow.inference.loading.runtime import ON_CPU
from tsrflow.inference.loading.shipped import shipped_systems
from tsrflow.inference.recognition.stopwatch import stopwatch

PEER_SIZE = (800, 1376)  # the nearest to the frames' size that YOLO's stride of 32 allows
PEER_RUNS = 4  # forward passes of each peer in a round


def busy_streets(folder: Path, count: int) -> list[np.ndarray]:
    """Return the frames with the most labelled signs, of those that are as large as GTSDB's."""

    def is_large(path: Path) -> bool:
        return bool(np.greater_equal(read_size(path.read_bytes()), GTSDB_SIZE).all())

    def labelled_signs(path: Path) -> int:
        labels = path.with_suffix(".txt")
        return len(labels.read_text().splitlines()) if labels.exists() else 0

    paths = sorted(filter(is_large, images_in(folder)), key=labelled_signs, reverse=True)
    return [fitted(read_image(path)) for path in paths[:count]]


def fitted(image: np.ndarray) -> np.ndarray:
    """Shrink an image until it just covers a frame of GTSDB's size, and cut that frame out."""
    width, height = GTSDB_SIZE
    scale = max(width / image.shape[1], height / image.shape[0])
    covering = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    top = (covering.shape[0] - height) // 2
    left = (covering.shape[1] - width) // 2
    return covering[top : top + height, left : left + width].copy()


def open_peers(path: Path) -> dict[str, Callable[[], Any]]:
    """Return a function per precision that runs PEER_RUNS forward passes, with our settings."""
    # Noise will do, also for the ranges of int8, as the values do not affect the speed.
    feed = {"images": np.random.default_rng(0).random((1, 3, *PEER_SIZE), np.float32)}
    feeds = iter([feed])
    reader = SimpleNamespace(get_next=lambda: next(feeds, None))
    with tempfile.TemporaryDirectory() as folder:
        quantized = Path(folder, "int8.onnx")
        quantize_static(path, quantized, reader, activation_type=QuantType.QUInt8, per_channel=True)
        models = {"float32": path.read_bytes(), "int8": quantized.read_bytes()}

    def run(session: Any) -> None:
        for _ in range(PEER_RUNS):
            session.run(None, feed)

    return {name: partial(run, ON_CPU.start_session(path, model)) for name, model in models.items()}


def compare(frames: list[np.ndarray], peers: dict[str, Callable], rounds: int) -> dict[str, Any]:
    """Time each system per frame, one frame after the other, and each peer per forward pass."""
    systems = {name: Recognizer(folder) for name, folder in shipped_systems().items()}

    def search(system: Recognizer) -> tuple[int, dict[str, float]]:
        with stopwatch() as seconds:
            signs = sum(len(system.detect(frame)) for frame in frames)
        return signs, seconds

    jobs = {name: partial(search, system) for name, system in systems.items()}
    timings = time_in_turns(jobs | peers, rounds)
    peer_ms = {peer: np.divide(timings[peer].milliseconds, PEER_RUNS) for peer in peers}
    rows = {}
    for name in systems:
        frame_ms = np.divide(timings[name].milliseconds, len(frames))
        signs, seconds = timings[name].result
        quartiles = np.percentile(peer_ms["float32"] / frame_ms, (25, 75))
        rows[name] = {
            "frame_ms": _rounded_median(frame_ms),
            "signs_per_frame": round(signs / len(frames), 1),
            "ratio": {peer: _rounded_median(peer_ms[peer] / frame_ms) for peer in peers},
            "ratio_quartiles": quartiles.round(1).tolist(),
            "steps_ms": {step: round(1000 * s / len(frames), 1) for step, s in seconds.items()},
        }
    return {"peer_ms": {peer: _rounded_median(peer_ms[peer]) for peer in peers}, "systems": rows}


def _rounded_median(values: np.ndarray) -> float:
    return round(float(np.median(values)), 1)


def main(gtsdb: Path, italy: Path, peer: Path, frames: int = 60, rounds: int = 11) -> None:
    scenes = {
        "GTSDB": [read_image(path) for path in gtsdb_test_scenes(gtsdb)[-frames:]],
        "busy streets": busy_streets(italy, frames),
    }
    peers = open_peers(peer)
    figures = {name: compare(images, peers, rounds) for name, images in scenes.items()}
    record("peer_speed", {"rounds": rounds, "frames": frames, "scenes": figures})


if __name__ == "__main__":
    typer.run(main)
