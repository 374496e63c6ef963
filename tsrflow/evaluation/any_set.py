"""Score any model on any labelled data set, from what `detect` and `classify` report."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.process.progress import progress
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.detection import COCO_IOUS, COCO_MAX_DETECTIONS, mean_of_known
from tsrflow.evaluation.ranking import Truth, rank
from tsrflow.inference.classes.mapping import Match
from tsrflow.inference.recognition.system import Detections
from tsrflow.inference.recognizer import Recognizer


class Scores(NamedTuple):
    """The metrics of a whole data set, and those of each `Match` of classes, in order."""

    overall: dict[str, Any]
    per_match: list[dict[str, Any]]


def score_crops(
    recognizer: Recognizer, dataset: Dataset, signs: pl.DataFrame, matches: Sequence[Match]
) -> Scores:
    """Measure the accuracy of `classify` on labelled signs. It may predict any of its classes.

    Args:
        recognizer: The model.
        dataset: The data set.
        signs: Rows of `dataset.boxes`, each with its `row` there and the index of its `match`.
        matches: The groups of classes that count as the same.
    """
    is_correct = np.zeros(len(signs), bool)
    match_ids = signs["match"].to_numpy()
    with progress("Classifying", len(signs)) as advance:
        for index, (pixels, _) in enumerate(dataset.crops(signs["row"].to_numpy())):
            predicted = recognizer.classify(pixels).class_id
            is_correct[index] = predicted in matches[match_ids[index]].in_model
            advance(1)
    overall = {
        "images": signs["image_id"].n_unique(),
        "boxes": len(signs),
        "accuracy": mean_of_known(is_correct),
    }
    per_match = [
        {"accuracy": mean_of_known(is_correct[match_ids == match_id])}
        for match_id in range(len(matches))
    ]
    return Scores(overall, per_match)


def score_scenes(
    recognizer: Recognizer,
    dataset: Dataset,
    signs: pl.DataFrame,
    matches: Sequence[Match],
    *,
    min_score: float,
    min_size: int | None,
) -> Scores:
    """Measure COCO's mAP, and precision and recall at IoU 0.5, of `detect` on labelled scenes.

    Detections of a class with no match are ignored, because the data set does not label such signs.

    Args:
        recognizer: The model, which must be a system.
        dataset: The data set.
        signs: Rows of `dataset.boxes`, each with the index of its `match`.
        matches: The groups of classes that count as the same.
        min_score: The threshold for precision and recall. The mAP uses all detections.
        min_size: As in `Recognizer.detect`.
    """
    scenes = _detect_in_scenes(recognizer, dataset, signs, matches, min_size)
    per_match = []
    total_counts = np.zeros(3, int)
    for match_id in range(len(matches)):
        rankings = [rank(scenes, [match_id], min_iou, COCO_MAX_DETECTIONS) for min_iou in COCO_IOUS]
        at_iou_50 = rankings[0]
        is_hit = at_iou_50.hits[at_iou_50.scores >= min_score]
        counts = np.array([is_hit.sum(), len(is_hit), at_iou_50.signs.sum()], int)
        total_counts += counts
        ap_per_iou = [ranking.coco_precision() for ranking in rankings]
        per_match.append(
            {**_precision_recall(*counts), "ap50": ap_per_iou[0], "ap": mean_of_known(ap_per_iou)}
        )
    overall = {
        "images": len(scenes),
        "boxes": len(signs),
        **_precision_recall(*total_counts),
        "map50": mean_of_known([scores["ap50"] for scores in per_match]),
        "map": mean_of_known([scores["ap"] for scores in per_match]),
        "min_score": min_score,
    }
    return Scores(overall, per_match)


def _detect_in_scenes(
    recognizer: Recognizer,
    dataset: Dataset,
    signs: pl.DataFrame,
    matches: Sequence[Match],
    min_size: int | None,
) -> list[tuple[Detections, Truth]]:
    """Return each scene's detections and labels, both with their match's index as the class id."""
    match_of = {class_id: i for i, match in enumerate(matches) for class_id in match.in_model}
    signs_by_image = signs.partition_by("image_id", as_dict=True)
    images = dataset.images
    scenes = []
    with progress("Detecting", len(images)) as advance:
        for image_id, pixels in zip(images["image_id"], dataset.scenes(images), strict=True):
            found = recognizer.detect(pixels, min_score=0, min_size=min_size, classes=match_of)
            detections = Detections(
                boxes=np.reshape([sign.box for sign in found], (-1, 4)),
                class_ids=np.array([match_of[sign.class_id] for sign in found], int),
                scores=np.array([sign.score for sign in found]),
            )
            labelled = signs_by_image.get((image_id,), signs.clear())
            truth = Truth(
                boxes=labelled.select(CORNERS).to_numpy(),
                class_ids=labelled["match"].to_numpy(),
                ignored=np.zeros(len(labelled), bool),
            )
            scenes.append((detections, truth))
            advance(1)
    return scenes


def _precision_recall(hits: int, detections: int, signs: int) -> dict[str, Any]:
    return {
        "precision": float(hits / max(detections, 1)),
        "recall": float(hits / signs) if signs else None,
    }
