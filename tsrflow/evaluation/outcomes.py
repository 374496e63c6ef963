"""Say for each box of a system whether it was right, and what fixing some mistakes would gain.

A table of predictions has one row per labelled sign, with the detection that belongs to it, and
one row per detection that belongs to no sign. Detections are matched as for the mAP at 0.5, at any
score. The table's columns and the names of the outcomes are stored, so they cannot be renamed.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.ranking import Ranking, Scenes, Truth, match_scene
from tsrflow.evaluation.shortfall import ON_SIGN_IOU
from tsrflow.inference.recognition.system import Detections

CORRECT = "correct"
MISCLASSIFIED = "misclassified"  # the box fits a sign of another class
LOOSE = "loose"  # the box is on a sign, but does not fit it
MISSED = "missed"  # a sign with no box on it
FALSE = "false"  # a box on no sign, or a second box on one
IGNORED = "ignored"  # a box on an ignore region, which is neither right nor wrong

_FITTING_IOU = 0.5
_SCHEMA = pl.Schema(
    {
        "image_id": pl.String,
        "row": pl.Int64,  # the sign's row in `Dataset.boxes`
        "class_id": pl.Int64,  # the sign's label
        "predicted": pl.Int64,  # this, the corners and the score are the detection's
        **dict.fromkeys(CORNERS, pl.Float64),
        "score": pl.Float64,
        "outcome": pl.String,
    }
)


def prediction_table(
    scenes: Scenes, sign_rows: Sequence[np.ndarray], images: pl.DataFrame
) -> pl.DataFrame:
    """Give every sign and every detection an outcome.

    Args:
        scenes: The detections and the labelled signs of each of S scenes.
        sign_rows: For each scene, its signs' rows in `Dataset.boxes`.
        images: The S scenes' rows of a `SceneSet`, with their `image_id`, `group` and `side`.

    Returns:
        The table of predictions. Its column `correct` is null for an ignored box.
    """
    records = []
    for image_id, (found, truth), rows in zip(images["image_id"], scenes, sign_rows, strict=True):
        for detection, sign, outcome in _pair_up(found, truth):
            record: dict[str, Any] = {"image_id": image_id, "outcome": outcome}
            if sign is not None:
                record.update(row=int(rows[sign]), class_id=int(truth.class_ids[sign]))
            if detection is not None:
                record.update(zip(CORNERS, found.boxes[detection].tolist(), strict=True))
                record["predicted"] = int(found.class_ids[detection])
                record["score"] = float(found.scores[detection])
            records.append(record)
    is_correct = pl.when(pl.col("outcome") != IGNORED).then(pl.col("outcome") == CORRECT)
    table = pl.DataFrame(records, _SCHEMA).with_columns(correct=is_correct)
    splits = images.select("image_id", "group", "side")
    return table.join(splits, on="image_id", maintain_order="left")


def _pair_up(found: Detections, truth: Truth) -> Iterator[tuple[int | None, int | None, str]]:
    """Yield a detection's index, a sign's index and their outcome. Either index may be None."""
    matches = [
        match
        for class_id in np.unique(found.class_ids)
        for match in match_scene(found, truth, [class_id], _FITTING_IOU)
    ]
    is_free = ~truth.ignored
    is_free[[match.sign for match in matches if match.sign is not None]] = False
    overlaps = iou(found.boxes, truth.boxes)
    for match in sorted(matches, key=lambda one: (-found.scores[one.detection], one.detection)):
        if match.is_ignored:
            yield match.detection, None, IGNORED
            continue
        if match.sign is not None:
            yield match.detection, match.sign, CORRECT
            continue
        # To the metric this box is simply wrong. A sign under it that has no box tells why.
        free_overlaps = overlaps[match.detection] * is_free
        if free_overlaps.max(initial=0) < ON_SIGN_IOU:
            yield match.detection, None, FALSE
            continue
        sign = int(free_overlaps.argmax())
        is_free[sign] = False
        yield match.detection, sign, MISCLASSIFIED if free_overlaps[sign] >= _FITTING_IOU else LOOSE
    for sign in np.flatnonzero(is_free).tolist():
        yield None, sign, MISSED


def mean_average_precision(predictions: pl.DataFrame) -> float:
    """Return the mAP at 0.5 of a table of predictions that has at least one sign."""
    detections = predictions.drop_nulls(["predicted", "correct"])
    detections = detections.sort("score", descending=True, maintain_order=True)
    classes, scores, hits = (
        detections[key].to_numpy() for key in ("predicted", "score", "correct")
    )
    precisions = []
    for class_id, signs in (
        predictions["class_id"].drop_nulls().value_counts().sort("class_id").rows()
    ):
        chosen = classes == class_id
        in_one_scene = np.zeros(chosen.sum(), int)
        ranking = Ranking(scores[chosen], hits[chosen], in_one_scene, np.array([signs]))
        precisions.append(ranking.coco_precision() or 0.0)
    return float(np.mean(precisions))


def accuracy(predictions: pl.DataFrame) -> float:
    """Return the share of a classifier's predictions that are correct."""
    return float(predictions["correct"].to_numpy().mean())


def with_fixed(predictions: pl.DataFrame, is_fixed: pl.Series) -> pl.DataFrame:
    """Return the predictions of a model that gets the chosen rows right, and the rest as before.

    A chosen sign gets a correct and certain prediction. A chosen false box disappears.
    """
    fixed = predictions.filter(is_fixed).drop_nulls("class_id")
    fixed = fixed.with_columns(predicted="class_id", score=1.0, correct=True)
    return pl.concat([fixed, predictions.filter(~is_fixed)], how="vertical_relaxed")
