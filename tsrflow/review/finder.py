"""Rank the likely faults of a data set's labels."""

from dataclasses import dataclass

import polars as pl

from tsrflow.core.errors import counted, name_some
from tsrflow.review import scoring
from tsrflow.review.class_doubts import describe_doubt, find_class_doubts
from tsrflow.review.classes import ClassModel, judge_classes, typical_rows
from tsrflow.review.evidence import Evidence
from tsrflow.review.fitting import fit_boxes
from tsrflow.review.issues import ISSUES
from tsrflow.review.placement import PlacementModel
from tsrflow.review.results import Review

# Fewer signs, or fewer groups with signs in them, leave too little to learn from.
_MIN_SIGNS = 20
_MIN_GROUPS = 3
MIN_SCORE = 0.03  # a less likely issue is not listed
LIKELY_SCORE = 0.5
_SCORE_DIGITS = 4


@dataclass(frozen=True)
class Predictions:
    """What the models that were fitted to a data set say of it, out of fold.

    Attributes:
        classes: The model of its classes.
        found: `PlacementModel.found`, or None for a set of crops.
        fitted: The table of `fit_boxes`, or None for a set of crops.
    """

    classes: ClassModel
    found: pl.DataFrame | None = None
    fitted: pl.DataFrame | None = None


def find_issues(evidence: Evidence) -> Review:
    """Find the wrong classes, missing boxes, bad boxes and boxes with no sign."""
    group_count = evidence.signs["place"].n_unique()
    if len(evidence.signs) < _MIN_SIGNS or group_count < _MIN_GROUPS:
        return _too_small(
            f"it has {counted(len(evidence.signs), 'sign')} in {counted(group_count, 'group')} of "
            f"similar images, and a review needs at least {_MIN_SIGNS} in {_MIN_GROUPS} groups"
        )
    return rank_issues(evidence, predict(evidence))


def predict(evidence: Evidence) -> Predictions:
    """Learn the data set's classes and boxes from its own labels."""
    classes = ClassModel(evidence)
    if evidence.boxes is None:
        return Predictions(classes)
    placement = PlacementModel(evidence, evidence.boxes)
    return Predictions(classes, placement.found, fit_boxes(evidence, placement, classes))


def rank_issues(evidence: Evidence, predictions: Predictions) -> Review:
    """Compare the labels with the predictions."""
    signs = evidence.signs
    classes = predictions.classes
    judged = judge_classes(signs, classes)
    is_judged = judged["score"].is_not_null()
    cases = [scoring.wrong_classes(signs, judged)]
    if predictions.found is not None and predictions.fitted is not None:
        labels = scoring.measure_labels(signs, predictions.found, classes.outputs)
        cases.append(scoring.missing_boxes(predictions.fitted, evidence))
        cases.append(scoring.bad_boxes(labels, predictions.fitted))
        cases.append(scoring.empty_boxes(labels))
    elif is_judged.any():
        cases.append(scoring.empty_crops(signs, classes.outputs).filter(is_judged))
    else:
        return _too_small("none of its classes has signs in three or more groups of similar images")

    doubts = find_class_doubts(evidence, classes, judged)
    notes = [describe_doubt(doubt, evidence.dataset) for doubt in doubts]
    notes += _limits(evidence, judged)
    return Review(_ranked(cases, evidence), typical_rows(signs, classes), doubts, notes)


def _too_small(reason: str) -> Review:
    return Review(notes=[f"The data set is too small to judge: {reason}."], is_too_small=True)


def _ranked(cases: list[pl.DataFrame], evidence: Evidence) -> pl.DataFrame:
    """Keep the cases that are worth a look, at most one per label, and sort them into `ISSUES`."""
    columns = pl.DataFrame(schema={"confirms_class": pl.Boolean})  # which crops lack
    table = pl.concat([*cases, columns], how="diagonal_relaxed")
    table = table.filter(pl.col("score") >= MIN_SCORE)
    table = table.join(evidence.images, on="image_id", maintain_order="left")
    # A bad box can make a right class look wrong. The fitted box tells which of the two it is.
    confirms_class = pl.col("confirms_class")
    weight = pl.when(confirms_class).then(2).when(~confirms_class).then(0.5).otherwise(1)
    table = table.sort(weight * pl.col("score"), descending=True, maintain_order=True)
    table = table.filter(pl.col("row").is_null() | pl.col("row").is_first_distinct())
    table = table.sort("score", descending=True, maintain_order=True)
    table = table.with_columns(pl.col("score").round(_SCORE_DIGITS))
    return table.select(ISSUES.names()).cast(ISSUES)


def _limits(evidence: Evidence, judged: pl.DataFrame) -> list[str]:
    """Return a sentence on each thing that could not be judged, or not as well as usual."""
    notes = []
    unjudged = judged.filter(pl.col("score").is_null())
    if len(unjudged):
        labels = evidence.dataset.labels
        names = [labels[class_id].name for class_id in unjudged["class_id"].unique().sort()]
        notes.append(
            f"The class of {counted(len(unjudged), 'sign')} was not judged, because too few other "
            f"groups of images show it: {name_some(names)}."
        )
    seen_signs = len(evidence.signs.filter(classifier=len(evidence.classifiers)))
    if seen_signs:
        notes.append(
            f"Every classifier was trained on the groups of {counted(seen_signs, 'sign')}, so "
            "these were judged by gradients and colours alone."
        )
    seen_scenes = len(evidence.images.filter(pl.col("detectors").list.len() == 0))
    if evidence.boxes and seen_scenes:
        notes.append(
            f"Every detector was trained on the groups of {counted(seen_scenes, 'scene')}. "
            "There it only showed where to look, so it may have overlooked a missing box."
        )
    return notes
