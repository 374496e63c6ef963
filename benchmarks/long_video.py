"""Compare the memory that `tsrflow detect` needs for an hour of video with that for a minute.

    python -m benchmarks.long_video

The drive is synthetic and its frames are small, so that the hour passes quickly. Every kind of
output is written.
"""

import csv
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.scenes import draw_road, plant
from tsrflow.datasets.synthetic.tracks import Shot, erect_sign
from tsrflow.inference.video import video_writer

MINUTES = (1, 60)
FRAME_SIZE = (320, 180)
FRAME_RATE = 25
CLASS_IDS = (13, 38, 2, 14)  # one place for each, and the drive loops over them
PLACE_SECONDS = 5  # how long each place is shown
SIGN_SECONDS = 1  # how long its sign is in view, at the start
START = datetime(2026, 5, 4, 12, tzinfo=UTC)


def write_drive(path: Path, minutes: int) -> None:
    """Write a video that cuts to a new place every few seconds, and passes one sign at each."""
    rng = np.random.default_rng(4)
    frames = []
    for class_id in CLASS_IDS:
        road = draw_road(rng, *FRAME_SIZE)
        sign = erect_sign(rng, GERMAN[class_id])
        for step in range(SIGN_SECONDS * FRAME_RATE):
            image = road.copy()
            plant(image, Shot(sign, 30 + step), 180 + 2 * step, 70 - step)
            frames.append(image)
        frames += [road] * (PLACE_SECONDS - SIGN_SECONDS) * FRAME_RATE
    with video_writer(path, FRAME_RATE) as write:
        for index in range(60 * minutes * FRAME_RATE):
            write(frames[index % len(frames)])


def write_gps_log(path: Path, minutes: int) -> None:
    """Write a GPX file with one point per second, on a straight line to the east."""
    points = "".join(
        f'<trkpt lat="51" lon="{7 + second / 5000}">'
        f"<time>{(START + timedelta(seconds=second)).isoformat()}</time></trkpt>"
        for second in range(60 * minutes + 1)
    )
    path.write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")


def measure(folder: Path, minutes: int) -> dict[str, Any]:
    """Run `tsrflow detect` on a drive of this length. Return its cost, and what it wrote."""
    video = folder / "drive.mp4"
    gps_log = folder / "drive.gpx"
    out = folder / "out"
    write_drive(video, minutes)
    write_gps_log(gps_log, minutes)
    output_flags = ["--out", str(out), "--save", "yolo"]
    map_flags = ["--gpx", str(gps_log), "--recorded-at", START.isoformat()]
    cost = Project(REPOSITORY).measure("tsrflow", "detect", str(video), *output_flags, *map_flags)
    with (out / "drive.csv").open() as file:
        signs = len(list(csv.DictReader(file)))
    return {
        "minutes": minutes,
        "frames": 60 * minutes * FRAME_RATE,
        "signs": signs,
        "pictures": len(list((out / "yolo/images").iterdir())),
        **cost,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = [measure(Path(folder), minutes) for minutes in MINUTES]
    figures = {"synthetic": True, "size": list(FRAME_SIZE), "rate": FRAME_RATE, "runs": runs}
    record("long_video", figures)


if __name__ == "__main__":
    typer.run(main)
