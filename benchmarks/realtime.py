"""Time the shipped systems against YOLO11n, and on photos and videos from the command line.

    python -m benchmarks.realtime SCENES --peer-python PATH

SCENES is a folder of 1360x800 road scenes. PATH is the Python of another environment, which has
`ultralytics` and `onnx`. YOLO11n, the peer, is timed both in float32 and in int8.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import cv2
import numpy as np
import onnxruntime
import typer
from onnxruntime.quantization import QuantType, quantize_static

from benchmarks.peaks import peak_gflops, profile
from benchmarks.record import record
from benchmarks.timing import Timing
from harness.project import REPOSITORY, Project
from tsrflow import Recognizer
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_image
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.inference.loading.runtime import INT8, NETWORK
from tsrflow.inference.loading.shipped import default_system, part_folder
from tsrflow.inference.recognition.protocols import MAIN
from tsrflow.inference.recognition.stopwatch import stopwatch
from tsrflow.inference.video import video_writer

SYSTEMS = ("realtime", "europe")
ROUNDS = 25
FRAMES = 60  # that each system searches in a round
PEER_RUNS = 5  # forward passes of each peer in a round
PEER_SIZE = (800, 1376)  # the nearest to the scenes' size that YOLO's stride of 32 allows
VIDEO_SIZES = {"720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
VIDEO_FRAMES = 240
VIDEO_RATE = 30
VIDEO_ROUNDS = 3
# A script that only decodes a video, which is the least that any tool must do.
_DECODE = """
import av, sys
stream = (container := av.open(sys.argv[1])).streams.video[0]
stream.thread_type = "AUTO"
for frame in container.decode(stream):
    pass
"""


class _NoiseReader:
    """Calibration data for the peer's int8 ranges. Noise will do, as they do not affect speed."""

    def __init__(self) -> None:
        self.feed = {"images": np.random.default_rng(0).random((1, 3, *PEER_SIZE), np.float32)}
        self._feeds = iter([self.feed])

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._feeds, None)


