"""The shipped systems against YOLO11n: python -m benchmarks.realtime SCENES --peer-python PATH

SCENES is a folder of 1360x800 road scenes. The peer's environment needs `ultralytics` and `onnx`.
"""

import statistics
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
from harness.project import REPOSITORY, Project
from tsrflow import Recognizer
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_image
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.inference.loading.folders import SHIPPED_FOLDER
from tsrflow.inference.loading.runtime import INT8, NETWORK
from tsrflow.inference.recognition.protocols import MAIN
from tsrflow.inference.recognition.stopwatch import stopwatch
from tsrflow.inference.video import video_writer

ROUNDS, FRAMES, PEER_RUNS = 25, 60, 5
PEER_SIZE = 800, 1376  # the nearest that its stride of 32 allows
VIDEOS = {"720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
VIDEO_FRAMES, VIDEO_RATE, VIDEO_ROUNDS = 240, 30, 3
_DECODE = """
import av, sys
stream = (container := av.open(sys.argv[1])).streams.video[0]
stream.thread_type = "AUTO"
for frame in container.decode(stream):
    pass
"""


class _Noise:
    """One image from which to take the ranges for int8, which do not change its speed."""

    def __init__(self) -> None:
        self.feed = {"images": np.random.default_rng(0).random((1, 3, *PEER_SIZE), np.float32)}
        self._feeds = iter([self.feed])

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._feeds, None)


def open_peers(python: Path, folder: Path) -> dict[str, Callable[[], Any]]:
    script, noise = Path(__file__).with_name("yolo_peer.py"), _Noise()
    paths = {kind: folder / f"{kind}.onnx" for kind in ("float32", "int8")}
    command = [python, script, paths["float32"], *map(str, PEER_SIZE)]
    subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)
    quantize_static(*paths.values(), noise, activation_type=QuantType.QUInt8, per_channel=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = usable_cores()
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return {
        kind: partial(onnxruntime.InferenceSession(path, options).run, None, noise.feed)
        for kind, path in paths.items()
    }


def milliseconds(work: Callable[[], Any], count: int) -> float:
    started = time.perf_counter()
    for _ in range(count):
        work()
    return 1000 * (time.perf_counter() - started) / count


def compare(frames: list[np.ndarray], peers: dict[str, Callable]) -> dict[str, Any]:
    """Every round times them all, as a shared machine's speed drifts from minute to minute."""
    systems = {model: Recognizer(model) for model in ("realtime", "europe")}
    times: dict[str, list[float]] = {name: [] for name in (*systems, *peers)}
    steps: dict[str, Counter[str]] = {model: Counter() for model in systems}
    [system.detect(frames[0]) for system in systems.values()], [peer() for peer in peers.values()]
    for _ in range(ROUNDS):
        for (model, system), (kind, peer) in zip(systems.items(), peers.items(), strict=True):
            with stopwatch() as taken:
                times[model].append(milliseconds(partial(system.detect, frames), 1) / len(frames))
            steps[model].update(taken)
            times[kind].append(milliseconds(peer, PEER_RUNS))

    def figures(model: str) -> dict[str, Any]:
        ratios = {kind: np.divide(times[kind], times[model]) for kind in peers}
        return {
            "frame_ms": round(statistics.median(times[model]), 1),
            "peer_ms": {kind: round(statistics.median(times[kind]), 1) for kind in peers},
            "ratio": {kind: round(statistics.median(ratios[kind]), 1) for kind in peers},
            "ratio_quartiles": np.percentile(ratios["float32"], (25, 75)).round(1).tolist(),
            "steps_ms": {
                step: round(1000 * seconds / (ROUNDS * len(frames)), 1)
                for step, seconds in steps[model].items()
            },
        }

    return {model: figures(model) for model in systems}


def profile_networks() -> dict[str, Any]:
    """Each on an input of the size that it gets in a frame."""
    peak, detector = peak_gflops(), SHIPPED_FOLDER / "detector"
    inputs: dict[str, tuple[Path, np.ndarray]] = {
        f"{name}, {kind}": (detector / f"{file}{suffix}.onnx", np.ones((1, *size, 3), dtype))
        for name, file, size in (("scout", SCOUT, (400, 688)), ("signfinder", MAIN, (64, 5120)))
        for kind, suffix, dtype in (("float32", "", np.float32), ("int8", INT8, np.uint8))
    }
    inputs["signnet, float32"] = (
        SHIPPED_FOLDER / "classifier" / NETWORK,
        np.ones((1, 48, 48, 3), np.uint8),
    )
    networks = {name: profile(*one, peak) for name, one in inputs.items()}
    return {"peak_gflops": round(peak), "networks": networks}


def time_video(video: Path, out: Path) -> dict[str, Any]:
    commands = {
        "decoding": (sys.executable, "-c", _DECODE, str(video)),
        "json": ("tsrflow", "detect", str(video), "--json"),
        "out": ("tsrflow", "detect", str(video), "--out", str(out)),
    }
    rounds = [
        {key: Project(REPOSITORY).measure(*command) for key, command in commands.items()}
        for _ in range(VIDEO_ROUNDS)
    ]
    return {key: _median([one[key] for one in rounds]) for key in commands}


def _median(runs: list[dict[str, float]]) -> dict[str, float]:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def write_drive(path: Path, scenes: list[np.ndarray], size: tuple[int, int]) -> None:
    """Each scene for a second, zooming in."""
    with video_writer(path, VIDEO_RATE) as write:
        for index in range(VIDEO_FRAMES):
            scene = scenes[index // VIDEO_RATE % len(scenes)]
            scale = size[0] / scene.shape[1] * (1 + index % VIDEO_RATE / 150)
            shift = (np.array(size) - scale * np.array(scene.shape[1::-1])) / 2
            write(cv2.warpAffine(scene, np.column_stack([scale * np.eye(2), shift]), size))


def main(scenes: Path, peer_python: Annotated[Path, typer.Option()]) -> None:
    paths = sorted(p.resolve() for p in scenes.iterdir() if p.suffix in IMAGE_SUFFIXES)[-FRAMES:]
    frames = list(map(read_image, paths))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        peers, project = open_peers(peer_python, folder), Project(REPOSITORY)
        figures: dict[str, Any] = {
            "rounds": ROUNDS,
            "frames": len(frames),
            "systems": compare(frames, peers),
            **profile_networks(),
            "one_photo": _median(
                [project.measure("tsrflow", "detect", str(paths[0])) for _ in range(5)]
            ),
            "all_frames": project.measure("tsrflow", "detect", *map(str, paths)),
            "plays_seconds": VIDEO_FRAMES / VIDEO_RATE,
            "videos": {},
        }
        for label, size in VIDEOS.items():
            write_drive(video := folder / f"{label}.mp4", frames, size)
            figures["videos"][label] = time_video(video, folder / "out")
    record("realtime", figures)


if __name__ == "__main__":
    typer.run(main)
