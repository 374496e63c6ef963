"""Score the four kinds of issue.

Each score is a logistic function of a few measurements. The weights are round numbers near those
that a logistic regression gave for faults that were planted as in benchmarks/review.py.

Each function returns some columns of `ISSUES`, with a row for every case, however unlikely.
"""

import numpy as np
import polars as pl

from tsrflow.datasets.tables import CORNERS
from tsrflow.review.candidates import TOUCHING_IOU, Origin
from tsrflow.review.issues import BAD_BOX, MISSING_BOX, NO_SIGN, SUGGESTED_CORNERS, WRONG_CLASS

_CONFIRMING_IOU = 0.6  # the detector confirms a label with a box that overlaps it this much
_PART_SHARE = 0.7  # a box that lies this far within a label shows a part of that label's sign
_LABEL = ("image_id", "row", *CORNERS, "class_id")
# Where the detector may not judge, the placement model's opinion stands in for it.
_DETECTOR_SCORE = pl.col("detector_score").fill_null(pl.col("fit").clip(0, 1))
_SUGGESTED_BOX = [
    pl.col("box").arr.get(index).alias(corner) for index, corner in enumerate(SUGGESTED_CORNERS)
]


def wrong_classes(signs: pl.DataFrame, judged: pl.DataFrame) -> pl.DataFrame:
    """Score each of `Evidence.signs` that has been judged, given the table of `judge_classes`."""
    return signs.select(
        *_LABEL,
        **dict(zip(SUGGESTED_CORNERS, CORNERS, strict=True)),
        suggested_class_id=judged["other_class_id"],
        score=judged["score"],
        kind=pl.lit(WRONG_CLASS),
    ).drop_nulls("score")


def missing_boxes(fitted: pl.DataFrame, images: pl.DataFrame) -> pl.DataFrame:
    """Score each of the `FITTED` boxes that belongs to no label, given `Evidence.images`."""
    unlabelled = fitted.filter(pl.col("overlap") < 2 * TOUCHING_IOU, pl.col("inside") < _PART_SHARE)
    logit = (
        2 * _DETECTOR_SCORE + 5 * pl.col("class_output") + 4 * pl.col("fit") + 5 * pl.col("touch")
    )
    return unlabelled.select(
        images["image_id"].gather(unlabelled["scene"]),
        *_SUGGESTED_BOX,
        suggested_class_id="class_id",
        score=_logistic(logit - 10),
        kind=pl.lit(MISSING_BOX),
    )


def bad_boxes(labels: pl.DataFrame, fitted: pl.DataFrame) -> pl.DataFrame:
    """Score each label that one of the `FITTED` boxes might replace, given `measure_labels`."""
    replacements = fitted.filter(
        (pl.col("overlap") >= 2 * TOUCHING_IOU) | (pl.col("inside") >= _PART_SHARE)
    )
    pairs = labels.join(replacements.drop("class_id"), on="row", maintain_order="left")
    logit = (
        8 * (pl.col("fit") - pl.col("label_fit"))
        + 2 * (_DETECTOR_SCORE - pl.col("confirmation"))
        + 2 * pl.col("class_output")
        - 6 * pl.col("overlap").clip(lower_bound=0.4)
    )
    return pairs.select(
        *_LABEL,
        *_SUGGESTED_BOX,
        suggested_class_id="class_id",
        score=_logistic(logit - 2),
        kind=pl.lit(BAD_BOX),
    )


def empty_boxes(labels: pl.DataFrame) -> pl.DataFrame:
    """Score each label in a scene, given `measure_labels`."""
    logit = 6 * pl.col("label_touch") + 4 * pl.col("likeness") + 4 * pl.col("response")
    return labels.select(*_LABEL, score=_logistic(4 - logit), kind=pl.lit(NO_SIGN))


def empty_crops(signs: pl.DataFrame, outputs: np.ndarray) -> pl.DataFrame:
    """Score each of `Evidence.signs` in a set of crops, given `ClassModel.outputs`."""
    logit = 20 * (0.15 - pl.lit(_likeness(outputs)))
    return signs.select(*_LABEL, score=_logistic(logit), kind=pl.lit(NO_SIGN))


def measure_labels(signs: pl.DataFrame, found: pl.DataFrame, outputs: np.ndarray) -> pl.DataFrame:
    """Gather what speaks for each label in a scene.

    Args:
        signs: `Evidence.signs`.
        found: `PlacementModel.found`.
        outputs: `ClassModel.outputs`.

    Returns:
        The labels with their `label_fit` and `label_touch`, their `likeness` to any class, and the
        best score of a proposal that fits them (`confirmation`) or touches them (`response`).
    """
    is_label = pl.col("origin") == Origin.LABEL
    measures = found.group_by("row").agg(
        label_fit=pl.col("fit").filter(is_label).first(),
        label_touch=pl.col("touch").filter(is_label).first(),
        confirmation=_DETECTOR_SCORE.filter(pl.col("overlap") >= _CONFIRMING_IOU).max(),
        response=_DETECTOR_SCORE.filter(pl.col("overlap") >= TOUCHING_IOU).max(),
    )
    labels = signs.select(*_LABEL, likeness=_likeness(outputs))
    return labels.join(measures, on="row", maintain_order="left")


def _likeness(outputs: np.ndarray) -> np.ndarray:
    """Return each sign's highest output (N,), as a share of what is usual in the data set."""
    highest = outputs.max(axis=1)
    return highest / max(float(np.median(highest)), 1e-6)


def _logistic(logit: pl.Expr) -> pl.Expr:
    return 1 / (1 + (-logit.cast(pl.Float64)).exp())
