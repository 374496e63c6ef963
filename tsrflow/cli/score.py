"""`tsrflow score`."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.cli.output import open_model, say
from tsrflow.core import limits
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.io.files import open_file
from tsrflow.core.io.text import decode
from tsrflow.core.process.progress import note
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import read_cells
from tsrflow.datasets.raw.tree import Tree
from tsrflow.evaluation.any_set import Scores, score_crops, score_scenes
from tsrflow.inference.classes.mapping import MappingFile, Match, match_classes
from tsrflow.inference.loading.folders import find_model, kind_of
from tsrflow.quality.seen import HASH_PREFIX, read_seen

# These findings matter only when a data set is split and trained on.
_TRAINING_FINDINGS = ("empty_classes", "few_tracks", "mixed_tracks", "single_track_classes")


def score_dataset(
    path: Path,
    model: str | None = None,
    mapping: Path | None = None,
    split: str | None = None,
    min_score: float | None = None,
    min_size: int | None = None,
) -> dict[str, Any]:
    """Score a model on a labelled data set.

    A system is scored on scenes by its detections. A classifier, or any model on a set of crops, is
    scored by how it classifies the labelled signs.

    Args:
        path: The data set's folder or zip file, in any layout.
        model: A model's name or folder. The default is the default shipped system.
        mapping: A CSV file that pairs classes of the data set with classes of the model.
        split: "train" or "test", to score only that official split.
        min_score: The threshold for precision and recall. The default is the system's own.
        min_size: As in `Recognizer.detect`.

    Returns:
        What `tsrflow score --json` prints.
    """
    recognizer = open_model(model)
    folder = find_model(model)
    with Tree(path) as tree:
        listing = read_listing(tree)
        data_names = [label.name for label in listing.labels]
        mapping_file = read_mapping_file(mapping) if mapping else None
        matches = match_classes(data_names, recognizer.names, mapping_file)
        match_of = {class_id: i for i, match in enumerate(matches) for class_id in match.in_data}
        if split:
            _keep_split(path, listing, split)
        labelled = {class_id for entry in listing.entries.values() for _, class_id in entry.signs}
        if labelled.isdisjoint(match_of):
            raise InputError(
                f"{path} has no sign that the model knows. Its classes are "
                f"{name_some(data_names)}, and the model's are {name_some(recognizer.names)}. "
                "Pair them in a CSV file, and give that as --mapping."
            )
        is_detection = listing.kind == "scenes" and kind_of(folder) == "system"
        threshold = recognizer.threshold(min_score) if is_detection else 0
        with stored(tree, listing, omit="sketches") as dataset:
            _note_findings(listing)
            usable = dataset.tables.signs().with_row_index("row")
            match = pl.col("class_id").replace_strict(match_of, default=None, return_dtype=pl.Int64)
            signs = usable.with_columns(match=match).drop_nulls("match")
            if signs.is_empty():
                raise InputError(
                    f"{path} has no usable sign of the model's classes. "
                    "Run `tsrflow inspect` on it to see why."
                )
            _note_seen_signs(folder, signs)
            if is_detection:
                scores = score_scenes(
                    recognizer, dataset, signs, matches, min_score=threshold, min_size=min_size
                )
            else:
                scores = score_crops(recognizer, dataset, signs, matches)
    return _describe(scores, matches, data_names, recognizer.names, Counter(usable["class_id"]))


def read_mapping_file(path: Path) -> MappingFile:
    """Read the CSV file that `--mapping` names, in any encoding and with any delimiter."""
    with open_file(path) as file:
        text = decode(file.read(limits.SMALL_ANNOTATION_BYTES)).text
    return MappingFile(path, rows=dict(read_cells(text, str(path), width=2)))


def print_scores(scores: dict[str, Any], as_json: bool) -> None:
    """Print the result of `score_dataset`, as a table or as one line of JSON."""
    left_out = scores["left_out"]
    if left_out:
        signs = counted(sum(entry["boxes"] for entry in left_out), "sign")
        classes = [f"{entry['name']!r} ({entry['boxes']:,})" for entry in left_out]
        note(
            f"Left out {signs} of classes that the model lacks: {name_some(classes, limit=20)}. "
            "To pair them with the model's classes, give --mapping."
        )
    if as_json:
        print(json.dumps(scores))
    else:
        _print_table(scores)


def _print_table(scores: dict[str, Any]) -> None:
    metrics = ["accuracy"] if "accuracy" in scores else ["precision", "recall", "ap50", "ap"]
    last_row: dict[str, Any] = scores | {
        "name": f"all, in {counted(scores['images'], 'image')}",
        "ap50": scores.get("map50"),
        "ap": scores.get("map"),
    }
    rows = [*scores["classes"], last_row]
    width = max(len(row["name"]) for row in rows)
    say(f"{'class':<{width}}" + "".join(f"{title:>11}" for title in ["boxes", *metrics]))
    for row in rows:
        percentages = "".join(f"{100 * row[metric]:>9.1f} %" for metric in metrics)
        say(f"{row['name']:<{width}}{row['boxes']:>11,}{percentages}")


def _describe(
    scores: Scores,
    matches: Sequence[Match],
    data_names: Sequence[str],
    model_names: Sequence[str],
    sign_counts: Counter[int],
) -> dict[str, Any]:
    """Add the scores of each class that has signs, and the classes that could not be scored."""
    classes = []
    for match, match_scores in zip(matches, scores.per_match, strict=True):
        boxes = sum(sign_counts[class_id] for class_id in match.in_data)
        if boxes:
            entry = {
                "name": " + ".join(data_names[class_id] for class_id in sorted(match.in_data)),
                "model_classes": [model_names[class_id] for class_id in sorted(match.in_model)],
                "boxes": boxes,
            }
            classes.append(entry | match_scores)
    matched = {class_id for match in matches for class_id in match.in_data}
    left_out = [
        {"name": name, "boxes": sign_counts[class_id]}
        for class_id, name in enumerate(data_names)
        if sign_counts[class_id] and class_id not in matched
    ]
    return scores.overall | {"classes": classes, "left_out": left_out}


def _keep_split(path: Path, listing: Listing, split: str) -> None:
    listing.entries = {
        key: entry for key, entry in listing.entries.items() if entry.official_split == split
    }
    if not listing.entries:
        raise InputError(f"{path} has no {split} split. Leave out --split.")


def _note_findings(listing: Listing) -> None:
    notable = listing.findings.notable()
    for finding in listing.findings.summary():
        if finding.message in notable and finding.code not in _TRAINING_FINDINGS:
            note(f"- {finding.message}")


def _note_seen_signs(model: Path, signs: pl.DataFrame) -> None:
    try:
        seen = read_seen(model).select(HASH_PREFIX)
    except InputError:
        return  # a model that a user has put together need not list the signs that it has seen
    count = len(signs.select(HASH_PREFIX).join(seen, "crop_hash", how="semi"))
    if count:
        note(
            f"The model was trained or validated on {count:,} of these {len(signs):,} signs, "
            "so its scores are optimistic."
        )
