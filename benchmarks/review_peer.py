"""Let cleanlab rank a data set's labels, from the very predictions that the review has made."""

from typing import Any

import numpy as np
import polars as pl
from cleanlab.object_detection.rank import compute_badloc_box_scores, compute_overlooked_box_scores
from cleanlab.rank import get_label_quality_scores
from scipy.special import softmax

from tsrflow.datasets.tables import CORNERS
from tsrflow.review.candidates import SAME_SIGN_IOU, Origin
from tsrflow.review.evidence import Evidence
from tsrflow.review.finder import Predictions
from tsrflow.review.issues import BAD_BOX, MISSING_BOX, SUGGESTED_CORNERS, WRONG_CLASS

_LOGIT_SCALE = 8  # turns the class model's outputs, which lie near 0 or 1, into logits
# ObjectLab ignores predictions below a threshold. The last of each is its default.
_OVERLOOKED_THRESHOLDS = (0.1, 0.3, 0.5, 0.7, 0.95)
_BADLOC_THRESHOLDS = (0.1, 0.5)


def flags_by_method(evidence: Evidence, predictions: Predictions) -> dict[str, pl.DataFrame]:
    """Return, for each way to use cleanlab, its flags of one kind with the most likely first."""
    signs = evidence.signs
    probabilities = softmax(_LOGIT_SCALE * predictions.classes.outputs.astype(float), axis=1)
    flags = {}
    for method in ("self_confidence", "normalized_margin"):
        quality = get_label_quality_scores(
            signs["class_id"].to_numpy(), probabilities, method=method
        )
        flags[method] = _worst_first(signs, quality, WRONG_CLASS)

    signs = signs.sort("scene", maintain_order=True)
    boxes = _predicted_boxes(evidence, predictions)
    inputs = _objectlab_inputs(evidence, signs, boxes)
    for threshold in _BADLOC_THRESHOLDS:
        scores = compute_badloc_box_scores(**inputs, low_probability_threshold=threshold)
        flags[f"badloc_{threshold}"] = _worst_first(signs, np.concatenate(scores), BAD_BOX)
    # This threshold only drops predictions, so one call serves all of its values.
    scores = compute_overlooked_box_scores(**inputs, high_probability_threshold=0)
    overlooked = _worst_first(boxes, np.concatenate(scores), MISSING_BOX)
    for threshold in _OVERLOOKED_THRESHOLDS:
        flags[f"overlooked_{threshold}"] = overlooked.filter(pl.col("confidence") >= threshold)
    return flags


def _worst_first(table: pl.DataFrame, quality: np.ndarray, kind: str) -> pl.DataFrame:
    table = table.with_columns(quality=quality, kind=pl.lit(kind))
    return table.drop_nans("quality").sort("quality", maintain_order=True)


def _predicted_boxes(evidence: Evidence, predictions: Predictions) -> pl.DataFrame:
    """Return the boxes that the review has fitted, and the detector's on the other labels.

    Each has its out-of-fold class. Its confidence is the mean of the detector's score and the
    output for that class, so that cleanlab also gets the boxes that the detector hardly sees.
    """
    assert predictions.found is not None and predictions.fitted is not None
    outputs = predictions.classes.outputs
    on_labels = predictions.found.filter(
        pl.col("origin") == Origin.PROPOSAL, pl.col("overlap") >= SAME_SIGN_IOU
    )
    rows = on_labels["row"].to_numpy()
    on_labels = on_labels.with_columns(
        class_id=outputs[rows].argmax(axis=1), class_output=outputs[rows].max(axis=1)
    )
    columns = ["scene", "box", "class_id", "class_output", "detector_score"]
    boxes = pl.concat([on_labels[columns], predictions.fitted[columns]], how="vertical_relaxed")
    boxes = boxes.with_columns(
        evidence.images["image_id"].gather(boxes["scene"]),
        *(pl.col("box").arr.get(i).alias(name) for i, name in enumerate(SUGGESTED_CORNERS)),
        confidence=pl.mean_horizontal("detector_score", "class_output").clip(0, 0.999),
    )
    return boxes.sort("scene", "class_id", maintain_order=True)  # the order of ObjectLab's scores


def _objectlab_inputs(
    evidence: Evidence, signs: pl.DataFrame, boxes: pl.DataFrame
) -> dict[str, list[Any]]:
    """Return the labels and the predictions of each scene, given both sorted by scene."""

    def per_scene(table: pl.DataFrame, *columns: str) -> list[np.ndarray]:
        starts = np.searchsorted(table["scene"].to_numpy(), np.arange(1, len(evidence.images)))
        return np.split(table.select(columns).to_numpy().astype(float), starts)

    labels = [
        {"bboxes": rows[:, :4], "labels": rows[:, 4].astype(int)}
        for rows in per_scene(signs, *CORNERS, "class_id")
    ]
    predicted = []
    for rows in per_scene(boxes, *SUGGESTED_CORNERS, "confidence", "class_id"):
        by_class = np.empty(len(evidence.dataset.labels), object)
        for class_id in range(len(by_class)):
            by_class[class_id] = rows[rows[:, 5] == class_id, :5]
        predicted.append(by_class)
    return {"labels": labels, "predictions": predicted}
