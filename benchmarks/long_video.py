"""Memory over an hour of video, beside a minute's: python -m benchmarks.long_video

The drive is drawn, and small, so that the hour passes quickly. It is run with every output.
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

SIZE, RATE, MINUTES = (320, 180), 25, (1, 60)
CLASSES, PLACE_SECONDS, SIGN_SECONDS = (13, 38, 2, 14), 5, 1
START = datetime(2026, 5, 4, 12, tzinfo=UTC)


def write_drive(path: Path, minutes: int) -> None:
    """A new place every few seconds, whose sign is passed in the first."""
    rng, frames = np.random.default_rng(4), []
    for class_id in CLASSES:
        road, sign = draw_road(rng, *SIZE), erect_sign(rng, GERMAN[class_id])
        for step in range(SIGN_SECONDS * RATE):
            plant(image := road.copy(), Shot(sign, 30 + step), 180 + 2 * step, 70 - step)
            frames.append(image)
        frames += [road] * (PLACE_SECONDS - SIGN_SECONDS) * RATE
    with video_writer(path, RATE) as write:
        for index in range(60 * minutes * RATE):
            write(frames[index % len(frames)])


def write_log(path: Path, minutes: int) -> None:
    points = "".join(
        f'<trkpt lat="51" lon="{7 + second / 5000}">'
        f"<time>{(START + timedelta(seconds=second)).isoformat()}</time></trkpt>"
        for second in range(60 * minutes + 1)
    )
    path.write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")


def measure(folder: Path, minutes: int) -> dict[str, Any]:
    write_drive(video := folder / "drive.mp4", minutes)
    write_log(log := folder / "drive.gpx", minutes)
    outputs = "--out", str(out := folder / "out"), "--save", "yolo"
    places = "--gpx", str(log), "--recorded-at", START.isoformat()
    run = Project(REPOSITORY).measure("tsrflow", "detect", str(video), *outputs, *places)
    with (out / "drive.csv").open() as file:
        signs = len(list(csv.DictReader(file)))
    pictures = len(list((out / "yolo/images").iterdir()))
    counts = {"frames": 60 * minutes * RATE, "signs": signs, "pictures": pictures}
    return {"minutes": minutes, **counts, **run}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = [measure(Path(folder), minutes) for minutes in MINUTES]
    record("long_video", {"synthetic": True, "size": list(SIZE), "rate": RATE, "runs": runs})


if __name__ == "__main__":
    typer.run(main)
