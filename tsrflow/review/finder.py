"""Rank the likely faults of a data set's labels."""

import polars as pl

from tsrflow.core.errors import counted, name_some
from tsrflow.review import scoring
from tsrflow.review.class_doubts import describe_doubt, find_class_doubts
from tsrflow.review.classes import ClassModel, judge_classes, typical_rows
from tsrflow.review.evidence import Evidence
from tsrflow.review.fitting import fit_boxes
from tsrflow.review.issues import ISSUES, WRONG_CLASS
from tsrflow.review.placement import PlacementModel
from tsrflow.review.results import Review

MIN_GROUPS = 10  # with signs in them; fewer leave too little to learn from
MIN_SCORE = 0.03  # a less likely issue is not listed
LIKELY_SCORE = 0.5
_SCORE_DIGITS = 4


def find_issues(evidence: Evidence) -> Review:
    """Find the wrong classes, missing boxes, bad boxes and boxes with no sign."""
    signs = evidence.signs
    group_count = signs["place"].n_unique()
    if group_count < MIN_GROUPS:
        return _too_small(
            f"it has {counted(len(signs), 'sign')} in {counted(group_count, 'group')} of similar "
            f"images, and a review needs at least {MIN_GROUPS} groups"
        )
    classes = ClassModel(evidence)
    judged = judge_classes(signs, classes)
    if evidence.boxes is None and judged["score"].is_null().all():
        return _too_small("none of its classes has signs in three or more groups of similar images")

    cases = [scoring.wrong_classes(signs, judged)]
    if evidence.boxes is None:
        empty = scoring.empty_crops(signs, classes.outputs)
        cases.append(empty.filter(judged["score"].is_not_null()))
    else:
        placement = PlacementModel(evidence, evidence.boxes)
        fitted = fit_boxes(evidence, placement, classes)
        labels = scoring.measure_labels(signs, placement.found, classes.outputs)
        cases.append(scoring.missing_boxes(fitted, evidence.images))
        cases.append(scoring.bad_boxes(labels, fitted))
        cases.append(scoring.empty_boxes(labels))

    doubts = find_class_doubts(evidence, classes, judged)
    notes = [describe_doubt(doubt, evidence.dataset) for doubt in doubts]
    notes += _limits(evidence, judged)
    return Review(_ranked(cases, evidence), typical_rows(signs, classes), doubts, notes)


def _too_small(reason: str) -> Review:
    return Review(notes=[f"The data set is too small to judge: {reason}."], is_too_small=True)


def _ranked(cases: list[pl.DataFrame], evidence: Evidence) -> pl.DataFrame:
    """Keep the cases that are worth a look, at most one per label, and sort them into `ISSUES`."""
    table = pl.concat(cases, how="diagonal_relaxed").filter(pl.col("score") >= MIN_SCORE)
    table = table.join(evidence.images, on="image_id", maintain_order="left")
    # What a box shows says little about its class if the box is likely to be at fault itself.
    is_box_fault = (pl.col("kind") != WRONG_CLASS) & (pl.col("score") >= LIKELY_SCORE)
    table = table.sort(is_box_fault, "score", descending=True, maintain_order=True)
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
            f"The classifier was trained on the groups of {counted(seen_signs, 'sign')}, so these "
            "were judged by gradients and colours alone."
        )
    seen_scenes = len(evidence.images.filter(detector=len(evidence.detectors)))
    if evidence.boxes and seen_scenes:
        notes.append(
            f"The detector was trained on the groups of {counted(seen_scenes, 'scene')}. There it "
            "only showed where to look, so it may have overlooked a missing box."
        )
    return notes
