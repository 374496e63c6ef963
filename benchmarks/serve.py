"""Measure `tsrflow serve` on loopback, with the default shipped system.

    python -m benchmarks.serve speed GTSDB
    python -m benchmarks.serve memory GTSDB

GTSDB is the folder of that set's 900 scenes. Each command takes about a minute. Only the speed
needs an idle machine, and the memory needs Linux.
"""

import itertools
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.scenes import GTSDB_SIZE, gtsdb_test_scenes
from benchmarks.timing import time_in_turns
from harness.serving import Server, post, running_server
from tsrflow import Recognizer
from tsrflow.cli.serve import default_workers
from tsrflow.core.imaging.boxes import centres
from tsrflow.core.imaging.images import encode, read_image
from tsrflow.export.ownership import copy_export
from tsrflow.inference.loading.shipped import default_system
from tsrflow.inference.serving.uploads import MAX_PIXELS
from tsrflow.operations.production.store import Production

CLIENTS = 16
TIMED_FRAMES = 100
ROUNDS = 5
REQUESTS = 10_000
STEPS = 10  # the memory is read after each of these equal parts of the requests
SMALL_FRAMES = 100
SMALL_SIDES = (192, 320)  # the least and the most; small frames let the requests pass quickly
FLOOD_CLIENTS = 100
FLOOD_SIZE = (3840, 2160)  # as a BMP file, this is near the limit of a request

app = typer.Typer()


def send_all(server: Server, images: Sequence[bytes], clients: int) -> list[tuple[int, Any]]:
    """Have several clients share the images. Return the status and the JSON of each answer."""
    unsent = iter(images)

    def run_client(_number: int) -> list[tuple[int, Any]]:
        with server.connect() as connection:
            return [post(connection, "/detect", image) for image in unsent]

    with ThreadPoolExecutor(clients) as pool:
        return list(itertools.chain.from_iterable(pool.map(run_client, range(clients))))


@app.command()
def speed(gtsdb: Path) -> None:
    images = [encode(read_image(path), ".jpg") for path in gtsdb_test_scenes(gtsdb)[-TIMED_FRAMES:]]
    workers = default_workers()
    threaded = Recognizer()
    single = Recognizer(threads=1)

    def in_a_loop() -> object:
        cv2.setNumThreads(-1)  # its default
        return threaded.detect(images)

    def in_a_pool() -> object:
        cv2.setNumThreads(1)
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(single.detect, images))

    with running_server(Path()) as server:
        jobs = {
            "loop": in_a_loop,
            "pool": in_a_pool,
            "server": lambda: send_all(server, images, CLIENTS),
        }
        timings = time_in_turns(jobs, ROUNDS)
    served_signs = sum(len(answer["detections"]) for _, answer in timings["server"].result)
    assert served_signs == sum(map(len, timings["pool"].result))
    library = min(timings["loop"], timings["pool"], key=lambda timing: timing.median())
    figures = {
        "system": default_system().name,
        "size": GTSDB_SIZE,
        "frames": len(images),
        "rounds": ROUNDS,
        "clients": CLIENTS,
        "workers": workers,
        "rates": {name: 1000 * len(images) / timing.median() for name, timing in timings.items()},
        "ratio": timings["server"].speedup_over(library),
    }
    record("serve_speed", figures)


def small_frames(gtsdb: Path) -> list[bytes]:
    """Return JPEG files of many sizes, each cut from a real scene around a sign."""
    rng = np.random.default_rng(0)
    recognizer = Recognizer()
    frames = []
    for scene in map(read_image, gtsdb_test_scenes(gtsdb)[:SMALL_FRAMES]):
        for sign in recognizer.detect(scene)[:1]:
            size = rng.integers(*SMALL_SIDES, 2, endpoint=True)
            (centre,) = centres(np.array([sign.box]))
            frames.append(encode(cv2.getRectSubPix(scene, size.tolist(), centre.tolist()), ".jpg"))
    return frames


def megabytes(server: Server, key: str) -> int:
    """Read the server's resident memory: now ("VmRSS"), or at its peak so far ("VmHWM")."""
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    (kilobytes,) = re.findall(rf"{key}:\s*(\d+)", status)
    return round(int(kilobytes) / 1024)


def soak(server: Server, frames: list[bytes], production: Production) -> dict[str, Any]:
    """Send all the requests, and promote a new version while the middle ones are under way."""
    images = list(itertools.islice(itertools.cycle(frames), REQUESTS // STEPS))
    answers = []
    resident = []
    with ThreadPoolExecutor(1) as background:
        for step in range(STEPS):
            sending = background.submit(send_all, server, images, CLIENTS)
            if step == STEPS // 2:
                production.promote(default_system(), {}, copy_export)
            answers += sending.result()
            resident.append(megabytes(server, "VmRSS"))
    return {
        "requests": len(answers),
        "failed": sum(status != HTTPStatus.OK for status, _ in answers),
        "versions": Counter(answer.get("version") for _, answer in answers),
        "resident_mb": resident,
    }


def burst(server: Server, image: bytes, clients: int) -> dict[str, Any]:
    """Have several clients send one image each, all at once."""
    answers = send_all(server, [image] * clients, clients)
    return {
        "clients": clients,
        "body_mb": round(len(image) / 2**20),
        "statuses": Counter(str(status) for status, _ in answers),
        "peak_mb": megabytes(server, "VmHWM"),
    }


@app.command()
def memory(gtsdb: Path) -> None:
    scene = read_image(gtsdb_test_scenes(gtsdb)[-1])
    side = int(MAX_PIXELS**0.5)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        production = Production(folder / "production" / "signs")
        production.promote(default_system(), {}, copy_export)
        with running_server(folder, "--model", "signs") as server:
            figures = soak(server, small_frames(gtsdb), production)
            largest = encode(cv2.resize(scene, (side, side)), ".jpg")
            figures |= {
                "flood": burst(
                    server, encode(cv2.resize(scene, FLOOD_SIZE), ".bmp"), FLOOD_CLIENTS
                ),
                "largest": burst(server, largest, default_workers()),
            }
    settings = {"clients": CLIENTS, "sides": SMALL_SIDES, "max_pixels": MAX_PIXELS}
    record("serve_memory", {"system": default_system().name, **settings, **figures})


if __name__ == "__main__":
    app()
