"""What the page shows of one data set, in the form that its scripts read."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import polars as pl

from tsrflow.core.io.ownership import digest_text
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.issues import issue_records
from tsrflow.review.page.pictures import Pictures
from tsrflow.review.results import Review

Json = dict[str, Any]
_ID_DIGITS = 16


@dataclass(frozen=True)
class Content:
    """A data set's issues, with all that is needed to judge them.

    Attributes:
        issues: The issues by their `id`, the most likely first. Each has the keys that
            `tsrflow review --json` prints, its image's `image_row`, and its `close_up`.
        images: By their row, the `size`, the `labels` and the `scene` of the issues' images.
            A set of crops has no scenes.
        classes: The `name` of each class, and the pictures of some `examples`.
        notes: The `text` of each of the review's notes, and any rows of `examples` that show it.
        pictures: Makes the pictures whose keys the above hold.
    """

    issues: dict[str, Json]
    images: dict[int, Json]
    classes: list[Json]
    notes: list[Json]
    pictures: Pictures

    def to_json(self) -> Json:
        """Return all but the pictures."""
        return {
            "issues": list(self.issues.values()),
            "images": self.images,
            "classes": self.classes,
            "notes": self.notes,
        }


def gather_content(dataset: Dataset, review: Review, scene_side: int) -> Content:
    """Describe a review for the page. No pixels are read yet.

    Args:
        dataset: The data set as it was reviewed.
        review: Its review.
        scene_side: The longer side of a scene's picture, in pixels.
    """
    pictures = Pictures(dataset, scene_side)

    def examples(rows: Sequence[int]) -> list[str]:
        return [pictures.example(row, dataset.boxes.row(row, named=True)) for row in rows]

    classes = [
        {"name": label.name, "examples": examples(review.examples.get(class_id, []))}
        for class_id, label in enumerate(dataset.labels)
    ]
    # The notes begin with one for each doubt about a class.
    notes = [
        {"text": text, "examples": [examples(rows) for rows in doubt.examples] if doubt else []}
        for text, doubt in zip_longest(review.notes, review.class_doubts)
    ]
    flagged = dataset.images.with_row_index("row").join(review.issues, on="image_id", how="semi")
    issues = _describe_issues(dataset, review.issues, flagged, pictures)
    return Content(issues, _describe_images(dataset, flagged, pictures), classes, notes, pictures)


def _describe_issues(
    dataset: Dataset, issues: pl.DataFrame, images: pl.DataFrame, pictures: Pictures
) -> dict[str, Json]:
    image_by_id = {image["image_id"]: image for image in images.iter_rows(named=True)}
    records = issue_records(issues, dataset.labels)
    described = {}
    for image_id, row, record in zip(issues["image_id"], issues["row"], records, strict=True):
        image = image_by_id[image_id]
        if dataset.kind == "scenes":
            boxes = [box for box in (record["box"], record["suggested_box"]) if box]
            close_up = pictures.close_up(image["row"], image, boxes)
        else:
            close_up = pictures.crop(row, dataset.boxes.row(row, named=True))
        # The id is no position, so a tab that is older than the review cannot hit another issue.
        issue_id = digest_text(json.dumps(record | {"score": None}))[:_ID_DIGITS]
        additions = {"id": issue_id, "image_row": image["row"], "close_up": close_up}
        described[issue_id] = record | additions
    return described


def _describe_images(dataset: Dataset, images: pl.DataFrame, pictures: Pictures) -> dict[int, Json]:
    labels = defaultdict(list)
    signs = dataset.boxes.join(images, on="image_id", how="semi")
    for image_id, class_id, *box in signs.select("image_id", "class_id", *CORNERS).iter_rows():
        labels[image_id].append({"box": box, "class": dataset.labels[class_id].name})
    return {
        image["row"]: {
            "size": (image["width"], image["height"]),
            "labels": labels[image["image_id"]],
            "scene": pictures.scene(image["row"], image) if dataset.kind == "scenes" else None,
        }
        for image in images.iter_rows(named=True)
    }
