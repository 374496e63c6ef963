"""Score any model on any labelled data set whose classes have been paired with its own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.process.progress import progress
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.classification import classify_signs
from tsrflow.evaluation.detection import COCO_IOUS, COCO_MAX_DETECTIONS, mean_of_known
from tsrflow.evaluation.ranking import Truth, rank
from tsrflow.inference.classes.mapping import Match
from tsrflow.inference.loading.folders import kind_of, load_classifier
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.system import Detections
from tsrflow.inference.recognizer import Recognizer

# True for a sign whose box is its whole image, as in a folder of crops with no labels file.
_FILLS_ITS_IMAGE = pl.all_horizontal(
    pl.col("x1") == 0,
    pl.col("y1") == 0,
    pl.col("x2") == pl.col("width"),
    pl.col("y2") == pl.col("height"),
)


class Scores(NamedTuple):
    """The metrics of a whole data set, and those of each `Match` of classes, in order."""

    overall: dict[str, Any]
    per_match: list[dict[str, Any]]


def score_crops(
    recognizer: Recognizer,
    model: Path,
    dataset: Dataset,
    signs: pl.DataFrame,
    matches: Sequence[Match],
) -> Scores:
    """Measure a model's accuracy on labelled signs. It may predict any of its classes.

    Each sign is classified in its labelled box, so a classifier gets the accuracy that the pipeline
    gives it. Where a crop has no box of its own, a system looks for the sign as `classify` does.

    Args:
        recognizer: The model.
        model: Its folder.
        dataset: The data set.
        signs: Rows of `dataset.tables.signs()`, each with its `row` and the index of its `match`.
        matches: The groups of classes that count as the same.
    """
    classifier = classifier_in(model)
    rows = signs["row"].to_numpy()
    match_ids = signs["match"].to_numpy()
    needs_search = signs.select(_FILLS_ITS_IMAGE).to_series().to_numpy() & (
        kind_of(model) == "system"
    )

    predicted = np.empty(len(signs), int)
    shapes = [_shared_shape(classifier, match) for match in matches]
    predicted[~needs_search] = classify_signs(
        classifier, dataset, rows[~needs_search], [shapes[i] for i in match_ids[~needs_search]]
    )
    searched = np.flatnonzero(needs_search)
    with progress("Classifying", len(searched)) as advance:
        for index, (pixels, _) in zip(searched, dataset.crops(rows[searched]), strict=True):
            predicted[index] = recognizer.classify(pixels).class_id
            advance(1)

    pairs = zip(predicted.tolist(), match_ids, strict=True)
    is_correct = np.array([answer in matches[match_id].in_model for answer, match_id in pairs])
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


def classifier_in(model: Path) -> CropClassifier:
    """Open a classifier's folder, or the classifier within a system's."""
    return load_classifier(
        part_folder(model, "classifier") if kind_of(model) == "system" else model
    )


def _shared_shape(classifier: CropClassifier, match: Match) -> str | None:
    shapes = {classifier.labels[class_id].shape for class_id in match.in_model}
    return shapes.pop() if len(shapes) == 1 else None


def score_scenes(
    recognizer: Recognizer,
    images: SceneSet,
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
        images: The scenes.
        signs: Their rows of the data set's boxes, each with the index of its `match`.
        matches: The groups of classes that count as the same.
        min_score: The threshold for precision and recall. The mAP uses all detections.
        min_size: As in `Recognizer.detect`.
    """
    scenes = _detect_in_scenes(recognizer, images, signs, matches, min_size)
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
    images: SceneSet,
    signs: pl.DataFrame,
    matches: Sequence[Match],
    min_size: int | None,
) -> list[tuple[Detections, Truth]]:
    """Return each scene's detections and labels, both with their match's index as the class id."""
    match_of = {class_id: i for i, match in enumerate(matches) for class_id in match.in_model}
    signs_by_image = signs.partition_by("image_id", as_dict=True)
    scenes = []
    with progress("Detecting", len(images)) as advance:
        for image_id, scene in zip(images.images["image_id"], images, strict=True):
            found = recognizer.detect(
                scene.pixels, min_score=0, min_size=min_size, classes=match_of
            )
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
                regions=scene.regions,
            )
            scenes.append((detections, truth))
            advance(1)
    return scenes


def _precision_recall(hits: int, detections: int, signs: int) -> dict[str, Any]:
    return {
        "precision": float(hits / max(detections, 1)),
        "recall": float(hits / signs) if signs else None,
    }
