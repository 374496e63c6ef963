"""The report's galleries of signs: mistakes, labels that are likely wrong, and attention maps.

A table of `predictions` is a classifier's predictions.parquet, with one row per validation or test
sign. A card holds what the page shows of one sign.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import polars as pl

from tsrflow.core.imaging.preprocess import cut_square, preprocess
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.datasets.store import Dataset
from tsrflow.report.figures import picture

Card = dict[str, Any]
_CARD_PIXELS = 72
_MAX_CARDS = 16
# GTSRB's test images have no tracks, so without this limit one sign's frames would fill the row.
_MAX_CARDS_PER_CONFUSION = 2
# A label is suspect only if the classifiers' mean probability for another class is above this.
_CONFIDENT = 0.8
# A dark crop is brightened by at most this factor.
_MAX_GAIN = 5


def worst_mistakes(dataset: Dataset, predictions: pl.DataFrame, labels: LabelSet) -> list[Card]:
    """Show the most confident wrong predictions, at most one per group."""
    names = [*(label.name for label in labels), NO_KNOWN_SIGN]
    mistakes = (
        predictions.filter(pl.col("predicted") != pl.col("class_id"))
        .sort("score", "row", descending=[True, False])
        .unique("group", keep="first", maintain_order=True)
        .filter(pl.int_range(pl.len()).over("class_id", "predicted") < _MAX_CARDS_PER_CONFUSION)
        .head(_MAX_CARDS)
    )
    return [
        {
            "picture": picture(_brightened_crop(dataset, mistake["row"])),
            "image": mistake["image_id"],
            "label": names[mistake["class_id"]],
            "predicted": names[mistake["predicted"]],
            "score": mistake["score"],
        }
        for mistake in mistakes.iter_rows(named=True)
    ]


def likely_wrong_labels(dataset: Dataset, predictions: Sequence[pl.DataFrame]) -> list[Card]:
    """Show the signs for which all classifiers confidently predict the same other class."""
    votes = (
        pl.concat(predictions)
        .group_by("row", "image_id", "group", "class_id")
        .agg(
            pl.col("predicted").first(),
            pl.col("score").mean(),
            is_unanimous=pl.col("predicted").n_unique() == 1,
        )
    )
    is_in_data_set = pl.col("predicted") < len(dataset.labels)
    agreed = votes.filter("is_unanimous", pl.col("score") > _CONFIDENT, is_in_data_set)
    return worst_mistakes(dataset, agreed, dataset.labels)


def attention_maps(dataset: Dataset, classifier: Any, predictions: pl.DataFrame) -> list[Card]:
    """Show test signs of several classes, each beside a heat map of the classifier's attention.

    The classifier must have the trait `has_attention`.
    """
    signs = predictions.filter(side="test").unique("class_id", keep="first", maintain_order=True)
    signs = signs.head(_MAX_CARDS // 2)  # these cards are twice as wide
    crops = dataset.crops(signs["row"].to_numpy())
    inputs = np.array([preprocess(pixels, box, classifier.preprocessing) for pixels, box in crops])
    maps = classifier.attention_maps(inputs)
    cards = []
    for row, class_id, attention in zip(signs["row"], signs["class_id"], maps, strict=True):
        crop = _brightened_crop(dataset, row)
        overlay = cv2.addWeighted(crop, 0.35, _heat_map(attention), 0.65, 0)
        pair = np.hstack([crop, overlay])
        cards.append({"picture": picture(pair), "label": dataset.labels[class_id].name})
    return cards


def _heat_map(values: np.ndarray) -> np.ndarray:
    levels = cv2.normalize(values, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
    enlarged = cv2.resize(levels, (_CARD_PIXELS, _CARD_PIXELS))
    return cv2.cvtColor(cv2.applyColorMap(enlarged, cv2.COLORMAP_INFERNO), cv2.COLOR_BGR2RGB)


def _brightened_crop(dataset: Dataset, row: int) -> np.ndarray:
    pixels, box = next(dataset.crops(np.array([row])))
    crop = cut_square(pixels, box, 0.1, _CARD_PIXELS)
    gain = min(255 / max(np.quantile(crop, 0.98), 1), _MAX_GAIN)
    return np.rint(crop * gain).clip(0, 255).astype(np.uint8)
