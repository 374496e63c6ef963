"""`tsrflow score`."""

import json
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.cli.output import open_model, say
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.process.progress import note
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.evaluation.any_set import score_crops, score_scenes
from tsrflow.evaluation.class_matching import match_classes
from tsrflow.inference.loading.folders import find_model, kind_of
from tsrflow.quality.seen import HASH_PREFIX, read_seen

_OF_TRAINING = ("empty_classes", "few_tracks", "mixed_tracks", "single_track_classes")


def score_dataset(
    path: Path,
    model: str | None = None,
    mapping: Path | None = None,
    split: str | None = None,
    min_score: float | None = None,
    min_size: int | None = None,
) -> dict[str, Any]:
    """A classifier, or any model on crops, is scored by how it names the labelled signs."""
    recognizer, folder = open_model(model), find_model(model)
    with Tree(path) as tree:
        listing = read_listing(tree)
        names, known = [label.name for label in listing.labels], recognizer.names
        matches = match_classes(names, known, mapping)
        match_of = {own: i for i, match in enumerate(matches) for own in match.in_data}
        _keep_split(path, listing, split)
        if not any(c in match_of for entry in listing.entries.values() for _, c in entry.signs):
            raise InputError(
                f"{path} has no sign that the model knows. Its classes are {name_some(names)}; "
                f"the model's are {name_some(known)}. Pair them in a CSV, and give it as --mapping."
            )
        is_finding = listing.kind == "scenes" and kind_of(folder) == "system"
        threshold = recognizer.threshold(min_score) if is_finding else 0
        with stored(tree, listing, omit="sketches") as dataset:
            _note_findings(listing)
            usable = dataset.tables.signs().with_row_index("row")
            counts = Counter(usable["class_id"])
            match = pl.col("class_id").replace_strict(match_of, default=None, return_dtype=pl.Int64)
            if not len(signs := usable.with_columns(match=match).drop_nulls("match")):
                raise InputError(f"{path} has no usable sign of the model's classes. Inspect it.")
            _warn_of_seen(folder, signs)
            totals, scores = (
                score_scenes(recognizer, dataset, signs, matches, threshold, min_size)
                if is_finding
                else score_crops(recognizer, dataset, signs, matches)
            )
    classes = [
        {
            "name": " + ".join(names[i] for i in sorted(one.in_data)),
            "model_classes": [known[i] for i in sorted(one.in_model)],
            "boxes": sum(counts[i] for i in one.in_data),
            **own,
        }
        for one, own in zip(matches, scores, strict=True)
    ]
    unmatched = (i for i in range(len(names)) if counts[i] and i not in match_of)
    left_out = [{"name": names[i], "boxes": counts[i]} for i in unmatched]
    return totals | {"classes": [one for one in classes if one["boxes"]], "left_out": left_out}


def _keep_split(path: Path, listing: Listing, split: str | None) -> None:
    if split:
        listing.entries = {k: e for k, e in listing.entries.items() if e.official_split == split}
        if not listing.entries:
            raise InputError(f"{path} has no {split} split. Leave out --split.")


def _note_findings(listing: Listing) -> None:
    notable = listing.findings.notable()
    for found in listing.findings.summary():
        if found.message in notable and found.code not in _OF_TRAINING:
            note(f"- {found.message}")


def _warn_of_seen(model: Path, signs: pl.DataFrame) -> None:
    with suppress(InputError):  # a model that was joined by hand need not say
        seen = read_seen(model).select(HASH_PREFIX)
        if count := len(signs.select(HASH_PREFIX).join(seen, "crop_hash", how="semi")):
            note(
                f"The model was trained or validated on {count:,} of these {len(signs):,} signs, "
                "which flatters its scores."
            )


def print_scores(scores: dict[str, Any], as_json: bool) -> None:
    if left_out := scores["left_out"]:
        listed = name_some([f"{one['name']!r} ({one['boxes']:,})" for one in left_out], limit=20)
        boxes = counted(sum(one["boxes"] for one in left_out), "sign")
        note(f"Left out {boxes} of classes that the model lacks: {listed}. See --mapping.")
    if as_json:
        print(json.dumps(scores))
        return
    keys = ["accuracy"] if "accuracy" in scores else ["precision", "recall", "ap50", "ap"]
    total = {**scores, "ap50": scores.get("map50"), "ap": scores.get("map")}
    rows = [*scores["classes"], total | {"name": f"all, in {counted(scores['images'], 'image')}"}]
    width = max(len(row["name"]) for row in rows)
    say("".join([f"{'class':<{width}}", *(f"{key:>11}" for key in ["boxes", *keys])]))
    for row in rows:
        shares = (f"{100 * row[key]:>9.1f} %" for key in keys)
        say("".join([f"{row['name']:<{width}}{row['boxes']:>11,}", *shares]))
