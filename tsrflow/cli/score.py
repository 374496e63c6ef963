"""`tsrflow score`."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.cli.mapping_file import read_mapping_file, require_writable, write_mapping_file
from tsrflow.cli.output import open_model, say
from tsrflow.cli.scored_data import ScoredData, open_scored_data
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.process.progress import note
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.any_set import Scores, classifier_in, score_crops, score_scenes
from tsrflow.evaluation.class_pairs import Suggestion, suggest_pairs
from tsrflow.inference.classes.mapping import Match, mapped_partners, match_classes, pair_classes
from tsrflow.inference.loading.folders import find_model, kind_of
from tsrflow.quality.seen import HASH_PREFIX, read_seen

_NOTED_CLASSES = 20  # a message lists at most this many


def score_dataset(
    path: Path | None,
    model: str | None = None,
    mapping: Path | None = None,
    split: str | None = None,
    *,
    min_score: float | None = None,
    min_size: int | None = None,
    options: ReadOptions | None = None,
    write_mapping: Path | None = None,
) -> dict[str, Any]:
    """Score a model on a labelled data set.

    A system is scored on scenes by its detections. A classifier, or any model on a set of crops, is
    scored by how it classifies the labelled signs.

    Args:
        path: The data set's folder or zip file, in any layout. In a workspace it may also be a data
            set's name, or None for the model's own.
        model: A model's name or folder. The default is the default shipped system.
        mapping: A CSV file that pairs classes of the data set with classes of the model.
        split: The only split to score: the workspace's, or else one that the files name.
        min_score: The threshold for precision and recall. The default is the system's own.
        min_size: As in `Recognizer.detect`.
        options: How to read the data set.
        write_mapping: Where to write the pairs of classes, with the suggested ones.

    Returns:
        What `tsrflow score --json` prints.
    """
    options = options or ReadOptions()
    if write_mapping:
        require_writable(write_mapping)
    recognizer = open_model(model)
    folder = find_model(model)
    threshold = recognizer.threshold(min_score) if kind_of(folder) == "system" else 0
    mapping_file = read_mapping_file(mapping, options.encoding) if mapping else None
    with open_scored_data(path, split, folder, options) as data:
        if data.signs.is_empty():
            raise InputError(
                f"{data.title} has no usable sign. Run `tsrflow inspect` on it to see why."
            )
        names = [label.name for label in data.dataset.labels], recognizer.names
        matches = match_classes(*names, mapping_file)
        signs = _paired_signs(data.signs, matches)
        _note_seen_signs(folder, signs)
        if signs.is_empty():
            scores = None
        elif data.dataset.kind == "scenes" and kind_of(folder) == "system":
            scenes = SceneSet(data.dataset, data.images)
            scores = score_scenes(
                recognizer, scenes, signs, matches, min_score=threshold, min_size=min_size
            )
        else:
            scores = score_crops(recognizer, folder, data.dataset, signs, matches)

        # The user's own pairs stand, whatever they score.
        doubtful = _doubtful_classes(data, matches, scores)
        doubtful -= mapped_partners(*names, mapping_file).keys()
        suggestions = _suggestions(folder, data, doubtful)

    partners = pair_classes(*names, mapping_file)
    suggestions = [one for one in suggestions if one.model_id not in partners[one.data_id]]
    _note_zero_scores([class_id for class_id in sorted(doubtful) if partners[class_id]], names[0])
    _note_suggestions(suggestions, *names, is_written=write_mapping is not None)
    if write_mapping:
        write_mapping_file(write_mapping, partners, suggestions, *names)
    if scores is None:
        raise InputError(
            f"{data.title} has no sign that the model knows by name. Its classes are "
            f"{name_some(names[0])}, and the model's are {name_some(names[1])}. "
            "Pair them in a CSV file, and give that as --mapping."
        )
    described = _describe(scores, matches, *names, Counter(data.signs["class_id"]))
    return described | {"suggestions": [_as_json(one, *names) for one in suggestions]}


def _paired_signs(signs: pl.DataFrame, matches: Sequence[Match]) -> pl.DataFrame:
    """Keep the signs whose class has a partner, each with the index of its `match`."""
    match_of = {class_id: i for i, match in enumerate(matches) for class_id in match.in_data}
    match = pl.col("class_id").replace_strict(match_of, default=None, return_dtype=pl.Int64)
    return signs.with_columns(match=match).drop_nulls("match")


def _doubtful_classes(
    data: ScoredData, matches: Sequence[Match], scores: Scores | None
) -> set[int]:
    """Return the classes that have signs, but no partner or a score of zero."""
    doubtful = set(data.signs["class_id"])
    if scores:
        for match, match_scores in zip(matches, scores.per_match, strict=True):
            if match_scores.get("ap50") or match_scores.get("accuracy"):
                doubtful -= match.in_data
    return doubtful


def _suggestions(model: Path, data: ScoredData, class_ids: set[int]) -> list[Suggestion]:
    if not class_ids:
        return []
    return suggest_pairs(classifier_in(model), data.dataset, data.signs, class_ids)


def _note_zero_scores(class_ids: Sequence[int], data_names: Sequence[str]) -> None:
    if class_ids:
        listed = name_some([repr(data_names[i]) for i in class_ids], limit=_NOTED_CLASSES)
        note(
            f"Warning: these classes were paired by name, and score zero: {listed}. "
            "The same name may mean another sign to the model."
        )


def _note_suggestions(
    suggestions: Sequence[Suggestion],
    data_names: Sequence[str],
    model_names: Sequence[str],
    is_written: bool,
) -> None:
    if not suggestions:
        return
    note("The model's answers suggest these pairs of classes:")
    for one in suggestions[:_NOTED_CLASSES]:
        note(
            f"- {data_names[one.data_id]!r}: {one.votes} of {one.signs} signs were classified as "
            f"{model_names[one.model_id]!r}"
        )
    if len(suggestions) > _NOTED_CLASSES:
        note(f"- and {len(suggestions) - _NOTED_CLASSES:,} more")
    if not is_written:
        note("To get them as a file for --mapping, give --write-mapping FILE.")


def _as_json(
    suggestion: Suggestion, data_names: Sequence[str], model_names: Sequence[str]
) -> dict[str, Any]:
    return {
        "name": data_names[suggestion.data_id],
        "model_class": model_names[suggestion.model_id],
        "votes": suggestion.votes,
        "boxes": suggestion.signs,
    }


def print_scores(scores: dict[str, Any], as_json: bool) -> None:
    """Print the result of `score_dataset`, as a table or as one line of JSON."""
    left_out = scores["left_out"]
    if left_out:
        signs = counted(sum(entry["boxes"] for entry in left_out), "sign")
        classes = [f"{entry['name']!r} ({entry['boxes']:,})" for entry in left_out]
        listed = name_some(classes, limit=_NOTED_CLASSES)
        note(
            f"Left out {signs} of classes that the model lacks: {listed}. "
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
