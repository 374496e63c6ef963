"""Score the four kinds of issue.

Each score is a logistic function of a few measurements. The weights are round numbers near those
that a logistic regression gave for faults that were planted as in benchmarks/review.py.

Each function returns some columns of `ISSUES`, with a row for every case, however unlikely.
"""

import numpy as np
import polars as pl

from tsrflow.datasets.tables import CORNERS
from tsrflow.review.candidates import TOUCHING_IOU, Origin
from tsrflow.review.evidence import Evidence
from tsrflow.review.fitting import IS_UNLABELLED
from tsrflow.review.issues import BAD_BOX, MISSING_BOX, NO_SIGN, SUGGESTED_CORNERS, WRONG_CLASS
from tsrflow.review.placement import DETECTOR_SCORE

_CONFIRMING_IOU = 0.6  # the detector confirms a label with a box that overlaps it this much
# A scene with no label is a surprise if the share of such scenes is below the first of these. The
# surprise grows until the share is down to the second.
_USUAL_EMPTY_SHARE = 0.3
_RARE_EMPTY_SHARE = 0.04
_LABEL = ("image_id", "row", *CORNERS, "class_id")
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


def missing_boxes(fitted: pl.DataFrame, evidence: Evidence) -> pl.DataFrame:
    """Score each of the `FITTED` boxes that belongs to no label."""
    images = evidence.images
    unlabelled = fitted.filter(IS_UNLABELLED)
    logit = (
        2.5 * DETECTOR_SCORE
        + 6 * pl.col("class_output")
        + 4 * pl.col("labelled_share")
        + 3 * pl.col("touch")
        + pl.col("fit")
    )
    # Where nearly every scene has a label, one without has probably lost it. That speaks for its
    # best box.
    labelled_scenes = evidence.signs["scene"].unique()
    empty_share = max(1 - len(labelled_scenes) / len(images), _RARE_EMPTY_SHARE)
    surprise = max(np.log(_USUAL_EMPTY_SHARE / empty_share), 0)
    is_empty = ~pl.col("scene").is_in(labelled_scenes.implode())
    is_best = logit == logit.max().over("scene")
    logit += pl.when(is_empty & is_best).then(surprise).otherwise(0)
    return unlabelled.select(
        images["image_id"].gather(unlabelled["scene"]),
        *_SUGGESTED_BOX,
        suggested_class_id="class_id",
        score=_logistic(logit - 10.2),
        kind=pl.lit(MISSING_BOX),
    )


def bad_boxes(labels: pl.DataFrame, fitted: pl.DataFrame) -> pl.DataFrame:
    """Score each label that one of the `FITTED` boxes might replace, given `measure_labels`.

    The further column `confirms_class` says whether that box shows the label's class.
    """
    replacements = fitted.filter(~IS_UNLABELLED)
    pairs = labels.join(
        replacements.rename({"class_id": "fitted_class_id"}), on="row", maintain_order="left"
    )
    logit = (
        6 * pl.col("fit")
        - 8 * pl.col("label_fit")
        + 2 * DETECTOR_SCORE
        - 3 * pl.col("confirmation")
        + 2 * pl.col("class_output")
        - 9 * pl.col("overlap").clip(lower_bound=0.4)
    )
    return pairs.select(
        *_LABEL,
        *_SUGGESTED_BOX,
        suggested_class_id="class_id",
        score=_logistic(logit + 1),
        confirms_class=pl.col("fitted_class_id") == pl.col("class_id"),
        kind=pl.lit(BAD_BOX),
    )


def empty_boxes(labels: pl.DataFrame) -> pl.DataFrame:
    """Score each label in a scene, given `measure_labels`."""
    logit = (
        7 * pl.col("label_fit")
        + 4 * pl.col("label_touch")
        + 3 * pl.col("likeness")
        + 4 * pl.col("response")
    )
    # Faint signs are far more common than boxes on nothing, so this starts low.
    return labels.select(*_LABEL, score=_logistic(3.3 - logit), kind=pl.lit(NO_SIGN))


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
        confirmation=DETECTOR_SCORE.filter(pl.col("overlap") >= _CONFIRMING_IOU).max(),
        response=DETECTOR_SCORE.filter(pl.col("overlap") >= TOUCHING_IOU).max(),
    )
    labels = signs.select(*_LABEL, likeness=_likeness(outputs))
    return labels.join(measures, on="row", maintain_order="left")


def _likeness(outputs: np.ndarray) -> np.ndarray:
    """Return each sign's highest output (N,), as a share of what is usual in the data set."""
    highest = outputs.max(axis=1)
    return highest / max(float(np.median(highest)), 1e-6)


def _logistic(logit: pl.Expr) -> pl.Expr:
    return 1 / (1 + (-logit.cast(pl.Float64)).exp())
