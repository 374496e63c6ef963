"""Count how often the gate on new images stops a batch or warns of it, by what is wrong with it.

    python -m benchmarks.review_gate NAME PATH

Part of a real data set plays the batch, and the rest the earlier images. The figures are recorded
as review_gate_NAME.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np
import polars as pl
import typer

from benchmarks.record import record
from tsrflow.core.imaging.images import decode, encode
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.process.progress import note
from tsrflow.datasets.ingest.writing import stored, write_dataset
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.review.gate import Batch, judge_batch, suspect_limit
from tsrflow.review.gate_drift import drift_suite
from tsrflow.splits.grouping.groups import group_images

_SIZES = (20, 200)  # images in a batch
_KINDS = ("clean", "new_class", "darker", "smaller", "half_shifted", "shifted")
_PIXEL_CHANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "darker": lambda pixels: pixels // 2,
    "smaller": lambda pixels: cv2.resize(pixels, None, None, 0.5, 0.5, cv2.INTER_AREA),
}
# The share of the batch's images whose class numbers are shifted by one.
_SHIFTED_SHARES = {"half_shifted": 0.5, "shifted": 1.0}


def choose_batch(
    groups: pl.DataFrame, size: int, is_consecutive: bool, rng: np.random.Generator
) -> list[str]:
    """Return the ids of about `size` images: a stretch of files, or whole places at random."""
    if is_consecutive:
        return groups["image_id"].slice(int(rng.integers(len(groups) - size)), size).to_list()
    places = groups["place"].value_counts().sort("place")
    places = places[rng.permutation(len(places))].filter(pl.col("count") <= size)
    chosen = places.filter(pl.col("count").cum_sum() <= size)
    return groups.join(chosen, on="place", how="semi", maintain_order="left")["image_id"].to_list()


def images_of_a_class(dataset: Dataset, rng: np.random.Generator) -> list[str]:
    """Return the ids of all images that show a class, which is chosen at random."""
    class_id = rng.choice(dataset.boxes["class_id"].unique().sort())
    return dataset.boxes.filter(class_id=class_id)["image_id"].to_list()


@contextmanager
def altered(
    tree: Tree, listing: Listing, original: Dataset, image_ids: list[str], kind: str
) -> Iterator[Dataset]:
    """Ingest the data set again, with the labels or the pixels of some images changed."""
    entries = dict(listing.entries)
    for image_id in image_ids[: round(_SHIFTED_SHARES.get(kind, 0) * len(image_ids))]:
        signs = [(box, (one + 1) % len(listing.labels)) for box, one in entries[image_id].signs]
        entries[image_id] = replace(entries[image_id], signs=signs)

    files = {}
    if kind in _PIXEL_CHANGES:
        for image_id in image_ids:
            entry = entries[image_id]
            pixels = decode(tree.read(entry.source))
            files[entry.source] = encode(_PIXEL_CHANGES[kind](pixels), ".jpg")
            height, width = pixels.shape[:2]
            entries[image_id] = replace(entry, stated_size=entry.stated_size or (width, height))

    read = tree.read
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.object(tree, "read", lambda name, limit: files.get(name) or read(name, limit)),
    ):
        changed = replace(listing, entries=entries)
        write_dataset(tree, changed, Path(scratch), synthetic=False, earlier=original.folder)
        yield Dataset(Path(scratch), tree)


def verdict_on(batch: Batch, max_suspect: float) -> dict[str, Any]:
    """Return what the gate would say of a batch."""
    judged = judge_batch(batch, decisions=[])
    suspects = int((~judged["looks_right"]).sum())
    limit = suspect_limit(judged, max_suspect)
    drift = drift_suite(batch.dataset, batch.images, batch.signs())
    return {
        "images": batch.size,
        "judged": len(judged),
        "suspects": suspects,
        "limit": limit,
        "stopped": suspects > limit,
        "warnings": [one.id for one in drift.checks if not drift.table.select(one.is_met).item()],
    }


def main(name: str, path: Path, trials: int = 4) -> None:
    rng = np.random.default_rng(0)
    max_suspect = DatasetParams(path=str(path)).max_suspect
    batches = []
    with Tree(path) as tree:
        listing = read_listing(tree)
        with stored(tree, listing, omit=None) as original:
            groups = group_images(original, detect=True).images.select("image_id", "place")
            for size, trial in itertools.product(_SIZES, range(trials)):
                is_consecutive = trial % 2 == 1
                chosen = choose_batch(groups, size, is_consecutive, rng)
                for kind in _KINDS:
                    new = (
                        chosen + images_of_a_class(original, rng) if kind == "new_class" else chosen
                    )
                    images = groups.with_columns(is_new=pl.col("image_id").is_in(new))
                    with altered(tree, listing, original, new, kind) as dataset:
                        verdict = verdict_on(Batch(dataset, images), max_suspect)
                    trial_fields = {"kind": kind, "size": size, "consecutive": is_consecutive}
                    batches.append(trial_fields | verdict)
                    note(str(batches[-1]))
    record(f"review_gate_{name}", {"max_suspect": max_suspect, "batches": batches})


if __name__ == "__main__":
    typer.run(main)
