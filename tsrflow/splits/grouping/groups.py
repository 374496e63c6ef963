"""Join images by every kind of evidence, the surest first, and let no group take over the set.

The names of the kinds of link, such as "alike", are stored in links.parquet. docs/leakage.md
describes each one.
"""

import functools
from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from tsrflow.datasets.findings import Findings
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.splits.grouping import series
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.lookalikes import cluster_lookalikes, separate_test_crops
from tsrflow.splits.grouping.names import read_names
from tsrflow.splits.grouping.places import are_copies, join_copies
from tsrflow.splits.grouping.views import view_of
from tsrflow.splits.sequences import detect_tracks, view_sizes

# A group that holds most of a data set cannot be split, so a search by pixels may grow a group only
# to a share of the set, or to a number of images if that is more. Copies of scenes are strong
# evidence, and all other links by pixels are weak.
_STRONG_LINK_SHARE = 0.25
_STRONG_LINK_IMAGES = 12
_WEAK_LINK_SHARE = 0.02
_WEAK_LINK_IMAGES = 100


@dataclass(frozen=True)
class Grouping:
    """The groups of a data set.

    Attributes:
        images: The data set's images, with the columns of `detect_tracks` and three more. A
            `place` is a set of linked images, and a `group` is a place's part within one of the
            publisher's splits. A `named_place` is joined only by equal pixels and by names, so no
            label can change it. Each is named after its first image.
        links: The `reason`, `image_id` and `other_image_id` of each link that joined two sets.
        cuts: One row of `images` per link that was cut to limit a group's size.
    """

    images: pl.DataFrame
    links: pl.DataFrame
    cuts: list[int]

    def leaked(self) -> pl.DataFrame:
        """Return the publisher's test images that share their place with a training image."""
        has_training = (pl.col("official_split") == "train").any().over("place")
        return self.images.filter(has_training, official_split="test")

    def add_findings(self, findings: Findings) -> None:
        """Report the images that may leak in spite of the grouping."""
        findings.add("test_split_leaks", *self.leaked()["source"])
        findings.add("links_cut", *self.images["source"][self.cuts])

    def reasons(self) -> dict[str, int]:
        """Count the links of each kind."""
        return dict(Counter(self.links["reason"]))


def group_images(dataset: Dataset, detect: bool = True) -> Grouping:
    """Link the images that may show one physical sign.

    Args:
        dataset: An ingested data set.
        detect: The parameter `tracks.detect`. If it is false, only exact copies and names link.
    """
    thumbnails = dataset.thumbnails()
    images = detect_tracks(dataset.images, dataset.boxes, thumbnails)
    names = read_names(images)
    joiner = Joiner(len(images))
    joiner.join(_pairs_sharing(images["content_hash"]), "same pixels")
    joiner.join(_pairs_sharing(names["whole_track"]), "named track")
    joiner.join(_pairs_sharing(names["origin"]), "same origin")
    named_place = pl.col("image_id").first().over(pl.lit(_roots(joiner, images)))
    images = images.with_columns(named_place=named_place)
    if detect:
        sketches = dataset.sketches()
        if sketches is None:  # the data set names all its tracks, or is of format 1
            joiner.join(_pairs_sharing(images["detected_track"]), "frames")
        else:
            is_shuffled = series.shuffled(thumbnails, images["sequence"].rle_id().to_numpy())
            ordered_tracks = images["detected_track"].set(pl.Series(is_shuffled), None)
            joiner.join(_pairs_sharing(ordered_tracks), "frames")
            _join_by_pixels(joiner, dataset, thumbnails, sketches, series.in_order(names))
    return Grouping(_with_groups(images, joiner), _link_table(images, joiner), joiner.cuts())