def open_peers(python: Path, folder: Path) -> dict[str, Callable[[], Any]]:
    """Export YOLO11n to `folder`. Return a function per precision that runs one forward pass."""
    script = Path(__file__).with_name("yolo_peer.py")
    paths = {precision: folder / f"{precision}.onnx" for precision in ("float32", "int8")}
    command = [python, script, paths["float32"], *PEER_SIZE]
    subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)
    noise = _NoiseReader()
    quantize_static(
        paths["float32"], paths["int8"], noise, activation_type=QuantType.QUInt8, per_channel=True
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = usable_cores()
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return {
        precision: partial(onnxruntime.InferenceSession(path, options).run, None, noise.feed)
        for precision, path in paths.items()
    }


def mean_milliseconds(work: Callable[[], Any], runs: int) -> float:
    started = time.perf_counter()
    for _ in range(runs):
        work()
    return 1000 * (time.perf_counter() - started) / runs


def compare(frames: list[np.ndarray], peers: dict[str, Callable]) -> dict[str, Any]:
    """Time each system per frame, and each peer per forward pass.

    All of them run in every round, because a shared machine's speed drifts from minute to minute.
    """
    systems = {name: Recognizer(name) for name in SYSTEMS}
    for system in systems.values():  # the first runs allocate memory, so they are not timed
        system.detect(frames[0])
    for peer in peers.values():
        peer()

    timings = {name: Timing() for name in (*systems, *peers)}
    step_seconds: dict[str, Counter[str]] = {name: Counter() for name in systems}
    for _ in range(ROUNDS):
        for name, precision in zip(systems, peers, strict=True):
            with stopwatch() as seconds:
                all_frames_ms = mean_milliseconds(partial(systems[name].detect, frames), runs=1)
            timings[name].milliseconds.append(all_frames_ms / len(frames))
            step_seconds[name].update(seconds)
            timings[precision].milliseconds.append(mean_milliseconds(peers[precision], PEER_RUNS))

    figures = {}
    for name in systems:
        timing = timings[name]
        float32_ratios = np.divide(timings["float32"].milliseconds, timing.milliseconds)
        figures[name] = {
            "frame_ms": round(timing.median(), 1),
            "peer_ms": {peer: round(timings[peer].median(), 1) for peer in peers},
            "ratio": {peer: round(timing.speedup_over(timings[peer]), 1) for peer in peers},
            "ratio_quartiles": np.percentile(float32_ratios, (25, 75)).round(1).tolist(),
            "steps_ms": {
                step: round(1000 * seconds / (ROUNDS * len(frames)), 1)
                for step, seconds in step_seconds[name].items()
            },
        }
    return figures


def profile_networks() -> dict[str, Any]:
    """Time each shipped network alone, on an input of the size that it gets from a frame."""
    peak = peak_gflops()
    networks = {}
    for name, stem, size in (("scout", SCOUT, (400, 688)), ("signfinder", MAIN, (64, 5120))):
        for precision, suffix, dtype in (("float32", "", np.float32), ("int8", INT8, np.uint8)):
            graph = part_folder(default_system(), "detector") / f"{stem}{suffix}.onnx"
            networks[f"{name}, {precision}"] = profile(graph, np.ones((1, *size, 3), dtype), peak)
    graph = part_folder(default_system(), "classifier") / NETWORK
    networks["signnet, float32"] = profile(graph, np.ones((1, 48, 48, 3), np.uint8), peak)
    return {"peak_gflops": round(peak), "networks": networks}


def time_video(video: Path, out: Path) -> dict[str, Any]:
    """Time plain decoding, `detect --json` and `detect --out` on one video, taking turns."""
    commands = {
        "decoding": (sys.executable, "-c", _DECODE, str(video)),
        "json": ("tsrflow", "detect", str(video), "--json"),
        "out": ("tsrflow", "detect", str(video), "--out", str(out)),
    }
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in commands}
    for _ in range(VIDEO_ROUNDS):
        for name, command in commands.items():
            runs[name].append(Project(REPOSITORY).measure(*command))
    return {name: _median_run(runs[name]) for name in commands}


def _median_run(runs: list[dict[str, float]]) -> dict[str, float]:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def write_drive(path: Path, scenes: list[np.ndarray], size: tuple[int, int]) -> None:
    """Write a video of `size` (width, height) that zooms in on each scene for one second."""
    with video_writer(path, VIDEO_RATE) as write:
        for index in range(VIDEO_FRAMES):
            second, step = divmod(index, VIDEO_RATE)
            scene = scenes[second % len(scenes)]
            height, width = scene.shape[:2]
            scale = size[0] / width * (1 + step / 150)
            shift = (np.array(size) - scale * np.array([width, height])) / 2
            write(cv2.warpAffine(scene, np.column_stack([scale * np.eye(2), shift]), size))


def main(scenes: Path, peer_python: Annotated[Path, typer.Option()]) -> None:
    paths = sorted(path.resolve() for path in scenes.iterdir() if path.suffix in IMAGE_SUFFIXES)
    paths = paths[-FRAMES:]
    frames = [read_image(path) for path in paths]
    project = Project(REPOSITORY)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        figures: dict[str, Any] = {
            "rounds": ROUNDS,
            "frames": len(frames),
            "systems": compare(frames, open_peers(peer_python, folder)),
            **profile_networks(),
            "one_photo": _median_run(
                [project.measure("tsrflow", "detect", str(paths[0])) for _ in range(5)]
            ),
            "all_frames": project.measure("tsrflow", "detect", *map(str, paths)),
            "plays_seconds": VIDEO_FRAMES / VIDEO_RATE,
            "videos": {},
        }
        for label, size in VIDEO_SIZES.items():
            video = folder / f"{label}.mp4"
            write_drive(video, frames, size)
            figures["videos"][label] = time_video(video, folder / "out")
    record("realtime", figures)


if __name__ == "__main__":
    typer.run(main)
