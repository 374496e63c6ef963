"""Signs to look at: mistakes, labels that are likely wrong, and what attention rests on."""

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
_SIDE, _CARDS = 72, 16
_SURE = 0.8


def _pixels(dataset: Dataset, row: int) -> np.ndarray:
    crop = cut_square(*next(dataset.crops(np.array([row]))), 0.1, _SIDE)
    return (
        np.rint(crop * min(255 / max(np.quantile(crop, 0.98), 1), 5)).clip(0, 255).astype(np.uint8)
    )


def worst_mistakes(dataset: Dataset, predictions: pl.DataFrame, labels: LabelSet) -> list[Card]:
    """The surest first, and one from each track."""
    names = [*(label.name for label in labels), NO_KNOWN_SIGN]
    wrong = predictions.filter(pl.col("predicted") != pl.col("class_id"))
    ranked = wrong.sort("score", "row", descending=[True, False])
    ranked = ranked.unique("group", keep="first", maintain_order=True)
    # GTSRB's test images have no tracks, so one sign's frames would fill the row.
    varied = ranked.filter(pl.int_range(pl.len()).over("class_id", "predicted") < 2)
    return [
        {
            "picture": picture(_pixels(dataset, row["row"])),
            "image": row["image_id"],
            "label": names[row["class_id"]],
            "answer": names[row["predicted"]],
            "score": row["score"],
        }
        for row in varied.head(_CARDS).iter_rows(named=True)
    ]


def likely_wrong_labels(dataset: Dataset, predictions: Sequence[pl.DataFrame]) -> list[Card]:
    """Signs for which every model gives the same other class, and on average is sure of it."""
    votes = pl.concat(predictions).group_by("row", "image_id", "group", "class_id")
    agreed = votes.agg(
        pl.col("predicted").first(), pl.col("score").mean(), answers=pl.col("predicted").n_unique()
    )
    is_sure = (pl.col("score") > _SURE) & (pl.col("predicted") < len(dataset.labels))
    return worst_mistakes(dataset, agreed.filter(is_sure, answers=1), dataset.labels)


def attention_maps(dataset: Dataset, classifier: Any, predictions: pl.DataFrame) -> list[Card]:
    """For a `tsc_ma`: each sign, and where its feature maps' attention and activity meet."""
    chosen = predictions.filter(side="test").unique("class_id", keep="first", maintain_order=True)
    chosen = chosen.head(_CARDS // 2)
    crops = dataset.crops(chosen["row"].to_numpy())
    pixels = np.array([preprocess(*crop, classifier.preprocessing) for crop in crops])
    net = classifier.network.nets[0]
    features = net.features(classifier.network.normalized(pixels))
    flat = features.reshape(len(pixels), net.positions, -1)
    activity = np.asarray(flat).mean(axis=1, keepdims=True)
    weights = (np.asarray(net.attention(flat)) * activity).sum(axis=2).reshape(features.shape[:3])
    cards = []
    for row, class_id, cells in zip(chosen["row"], chosen["class_id"], weights, strict=True):
        levels = cv2.normalize(cells, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
        heat = cv2.applyColorMap(cv2.resize(levels, (_SIDE, _SIDE)), cv2.COLORMAP_INFERNO)
        sign = _pixels(dataset, row)
        pair = np.hstack([sign, cv2.addWeighted(sign, 0.35, heat[..., ::-1].copy(), 0.65, 0)])
        cards.append({"picture": picture(pair), "label": dataset.labels[class_id].name})
    return cards
