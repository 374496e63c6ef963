"""The report's pictures of signs and scenes. A card holds what the page shows of one of them."""

from collections.abc import Iterable, Sequence
from typing import Any

import cv2
import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import clipped
from tsrflow.core.imaging.preprocess import cut_square, preprocess
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.outcomes import FALSE, LOOSE, MISCLASSIFIED, MISSED
from tsrflow.report.analysis import LOW_SCORE, Analysis
from tsrflow.report.pictures import (
    SIGN_PIXELS,
    brightened,
    picture,
    scene_picture,
    sign_picture,
)

Card = dict[str, Any]
# The kinds of mistake, in the order of the page.
MISTAKES = (MISSED, MISCLASSIFIED, FALSE, LOOSE, LOW_SCORE)

_ICON_PIXELS = 56
_MAX_CLOSE_UPS = 3  # per scene
_MAX_SIGNS_PER_CONFUSION = 3
_MAX_ATTENTION_MAPS = 8


def stored_sign(dataset: Dataset, row: int, size: int = SIGN_PIXELS) -> str:
    """Return a picture of the sign in this row of `dataset.boxes`."""
    pixels, box = next(dataset.crops(np.array([row])))
    return sign_picture(pixels, box, size)


def class_icons(dataset: Dataset, rows: pl.Series) -> dict[int, str]:
    """Return a picture of each class, chosen from these rows of `dataset.boxes`."""
    signs = dataset.boxes.with_row_index("row")[rows]
    by_width = pl.col("row").sort_by(pl.col("x2") - pl.col("x1"), "row")
    # A large sign is clear, but the very largest is often a faulty box.
    chosen = signs.group_by("class_id").agg(by_width.get(pl.len() * 3 // 4)).sort("class_id")
    return {c: stored_sign(dataset, row, _ICON_PIXELS) for c, row in chosen.iter_rows()}


def slice_example(dataset: Dataset, rows: Sequence[int]) -> str:
    """Return a picture of one of these signs. It is not brightened, as it may show darkness."""
    pixels, box = next(dataset.crops(np.array([rows[len(rows) // 2]])))
    return sign_picture(pixels, box, _ICON_PIXELS, brighten=False)


def sign_cards(dataset: Dataset, predictions: pl.DataFrame, limit: int) -> list[Card]:
    """Add a `picture` to the first `limit` predictions, at most one per group."""
    chosen = predictions.unique("group", keep="first", maintain_order=True).head(limit)
    return [
        sign | {"picture": stored_sign(dataset, sign["row"])}
        for sign in chosen.iter_rows(named=True)
    ]


def confusion_cards(dataset: Dataset, analysis: Analysis, limit: int) -> list[Card]:
    """Show the `limit` commonest confusions, each with a few of its signs."""
    return [
        {
            "class_id": confusion.class_id,
            "predicted": confusion.predicted,
            "count": len(confusion.mistakes),
            "groups": confusion.mistakes["group"].n_unique(),
            "labelled": len(analysis.signs.filter(class_id=confusion.class_id)),
            "signs": sign_cards(dataset, confusion.mistakes, _MAX_SIGNS_PER_CONFUSION),
        }
        for confusion in analysis.confusions[:limit]
    ]


def scene_galleries(dataset: Dataset, analysis: Analysis, limit: int) -> list[Card]:
    """For each kind of mistake that occurs, show up to `limit` scenes. No group is shown twice."""
    galleries = []
    shown_groups: list[str] = []
    for outcome in MISTAKES:
        mistakes = analysis.mistakes.filter(outcome=outcome)
        if mistakes.is_empty():
            continue
        unseen = mistakes.filter(~pl.col("group").is_in(shown_groups))
        chosen = unseen.unique("group", keep="first", maintain_order=True).head(limit)
        shown_groups.extend(chosen["group"])
        scenes = [
            _scene_card(dataset, analysis.validation.filter(image_id=image_id), outcome)
            for image_id in chosen["image_id"]
        ]
        galleries.append({"outcome": outcome, "count": len(mistakes), "scenes": scenes})
    return galleries


def _scene_card(dataset: Dataset, predictions: pl.DataFrame, first_outcome: str) -> Card:
    """Show one scene with its boxes, and close-ups of its mistakes, `first_outcome` first."""
    image = dataset.images.filter(image_id=predictions["image_id"][0])
    pixels = next(dataset.scenes(image))
    height, width = pixels.shape[:2]

    def place(box: Iterable[float]) -> list[float]:
        """Return the box's left, top, width and height, in percent of the scene."""
        x1, y1, x2, y2 = (
            100 * clipped(np.array([box], float), pixels)[0] / np.tile([width, height], 2)
        )
        return np.round([x1, y1, x2 - x1, y2 - y1], 2).tolist()

    visible = predictions.filter(pl.col("is_mistake") | pl.col("is_shown"))
    order = ~pl.col("is_mistake"), pl.col("outcome") != first_outcome
    boxes = []
    for index, one in enumerate(visible.sort(order, maintain_order=True).iter_rows(named=True)):
        detected = [one[corner] for corner in CORNERS]
        labelled = None if one["row"] is None else dataset.boxes.select(CORNERS).row(one["row"])
        box = labelled if labelled and one["outcome"] == MISSED else detected
        has_close_up = one["is_mistake"] and index < _MAX_CLOSE_UPS
        boxes.append(
            one
            | {
                "place": place(box),
                "label_place": place(labelled) if labelled and one["outcome"] == LOOSE else None,
                "picture": sign_picture(pixels, np.array(box)) if has_close_up else None,
            }
        )
    return {
        "picture": scene_picture(pixels),
        "source": image["source"][0],
        "aspect": round(width / height, 4),
        "boxes": boxes,
        "regions": [place(region) for region in dataset.regions_of(image["image_id"][0])],
    }


def issue_cards(dataset: Dataset, issues: pl.DataFrame, limit: int) -> list[Card]:
    """Add a `picture` to the `limit` most likely of the review's issues that are about a label."""
    likeliest = issues.drop_nulls("row").sort("score", descending=True, maintain_order=True)
    return [
        issue | {"picture": stored_sign(dataset, issue["row"])}
        for issue in likeliest.head(limit).iter_rows(named=True)
    ]


def attention_maps(dataset: Dataset, classifier: Any, signs: pl.DataFrame) -> list[Card]:
    """Show some of the `signs`, each beside a heat map of the classifier's attention.

    The classifier must have the trait `has_attention`.
    """
    signs = signs.unique("class_id", keep="first", maintain_order=True).head(_MAX_ATTENTION_MAPS)
    crops = list(dataset.crops(signs["row"].to_numpy()))
    inputs = np.array([preprocess(pixels, box, classifier.preprocessing) for pixels, box in crops])
    maps = classifier.attention_maps(inputs)
    cards = []
    for (pixels, box), class_id, attention in zip(crops, signs["class_id"], maps, strict=True):
        square = brightened(cut_square(pixels, box, classifier.preprocessing.margin, SIGN_PIXELS))
        overlay = cv2.addWeighted(square, 0.35, _heat_map(attention), 0.65, 0)
        cards.append({"picture": picture(np.hstack([square, overlay])), "class_id": class_id})
    return cards


def _heat_map(values: np.ndarray) -> np.ndarray:
    levels = cv2.normalize(values, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
    enlarged = cv2.resize(levels, (SIGN_PIXELS, SIGN_PIXELS))
    return cv2.cvtColor(cv2.applyColorMap(enlarged, cv2.COLORMAP_INFERNO), cv2.COLOR_BGR2RGB)
