"""Measure how many planted faults the review finds, and how many cleanlab does.

    python -m benchmarks.review NAME PATH [--seed 1] [--model MODEL]

PATH is a set of scenes in any layout. Its files stay as they are. Recall is taken among twice as
many flags of each kind as were planted. The review's settings were chosen with the seed 0, so
report another. The figures are recorded as review_NAME.
"""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import typer

from benchmarks import review_peer
from benchmarks.record import record
from harness.label_faults import SHARES, plant_faults, planted_rows, spoil
from tsrflow.core.imaging.boxes import iou
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.loading.folders import find_model
from tsrflow.review.evidence import gather_evidence
from tsrflow.review.finder import LIKELY_SCORE, predict, rank_issues
from tsrflow.review.issues import NO_SIGN, SUGGESTED_CORNERS
from tsrflow.review.judges import DEFAULT_MODEL
from tsrflow.splits.grouping.groups import group_images

_FLAGS_PER_FAULT = 2
_STRAY_SHARE = 0.01  # boxes on no sign, which are added to the other faults
_RIGHT_BOX_IOU = 0.5


def choose_strays(dataset: Dataset, seed: int) -> pl.DataFrame:
    """Copy some labels to a random place in their scene at which they touch no label."""
    rng = np.random.default_rng(seed)
    signs = dataset.tables.signs()
    strays = []
    for sign in signs[rng.permutation(len(signs))].iter_rows(named=True):
        size = np.array([sign["x2"] - sign["x1"], sign["y2"] - sign["y1"]])
        corner = rng.integers([sign["width"], sign["height"]] - size + 1)
        box = np.concatenate([corner, corner + size])
        labels = signs.filter(image_id=sign["image_id"]).select(CORNERS).to_numpy()
        if not iou(box[None], labels).any():
            strays.append((sign["image_id"], *box.tolist(), sign["class_id"]))
        if len(strays) >= _STRAY_SHARE * len(signs):
            break
    return pl.DataFrame(strays, ["image_id", *CORNERS, "class_id"], orient="row")


def add_strays(listing: Listing, strays: pl.DataFrame) -> None:
    """Add them to a listing that has been spoiled, whose boxes are therefore in pixels."""
    for image_id, *box, class_id in strays.iter_rows():
        listing.entries[image_id].signs.append((tuple(box), class_id))


def first_hits(flags: pl.DataFrame, planted: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Return those of the first flags of a kind that report a fault, with its `planted_row`."""
    first = flags.filter(kind=kind).head(_FLAGS_PER_FAULT * len(planted.filter(fault=kind)))
    hits = first.with_columns(planted_rows(first, planted)).drop_nulls("planted_row")
    return hits.unique("planted_row", keep="first", maintain_order=True)


def measure_kind(
    kind: str, issues: pl.DataFrame, planted: pl.DataFrame, peers: dict[str, pl.DataFrame]
) -> dict[str, Any]:
    """Return the recall of the review and of cleanlab, and how many fixes are right."""
    count = len(planted.filter(fault=kind))
    hits = first_hits(issues, planted, kind)
    truth = planted[hits["planted_row"]]
    overlaps = iou(hits.select(SUGGESTED_CORNERS).to_numpy(), truth.select(CORNERS).to_numpy())
    has_true_class = (hits["suggested_class_id"] == truth["class_id"]).to_numpy()
    return {
        "planted": count,
        "recall": len(hits) / count,
        "right_fixes": float((has_true_class & (overlaps.diagonal() >= _RIGHT_BOX_IOU)).mean()),
        "likely_flags": len(issues.filter(pl.col("score") >= LIKELY_SCORE, kind=kind)),
        "cleanlab": {
            method: len(first_hits(flags, planted, kind)) / count
            for method, flags in peers.items()
            if kind in flags["kind"]
        },
    }


def main(name: str, path: Path, seed: int = 1, model: str = DEFAULT_MODEL) -> None:
    with Tree(path) as tree:
        with stored(tree, read_listing(tree), omit="sketches") as clean:
            planted = plant_faults(clean, seed)
            strays = choose_strays(clean, seed)
        listing = read_listing(tree)
        spoil(listing, planted)
        add_strays(listing, strays)
        with stored(tree, listing, omit="pixels") as dataset:
            evidence = gather_evidence(dataset, group_images(dataset).images, find_model(model))
            predictions = predict(evidence)
    review = rank_issues(evidence, predictions)
    peers = review_peer.flags_by_method(evidence, predictions)

    figures: dict[str, Any] = {"model": model, "seed": seed, "signs": len(planted)}
    for kind in SHARES:
        figures[kind] = measure_kind(kind, review.issues, planted, peers)
    first = review.issues.filter(kind=NO_SIGN).head(_FLAGS_PER_FAULT * len(strays))
    found = strays.join(first, on=["image_id", *CORNERS], how="semi")
    figures[NO_SIGN] = {"planted": len(strays), "recall": len(found) / len(strays)}
    record(f"review_{name}", figures)


if __name__ == "__main__":
    typer.run(main)
