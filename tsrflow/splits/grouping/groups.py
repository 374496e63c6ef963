"""Join images by every kind of evidence, the surest first, and let no group take over the set."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from tsrflow.datasets.findings import Findings
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.splits.grouping import series
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.lookalikes import gather_lookalikes, parted
from tsrflow.splits.grouping.names import read_names
from tsrflow.splits.grouping.places import join_copies
from tsrflow.splits.sequences import detect_tracks, view_sizes

_SURE_SHARE, _SURE_IMAGES = 0.25, 12
_LIKELY_SHARE, _LIKELY_IMAGES = 0.02, 100


@dataclass(frozen=True)
class Grouping:
    """A `place` is all that is linked. A `group` is its part within one official split."""

    images: pl.DataFrame
    links: pl.DataFrame
    cuts: list[int]  # a row of each link that was cut

    def leaked(self) -> pl.DataFrame:
        """The publisher's test images that share their place with a training image."""
        has_training = (pl.col("official_split") == "train").any().over("place")
        return self.images.filter(has_training, official_split="test")

    def add_findings(self, findings: Findings) -> None:
        findings.add("test_split_leaks", *self.leaked()["source"])
        findings.add("links_cut", *self.images["source"][self.cuts])

    def reasons(self) -> dict[str, int]:
        return dict(Counter(self.links["reason"]))


def group_images(dataset: Dataset, detect: bool = True) -> Grouping:
    thumbnails = dataset.thumbnails()
    images = detect_tracks(dataset.images, dataset.boxes, thumbnails)
    joiner, names = Joiner(len(images)), read_names(images)
    joiner.join(_sharing(images["content_hash"]), "same pixels")
    joiner.join(_sharing(names["whole_track"]), "named track")
    joiner.join(_sharing(names["origin"]), "same origin")
    if detect and (sketches := dataset.sketches()) is not None:
        is_shuffled = series.shuffled(thumbnails, images["sequence"].rle_id().to_numpy())
        joiner.join(_sharing(images["detected_track"].set(pl.Series(is_shuffled), None)), "frames")
        _join_by_pixels(joiner, dataset, thumbnails, sketches, series.in_order(names))
    elif detect:
        joiner.join(_sharing(images["detected_track"]), "frames")

    first = pl.col("image_id").first()
    images = images.with_columns(root=pl.Series(map(joiner.root, range(len(images)))))
    images = images.with_columns(
        place=first.over("root"), group=first.over("root", "official_split")
    )
    links = pl.DataFrame(joiner.links, {"a": int, "b": int, "reason": str}, orient="row")
    ids = images["image_id"]
    links = links.select("reason", image_id=ids[links["a"]], other_image_id=ids[links["b"]])
    return Grouping(images.drop("root"), links, joiner.cuts())


def _sharing(keys: pl.Series) -> np.ndarray:
    """Pairs of rows that link all with one key."""
    keyed = keys.rename("key").to_frame().with_row_index("row").drop_nulls()
    return keyed.select("row", before=pl.col("row").shift().over("key")).drop_nulls().to_numpy()


def _join_by_pixels(
    joiner: Joiner,
    dataset: Dataset,
    thumbnails: np.ndarray,
    sketches: np.ndarray,
    order: pl.DataFrame,
) -> None:
    classes, boxes = _signs(dataset)
    sure = max(_SURE_IMAGES, _SURE_SHARE * len(classes))
    likely = min(sure, max(_LIKELY_IMAGES, _LIKELY_SHARE * len(classes)))
    if dataset.kind == "crops":  # first, as it spares most of the comparisons below
        sure = likely
        gathered = gather_lookalikes(thumbnails, np.array([min(own) for own in classes]))
        is_test = (dataset.images["official_split"] == "test").to_numpy()
        gathered = parted(gathered, thumbnails, is_test)
        joiner.join(_sharing(pl.Series(gathered)), "alike", likely)

    nearby = join_copies(joiner, sketches, boxes, dataset.kind, sure)
    frames = series.frames(order, thumbnails, view_sizes(dataset.images, dataset.boxes))
    for reason, pairs in {
        "nearby view": nearby,
        "frames": frames,
        "neighbours": series.neighbours(order, classes),
    }.items():
        joiner.join(pairs[series.share_a_class(pairs, classes)], reason, likely)


def _signs(dataset: Dataset) -> tuple[list[frozenset[int]], list[np.ndarray]]:
    """For each image: its classes; and for a scene, its boxes in shares of its sides."""
    rows = {image_id: row for row, image_id in enumerate(dataset.images["image_id"])}
    classes, boxes = [frozenset[int]()] * len(rows), [np.empty((0, 4))] * len(rows)
    signs = dataset.tables.signs().select("image_id", "class_id", "width", "height", *CORNERS)
    for image_id, class_id, width, height, *corners in signs.iter_rows():
        classes[row := rows[image_id]] |= {class_id}
        if dataset.kind == "scenes":
            boxes[row] = np.vstack([boxes[row], np.divide(corners, (width, height) * 2)])
    return classes, boxes
