"""Measure what the grouping joins when the files' names tell nothing.

python -m benchmarks.grouping PATH_TO_GTSDB PATH_TO_GTSRB

The grouping's constants were chosen on GTSDB's first 300 scenes and on GTSRB's even classes, so
this benchmark takes the others.
"""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import typer

from benchmarks.record import record
from harness.copies import CHANGES, altered
from tsrflow.core.imaging.images import read_image, write_image
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Entry
from tsrflow.datasets.raw.tree import Tree
from tsrflow.splits.grouping.groups import group_images

KINDS = {change: (change,) for change in CHANGES} | {"all four": CHANGES}


class Picture(NamedTuple):
    pixels: np.ndarray
    boxes: np.ndarray
    class_ids: list[int]
    truth: str  # the same for all pictures that belong in one group
    change: str = ""


def entries_of(folder: Path) -> list[Entry]:
    with Tree(folder) as tree:
        return sorted(read_listing(tree).entries.values(), key=lambda entry: entry.image_id)


def pictures_of(folder: Path, entries: Iterable[Entry]) -> Iterator[Picture]:
    for entry in entries:
        boxes = np.array([box for box, _ in entry.signs], int).reshape(-1, 4)
        class_ids = [class_id for _, class_id in entry.signs]
        truth = entry.track or entry.image_id
        yield Picture(read_image(folder / entry.source), boxes, class_ids, truth)


def with_copies(pictures: Iterable[Picture]) -> Iterator[Picture]:
    """Yield each picture and then a copy of it, taking the kinds of copy in turn."""
    rng = np.random.default_rng(0)
    for number, picture in enumerate(pictures):
        change = list(KINDS)[number % len(KINDS)]
        pixels, boxes = altered(picture.pixels, picture.boxes, KINDS[change], rng)
        yield from (picture, picture._replace(pixels=pixels, boxes=boxes, change=change))


def regrouped(pictures: Iterable[Picture], are_scenes: bool) -> pl.DataFrame:
    """Write the pictures as a user's data set, under shuffled numbers, and group that set."""
    rows = []
    numbers = np.random.default_rng(0).permutation(10**5)
    with tempfile.TemporaryDirectory() as scratch:
        for picture, number in zip(pictures, numbers, strict=False):
            name = f"images/{number}.jpg" if are_scenes else f"c{picture.class_ids[0]}/{number}.png"
            write_image(Path(scratch, name), picture.pixels)
            rows.append({"source": name, "truth": picture.truth, "change": picture.change})
            if are_scenes:
                Path(scratch, "labels").mkdir(exist_ok=True)
                Path(scratch, f"labels/{number}.txt").write_text(_yolo_labels(picture))
        with ingested(Path(scratch)) as (_, dataset):
            images = group_images(dataset).images.join(pl.DataFrame(rows), on="source")
    assert len(images) == len(rows)
    return images


def _yolo_labels(picture: Picture) -> str:
    boxes = picture.boxes / np.tile(picture.pixels.shape[1::-1], 2)
    shapes = np.c_[(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]]
    signs = zip(picture.class_ids, shapes, strict=True)
    return "".join(f"{c} {' '.join(map(str, box))}\n" for c, box in signs if box[2:].min() > 0)


def score(images: pl.DataFrame) -> dict[str, Any]:
    """Compare the groups that were found with the true ones."""

    def pairs(*keys: str) -> int:
        sizes = images.group_by(keys).len()["len"].to_numpy().astype(int)
        return int((sizes * (sizes - 1)).sum())

    pieces = images.n_unique(["truth", "group"])
    groups = images["group"].n_unique()
    images = images.with_columns(is_whole=pl.col("group").n_unique().over("truth") == 1)
    copies = images.filter(pl.col("change") != "").group_by("change", maintain_order=True)
    return {
        "images": len(images),
        "originals": images["truth"].n_unique(),
        "whole": images.unique("truth")["is_whole"].mean(),
        "pairs_joined": pairs("truth", "group") / pairs("truth"),
        "wrong_joins": pieces - groups,
        "largest_group": images["group"].unique_counts().max(),
        "by_change": dict(sorted(copies.agg(pl.col("is_whole").mean()).iter_rows())),
    }


def main(gtsdb: Path, gtsrb: Path) -> None:
    scenes = sorted(entries_of(gtsdb), key=lambda entry: entry.source)[300:]
    frames = [entry for entry in entries_of(gtsrb) if entry.track and entry.signs[0][1] % 2]
    middles = [entry for entry in frames if entry.image_id.endswith("_00015")]
    figures = {
        "scenes": score(regrouped(with_copies(pictures_of(gtsdb, scenes)), are_scenes=True)),
        "crops": score(regrouped(with_copies(pictures_of(gtsrb, middles)), are_scenes=False)),
        "tracks": score(regrouped(pictures_of(gtsrb, frames), are_scenes=False)),
    }
    record("grouping", figures)


if __name__ == "__main__":
    typer.run(main)