class CopyFinder:
    """Compares two of a data set's images on demand. Its sketches are read only if need be."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._rows = {image_id: row for row, image_id in enumerate(dataset.images["image_id"])}

    @functools.cached_property
    def _sketches(self) -> np.ndarray | None:
        return self._dataset.sketches()

    @functools.cached_property
    def _boxes(self) -> list[np.ndarray]:
        _, boxes = _classes_and_boxes(self._dataset)
        return boxes

    def is_copy(self, image_id: str, other_image_id: str) -> bool:
        """Say whether the images are altered copies of each other. Without sketches, none are."""
        if self._sketches is None:
            return False
        rows = self._rows[image_id], self._rows[other_image_id]
        first, second = (view_of(self._sketches[row], self._boxes[row]) for row in rows)
        return are_copies(first, second, self._dataset.kind)


def _pairs_sharing(keys: pl.Series) -> np.ndarray:
    """Pair each row with the previous row of the same key, (N, 2). A null key links nothing."""
    keyed = keys.rename("key").to_frame().with_row_index("row").drop_nulls()
    return keyed.select("row", previous=pl.col("row").shift().over("key")).drop_nulls().to_numpy()


def _join_by_pixels(
    joiner: Joiner,
    dataset: Dataset,
    thumbnails: np.ndarray,
    sketches: np.ndarray,
    order: pl.DataFrame,
) -> None:
    """Add the links that only a search can find. `order` is the result of `series.in_order`."""
    classes, boxes = _classes_and_boxes(dataset)
    strong_limit = max(_STRONG_LINK_IMAGES, _STRONG_LINK_SHARE * len(classes))
    weak_limit = min(strong_limit, max(_WEAK_LINK_IMAGES, _WEAK_LINK_SHARE * len(classes)))

    if dataset.kind == "crops":
        # This comes first, because images that are already joined need not be compared below.
        clusters = cluster_lookalikes(thumbnails, np.array([min(ids) for ids in classes]))
        is_test = (dataset.images["official_split"] == "test").to_numpy()
        clusters = separate_test_crops(clusters, thumbnails, is_test)
        joiner.join(_pairs_sharing(pl.Series(clusters)), "alike", weak_limit)

    copy_limit = weak_limit if dataset.kind == "crops" else strong_limit
    nearby_views = join_copies(joiner, sketches, boxes, dataset.kind, copy_limit)
    weak_links = {
        "nearby view": nearby_views,
        "frames": series.frames(order, thumbnails, view_sizes(dataset.images, dataset.boxes)),
        "neighbours": series.neighbours(order, classes),
    }
    for reason, pairs in weak_links.items():
        joiner.join(pairs[series.share_a_class(pairs, classes)], reason, weak_limit)


def _classes_and_boxes(dataset: Dataset) -> tuple[list[frozenset[int]], list[np.ndarray]]:
    """Return each image's class ids, and each scene's boxes (N, 4) as fractions of its size.

    A crop gets no boxes.
    """
    row_by_id = {image_id: row for row, image_id in enumerate(dataset.images["image_id"])}
    classes = [frozenset[int]()] * len(row_by_id)
    boxes = [np.empty((0, 4))] * len(row_by_id)
    signs = dataset.tables.signs().select("image_id", "class_id", "width", "height", *CORNERS)
    for image_id, class_id, width, height, *corners in signs.iter_rows():
        row = row_by_id[image_id]
        classes[row] |= {class_id}
        if dataset.kind == "scenes":
            box = np.divide(corners, (width, height, width, height))
            boxes[row] = np.vstack([boxes[row], box])
    return classes, boxes


def _roots(joiner: Joiner, images: pl.DataFrame) -> pl.Series:
    """Return a number per image, which is equal for the images that have been joined so far."""
    return pl.Series([joiner.root(row) for row in range(len(images))])


def _with_groups(images: pl.DataFrame, joiner: Joiner) -> pl.DataFrame:
    first_image = pl.col("image_id").first()
    return (
        images.with_columns(root=_roots(joiner, images))
        .with_columns(
            place=first_image.over("root"),
            group=first_image.over("root", "official_split"),
        )
        .drop("root")
    )


def _link_table(images: pl.DataFrame, joiner: Joiner) -> pl.DataFrame:
    schema = {"first": int, "second": int, "reason": str}
    links = pl.DataFrame([tuple(link) for link in joiner.links], schema, orient="row")
    ids = images["image_id"]
    return links.select("reason", image_id=ids[links["first"]], other_image_id=ids[links["second"]])
