"""The leak audit: find exact and near duplicates of signs, across splits and across data sets.

In the tables, as everywhere in stored files, the column `side` holds the split.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from tsrflow.datasets.ingest.thumbnails import SIGN_THUMBNAIL_SHAPE, sign_thumbnail
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.inference.classes.mapping import same_classes

# The schema of matches.parquet: a sign, its nearest match, and how near that is.
MATCHES = pl.Schema(
    {
        "dataset": pl.String,
        "row": pl.Int64,
        "image_id": pl.String,
        "side": pl.String,
        "other_dataset": pl.String,
        "other_row": pl.Int64,
        "other_image_id": pl.String,
        "other_side": pl.String,
        "distance": pl.Float64,
        "exact": pl.Boolean,
    }
)
# The columns that identify one sign of a pair.
_IDENTITY = ("dataset", "row", "image_id", "side")
# The contrast of a flat picture is raised to this, so that no distance is divided by zero.
_MIN_CONTRAST = 0.05
# The most distances that are held in memory at once.
_DISTANCES_PER_BLOCK = 2**24


@dataclass(frozen=True)
class Signs:
    """Every sign of one data set, ready to be compared.

    Attributes:
        table: One row per sign, in the order of the data set's boxes, which `row` counts.
        thumbnails: The signs' flattened RGB thumbnails, (N, 432) uint8.
        class_names: The data set's class names, by class id.
        is_from_drawings: Whether the data set is from drawings. Then none of its signs was ever
            photographed, so none can leak, and the thumbnails are left unfilled.
    """

    table: pl.DataFrame
    thumbnails: np.ndarray
    class_names: Sequence[str] = ()
    is_from_drawings: bool = False

    @classmethod
    def of(cls, name: str, dataset: Dataset, split: pl.DataFrame) -> Self:
        """Collect a data set's signs. `split` is split.parquet with each image's places."""
        class_names = [label.name for label in dataset.labels]
        boxes = dataset.boxes.join(split, on="image_id", how="left", maintain_order="left")
        table = boxes.select(
            pl.col("image_id", "class_id", "crop_hash", "group", "side", "fold"),
            pl.col("content_hash", "place", "named_place"),
            dataset=pl.lit(name),
            row=pl.int_range(pl.len()),
            name=pl.lit(pl.Series(class_names)).gather("class_id"),
        )
        if dataset.is_from_drawings:
            thumbnails = np.empty((len(table), *SIGN_THUMBNAIL_SHAPE), np.uint8)
        else:
            thumbnails = _thumbnails_of(dataset)
        flattened = thumbnails.reshape(len(table), math.prod(SIGN_THUMBNAIL_SHAPE))
        return cls(table, flattened, class_names, dataset.is_from_drawings)

    def with_class_names_of(self, other: "Signs") -> Self:
        """Rename each class that the other data set has under another spelling or by its code."""
        mapping = same_classes(self.class_names, other.class_names)
        renames = {
            name: other.class_names[other_ids[0]]
            for name, other_ids in zip(self.class_names, mapping, strict=True)
            if other_ids
        }
        return replace(self, table=self.table.with_columns(pl.col("name").replace(renames)))

    def vectors(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows' log pixels, (N, 432), scaled so that distances are root mean squares."""
        logs = np.log(self.thumbnails[rows].astype(np.float32) + 4)
        # Values near zero keep their precision when they are squared in float32.
        return (logs - 4) / np.float32(np.sqrt(logs.shape[1]))


def _thumbnails_of(dataset: Dataset) -> np.ndarray:
    """Return each sign's thumbnail, (N, 12, 12, 3): the stored one, or else one of its crop."""
    thumbnails = np.empty((len(dataset.boxes), *SIGN_THUMBNAIL_SHAPE), np.uint8)
    is_missing = np.ones(len(thumbnails), bool)
    for row, thumbnail in dataset.sign_thumbnails():
        thumbnails[row] = thumbnail
        is_missing[row] = False
    rows = np.flatnonzero(is_missing)
    for row, crop in zip(rows.tolist(), dataset.crops(rows), strict=True):
        thumbnails[row] = sign_thumbnail(*crop)
    return thumbnails


def find_matches(
    name: str, sets: Mapping[str, Signs], max_distance: float, mixed: Collection[str] = ()
) -> pl.DataFrame:
    """Find each sign's nearest match in its set's other splits, and in every split of other sets.

    Args:
        name: The data set whose signs are looked up.
        sets: The signs of all data sets, by name.
        max_distance: The largest distance between thumbnails that counts as a match.
        mixed: The data sets that a model mixes with this one. Only signs of one class can match.
            Classes are compared by name, and for these sets also by spelling and by sign code.

    Returns:
        A table with the schema `MATCHES`.
    """
    signs = sets[name]
    matches = [pl.DataFrame(schema=MATCHES)]
    for other_name, others in sets.items():
        if signs.is_from_drawings or others.is_from_drawings:
            continue
        if other_name in mixed:
            others = others.with_class_names_of(signs)
        for split, other_split in itertools.product(SPLITS, SPLITS):
            # Within one set, each pair of splits is searched once, from the later to the earlier.
            if other_name != name or SPLITS.index(split) > SPLITS.index(other_split):
                matches.append(_match_splits(signs, split, others, other_split, max_distance))
    return pl.concat(matches).sort("other_dataset", "side", "other_side", "distance", "row")


