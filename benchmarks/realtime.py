"""Time the default system's networks alone, and `tsrflow detect` on photos and videos.

    python -m benchmarks.realtime SCENES

SCENES is a folder of 1360x800 road scenes.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer

from benchmarks.peaks import peak_gflops, profile
from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_image
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.inference.loading.runtime import INT8, NETWORK
from tsrflow.inference.loading.shipped import default_system, part_folder
from tsrflow.inference.recognition.protocols import MAIN
from tsrflow.inference.video import video_writer

FRAMES = 60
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


def main(scenes: Path) -> None:
    paths = sorted(path.resolve() for path in scenes.iterdir() if path.suffix in IMAGE_SUFFIXES)
    paths = paths[-FRAMES:]
    frames = [read_image(path) for path in paths]
    project = Project(REPOSITORY)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        figures: dict[str, Any] = {
            "frames": len(frames),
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
