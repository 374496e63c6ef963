"""Compare the track detector with the tracks that GTSRB's file names give.

python -m benchmarks.tracks PATH_TO_GTSRB
"""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import typer

from benchmarks.record import record
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.splits.tracks import Agreement, consecutive_distances, find_boundaries


def main(gtsrb: Path) -> None:
    with ingested(gtsrb) as (_, dataset):
        tables = dataset.tables
        thumbnails = dataset.thumbnails()
    rows = np.flatnonzero((tables.images["official_split"] == "train").to_numpy())
    signs = tables.signs()[rows]
    named = (signs["track"][1:] != signs["track"][:-1]).to_numpy()
    # The detector's constants were fitted on the even classes.
    held_out = signs["class_id"][1:].to_numpy() % 2 == 1
    sizes = signs.select("width", "height").to_numpy()
    figures = {}
    # A thumbnail is made by way of 32x32, so resizing first changes nothing but the sizes.
    for case, given_sizes in {"original": sizes, "resized": np.full_like(sizes, 32)}.items():
        detected = find_boundaries(consecutive_distances(thumbnails[rows]), given_sizes)
        everywhere = Agreement.of(detected, named)
        odd = Agreement.of(detected[held_out], named[held_out])
        figures[case] = {"f1": everywhere.f1, "odd_classes_f1": odd.f1, **asdict(everywhere)}
    record("tracks", {"tracks": int(named.sum()) + 1, **figures})


if __name__ == "__main__":
    typer.run(main)