def _match_splits(
    signs: Signs, split: str, others: Signs, other_split: str, max_distance: float
) -> pl.DataFrame:
    """Give each sign of one split at most one match, by the surest kind of evidence."""
    queries = signs.table.filter(side=split)
    references = others.table.filter(side=other_split)
    first_copies = references.unique("crop_hash", keep="first").select("crop_hash", other_row="row")
    exact = queries.join(first_copies, on="crop_hash")
    pairs = [exact.select("row", "other_row", distance=0.0, exact=True)]

    def match_the_rest(keys: list[str], limit: float) -> None:
        """Compare each sign that has no match yet with the references that share its `keys`."""
        unmatched = queries.join(pl.concat(pairs), on="row", how="anti", maintain_order="left")
        unmatched = unmatched.join(references, on=keys, how="semi", maintain_order="left")
        candidates = references.join(unmatched, on=keys, how="semi", maintain_order="left")
        candidates_by_key = candidates.partition_by(keys, as_dict=True)
        for key, part in unmatched.partition_by(keys, as_dict=True).items():
            rows = part["row"].to_numpy()
            other_rows = candidates_by_key[key]["row"].to_numpy()
            nearest, distances = _nearest(signs.vectors(rows), others.vectors(other_rows))
            near = pl.DataFrame(
                {"row": rows, "other_row": other_rows[nearest], "distance": distances}
            )
            pairs.append(near.filter(pl.col("distance") <= limit).with_columns(exact=False))

    if signs is others:
        # Signs of one class at one place match, however different they look.
        match_the_rest(["name", "place"], limit=np.inf)
    match_the_rest(["name"], limit=max_distance)

    other_identities = references.select(_IDENTITY).select(pl.all().name.prefix("other_"))
    return (
        pl.concat(pairs)
        .join(queries.select(_IDENTITY), on="row")
        .join(other_identities, on="other_row")
        .select(MATCHES.names())
    )


def _nearest(queries: np.ndarray, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each query's nearest reference, and the distance to it.

    The distance is Euclidean, divided by the square root of the two pictures' contrast. Dim, flat
    pictures all lie close together, and without the division they would all match.
    """
    squared_lengths = np.square(references).sum(axis=1)
    scales = _root_contrast(references)
    step = max(1, _DISTANCES_PER_BLOCK // len(references))
    nearest = np.empty(len(queries), np.int64)
    for start in range(0, len(queries), step):
        block = queries[start : start + step]
        block_lengths = np.square(block).sum(axis=1, keepdims=True)
        squares = block_lengths + squared_lengths - 2 * block @ references.T
        nearest[start : start + step] = (squares / scales).argmin(axis=1)
    distances = np.linalg.norm(queries - references[nearest], axis=1)
    distances /= np.sqrt(_root_contrast(queries) * scales[nearest])
    return nearest, distances.astype(np.float64).round(5)


def _root_contrast(vectors: np.ndarray) -> np.ndarray:
    contrast = vectors.std(axis=1) * np.float32(vectors.shape[1] ** 0.5)
    return np.sqrt(np.maximum(contrast, _MIN_CONTRAST))


def usable_signs(
    name: str, sets: Mapping[str, Signs], matches: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """List the signs that a model may use if it is scored on the data set `name`.

    These are the set's own signs, except the copies of test signs and what is named as their
    track, and the `auxiliary_signs` of every other set whose class name it shares.

    Args:
        name: The data set on which the model is scored. The result has its class ids.
        sets: The signs of all data sets, by name.
        matches: The result of `find_matches` for each data set.
    """
    own = sets[name].table.filter(pl.col("side").is_in(SPLITS))
    # Groups change with the labels, and a corrected label must not withhold an image.
    usable = [without_copies_of_test_signs(own, unit="named_place")]
    class_ids = own.select("name", "class_id").unique()
    for auxiliary in sorted(set(sets) - {name}):
        cleared = auxiliary_signs(name, auxiliary, sets, matches)
        renumbered = cleared.drop("class_id").join(class_ids, on="name", maintain_order="left")
        usable.append(renumbered.with_columns(fold=pl.lit(None, pl.Int64)).select(own.columns))
    return pl.concat(usable).drop("name", "content_hash", "place", "named_place")


def auxiliary_signs(
    name: str, auxiliary: str, sets: Mapping[str, Signs], matches: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """List the training signs of an auxiliary data set that cannot leak into the set `name`.

    A whole group is left out if one of its signs matches a validation or test sign of `name`.
    The result has all the auxiliary set's classes, under that set's own class ids.
    """
    # A search finds only each sign's nearest match, so the searches of both directions count.
    forward = matches[name].filter(pl.col("side") != "train", other_dataset=auxiliary)
    backward = matches[auxiliary].filter(pl.col("other_side") != "train", other_dataset=name)
    is_matched = pl.col("row").is_in([*forward["other_row"], *backward["row"]])
    return sets[auxiliary].table.filter(~is_matched.any().over("group"), side="train")


def without_copies_of_test_signs(signs: pl.DataFrame, unit: str = "image_id") -> pl.DataFrame:
    """Drop the training and validation signs that have the crop or the image of a test sign.

    Args:
        signs: One row per sign, with its `crop_hash`, its image's `content_hash`, and its `side`.
        unit: A column. The signs that share its value with a copy are dropped too.
    """
    is_test = pl.col("side") == "test"
    same_pixels = [is_test.any().over(digest) for digest in ("crop_hash", "content_hash")]
    signs_with_flag = signs.with_columns(is_copy=pl.any_horizontal(same_pixels) & ~is_test)
    return signs_with_flag.filter(~pl.col("is_copy").any().over(unit, "side")).drop("is_copy")


def count_matches(matches: pl.DataFrame) -> list[dict]:
    """Count the matched `signs`, and the `exact` ones among them, per pair of splits."""
    keys = "side", "other_dataset", "other_side"
    counts = matches.group_by(keys).agg(signs=pl.len(), exact=pl.col("exact").sum())
    return counts.sort(keys).to_dicts()
