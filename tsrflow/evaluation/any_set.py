"""Any model's scores on any labelled set, from just what `detect` and `classify` would say."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.process.progress import progress
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.class_matching import Match
from tsrflow.evaluation.detection import COCO_IOUS, COCO_MAX_DETECTIONS, mean_of_known
from tsrflow.evaluation.ranking import Truth, rank
from tsrflow.inference.recognition.system import Detections
from tsrflow.inference.recognizer import Recognizer

Scores = tuple[dict[str, Any], list[dict[str, Any]]]  # over all, and of each match


def score_crops(
    recognizer: Recognizer, dataset: Dataset, signs: pl.DataFrame, matches: Sequence[Match]
) -> Scores:
    """`signs` are rows of `dataset.boxes`, with their `row` and `match`. Any class may be named."""
    is_right = []
    with progress("Classifying", len(signs)) as advance:
        crops = dataset.crops(signs["row"].to_numpy())
        for (pixels, _), match in zip(crops, signs["match"], strict=True):
            is_right.append(recognizer.classify(pixels).class_id in matches[match].in_model)
            advance(1)
    right, owners = np.array(is_right), signs["match"].to_numpy()
    classes = [{"accuracy": mean_of_known(right[owners == match])} for match in range(len(matches))]
    return {
        "images": signs["image_id"].n_unique(),
        "boxes": len(signs),
        "accuracy": mean_of_known(right),
    }, classes


def score_scenes(
    recognizer: Recognizer,
    dataset: Dataset,
    signs: pl.DataFrame,
    matches: Sequence[Match],
    min_score: float,
    min_size: int | None,
) -> Scores:
    """Detections of a class with no match are left out, as the set does not label such signs."""
    match_of = {class_id: i for i, match in enumerate(matches) for class_id in match.in_model}
    by_image, scenes = signs.partition_by("image_id", as_dict=True), []
    with progress("Detecting", len(dataset.images)) as advance:
        for image, pixels in zip(
            dataset.images["image_id"], dataset.scenes(dataset.images), strict=True
        ):
            found = recognizer.detect(pixels, min_score=0, min_size=min_size, classes=match_of)
            rows = np.reshape([(*s.box, match_of[s.class_id], s.score) for s in found], (-1, 6))
            own = by_image.get((image,), signs.clear())
            truth = (
                own.select(CORNERS).to_numpy(),
                own["match"].to_numpy(),
                np.zeros(len(own), bool),
            )
            scenes.append(
                (Detections(rows[:, :4], rows[:, 4].astype(int), rows[:, 5]), Truth(*truth))
            )
            advance(1)
    classes, counts = [], np.zeros(3, int)
    for match in range(len(matches)):
        rankings = [rank(scenes, [match], least, COCO_MAX_DETECTIONS) for least in COCO_IOUS]
        kept = rankings[0].hits[rankings[0].scores >= min_score]
        counts += (own_counts := np.array([kept.sum(), len(kept), rankings[0].signs.sum()], int))
        areas = [ranking.coco_precision() for ranking in rankings]
        classes.append(_shares(*own_counts) | {"ap50": areas[0], "ap": mean_of_known(areas)})
    means = {f"m{key}": mean_of_known([one[key] for one in classes]) for key in ("ap50", "ap")}
    totals = {"images": len(scenes), "boxes": len(signs), **_shares(*counts), **means}
    return totals | {"min_score": min_score}, classes


def _shares(hits: int, found: int, signs: int) -> dict[str, Any]:
    return {
        "precision": float(hits / max(found, 1)),
        "recall": float(hits / signs) if signs else None,
    }
