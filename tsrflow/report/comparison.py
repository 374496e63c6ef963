"""Describe a comparison of two models: as JSON, in words, and as a page with their signs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tsrflow.core.errors import counted, name_some
from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.comparison import Comparison
from tsrflow.evaluation.rounding import rounded
from tsrflow.report.headlines import HEADLINES
from tsrflow.report.page import render_html
from tsrflow.report.pictures import sign_picture

_DECIMALS = 6
# The page shows at most this many fixed signs per model, and as many broken ones.
_MAX_CARDS = 200
_CLASSES_IN_SUMMARY = 3


@dataclass(frozen=True)
class ComparedModel:
    """All that `tsrflow compare` finds out about one model.

    Attributes:
        name: The model's name.
        split: The split on which A and B were scored.
        dataset_name: The name of the data set with that split.
        dataset: That data set.
        comparison: The two results.
        trained_signs: How many signs were left out because A or B has trained on their groups.
        unknown_classes: The classes that were left out because A or B lacks them.
        changed_signs: How many signs were `added`, `removed` and `relabelled` from A's data set to
            B's, or None if one of these is not known.
        changed_parameters: A's and B's value of each parameter that differs.
    """

    name: str
    split: str
    dataset_name: str
    dataset: Dataset
    comparison: Comparison
    trained_signs: int
    unknown_classes: list[str]
    changed_signs: dict[str, int] | None
    changed_parameters: dict[str, tuple[Any, Any]]


def as_json(model: ComparedModel) -> dict[str, Any]:
    """Return the line that `tsrflow compare --json` prints for a model."""
    comparison = model.comparison
    line = {
        "model": model.name,
        "split": model.split,
        "metric": HEADLINES[comparison.a.kind].main,
        "a": comparison.a.score,
        "b": comparison.b.score,
        "difference": comparison.test.difference,
        "interval": list(comparison.test.interval),
        "p_value": comparison.test.p_value,
        "fixed": comparison.fixed,
        "broken": comparison.broken,
        "verdict": comparison.verdict,
        "data": model.changed_signs or dict.fromkeys(("added", "removed", "relabelled")),
    }
    return rounded(line, _DECIMALS)


def verdict_in_words(comparison: Comparison) -> str:
    """Return a sentence that says whether B is better than A."""
    if comparison.verdict != "no difference":
        return f"B is {comparison.verdict} than A."
    if comparison.test.difference == 0:
        return "No difference. A and B have the same score."
    direction = "higher" if comparison.test.difference > 0 else "lower"
    return f"No difference. B scores {direction} than A, but chance could explain that."


def summary(model: ComparedModel) -> dict[str, list[str]]:
    """Return the lines that the terminal and the page both show, under their headings."""
    comparison = model.comparison
    a, b, test = comparison.a, comparison.b, comparison.test
    low, high = map(_points, test.interval)
    signs = counted(len(a.signs), f"{model.split} sign")
    dataset = model.dataset_name + (" (synthetic data)" if model.dataset.synthetic else "")
    lines = {
        HEADLINES[a.kind].title: [f"{a.score:.2%} for A, {b.score:.2%} for B".replace("%", " %")],
        "difference": [
            f"{_points(test.difference)} points (95 % interval {low} to {high}, "
            f"p = {test.p_value:.2g})"
        ],
        "scored on": [f"{signs} of {dataset}, in {counted(comparison.group_count, 'group')}"],
        "left out": _left_out(model),
        "signs": [f"{comparison.fixed:,} fixed, {comparison.broken:,} broken"],
        "false boxes": [],
        "classes": _moved_classes(comparison),
        "data": [_data_changes(model.changed_signs)],
        "parameters": _parameter_changes(model.changed_parameters),
    }
    if a.false_boxes is not None:
        lines["false boxes"] = [f"{a.false_boxes:,} for A, {b.false_boxes:,} for B"]
    return {heading: texts for heading, texts in lines.items() if texts}


def render_comparison(a: str, b: str, models: Sequence[ComparedModel]) -> str:
    """Render the page of a comparison. `a` and `b` are what the user called the two sources."""
    sections = [
        {
            "name": model.name,
            "comparison": model.comparison,
            "verdict": verdict_in_words(model.comparison),
            "summary": summary(model),
            "class_metric": "AP50" if model.comparison.a.kind == "system" else "recall",
            "fixed": _cards(model, "fixed"),
            "broken": _cards(model, "broken"),
        }
        for model in models
    ]
    return render_html("comparison.html.jinja", a=a, b=b, models=sections)


def _points(difference: float) -> str:
    return f"{100 * difference:+z.2f}"


def _left_out(model: ComparedModel) -> list[str]:
    lines = []
    if model.trained_signs:
        lines.append(f"{counted(model.trained_signs, 'sign')} in groups that A or B trained on")
    if model.unknown_classes:
        lines.append(f"classes that A or B lacks: {name_some(model.unknown_classes)}")
    return lines


def _moved_classes(comparison: Comparison) -> list[str]:
    moved = comparison.moved_classes()
    lines = [
        f"{one['label']}: {_points(one['difference'])} points on {counted(one['signs'], 'sign')}"
        for one in moved[:_CLASSES_IN_SUMMARY]
    ]
    if len(moved) > len(lines):
        lines.append(f"and {len(moved) - len(lines):,} more")
    return lines


def _data_changes(counts: dict[str, int] | None) -> str:
    if counts is None:
        return "not known, as the labels that A or B was trained with are not stored here"
    if not any(counts.values()):
        return "no change"
    added = counted(counts["added"], "sign")
    return f"{added} added, {counts['removed']:,} removed, {counts['relabelled']:,} relabelled"


def _parameter_changes(changes: dict[str, tuple[Any, Any]]) -> list[str]:
    lines = []
    for key, values in changes.items():
        before, after = (json.dumps(value, ensure_ascii=False) for value in values)
        lines.append(f"{key}: {before} -> {after}")
    return lines or ["no change"]


def _cards(model: ComparedModel, outcome: str) -> list[dict[str, Any]]:
    """Show the signs whose `outcome` is "fixed" or "broken", by class."""
    signs = model.comparison.signs.filter(outcome)
    if len(signs) > _MAX_CARDS:
        signs = signs.sample(_MAX_CARDS, seed=0)
    signs = signs.sort("label", "row")
    rows = signs["row"].to_numpy()
    sources = model.dataset.tables.signs()["source"].gather(rows)
    crops = model.dataset.crops(rows)
    return [
        sign | {"source": source, "picture": sign_picture(*crop)}
        for sign, source, crop in zip(signs.to_dicts(), sources, crops, strict=True)
    ]
