"""The leak audit: exact and near duplicates of signs, across sides and across data sets."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.inference.classes.lookup import same_classes

_SIDE, _MARGIN = 12, 0.1
_BLOCK_VALUES = 2**24
_IDENTITY = ("dataset", "row", "image_id", "side")
MATCHES = pl.Schema(
    {
        **dict(zip(_IDENTITY, (pl.String, pl.Int64, pl.String, pl.String), strict=True)),
        "other_dataset": pl.String,
        "other_row": pl.Int64,
        "other_image_id": pl.String,
        "other_side": pl.String,
        "distance": pl.Float64,
        "exact": pl.Boolean,
    }
)


@dataclass(frozen=True)
class Signs:
    """Every sign of one data set: its row, and a small picture to compare."""

    table: pl.DataFrame
    thumbnails: np.ndarray
    names: Sequence[str] = ()
    is_drawn: bool = False  # then no sign of it was ever photographed, and none can leak

    @classmethod
    def of(cls, name: str, dataset: Dataset, split: pl.DataFrame) -> Self:
        names = [label.name for label in dataset.labels]
        table = dataset.boxes.join(split, on="image_id", how="left", maintain_order="left").select(
            "image_id", "class_id", "crop_hash", "group", "place", "side", "fold",
            dataset=pl.lit(name),
            row=pl.int_range(pl.len()),
            name=pl.lit(pl.Series(names)).gather("class_id"),
        )  # fmt: skip
        thumbnails = np.empty((len(table), _SIDE * _SIDE * 3), np.uint8)
        compared = np.arange(0 if dataset.is_drawn else len(table))
        for row, (pixels, box) in enumerate(dataset.crops(compared)):
            thumbnails[row] = cut_square(pixels, box, _MARGIN, _SIDE).ravel()
        return cls(table, thumbnails, names, dataset.is_drawn)

    def named_as(self, other: "Signs") -> Self:
        """With the other's name for each class that it spells otherwise, or knows by its code."""
        pairs = zip(self.names, same_classes(self.names, other.names), strict=True)
        names = {name: other.names[found[0]] for name, found in pairs if found}
        return replace(self, table=self.table.with_columns(pl.col("name").replace(names)))

    def vectors(self, rows: np.ndarray) -> np.ndarray:
        """Log pixels, scaled so that a Euclidean distance is a root mean square."""
        logs = np.log(self.thumbnails[rows].astype(np.float32) + 4)
        return (logs - 4) / np.float32(np.sqrt(logs.shape[1]))  # near zero, for precision


def find_matches(
    name: str, sets: Mapping[str, Signs], max_distance: float, mixed: Collection[str] = ()
) -> pl.DataFrame:
    """For each sign of one set, its nearest match on each other side and in each other set.

    Classes are compared by name; with the `mixed` sets, also by spelling and by code.
    """
    found, ours = [pl.DataFrame(schema=MATCHES)], sets[name]
    for other, theirs in sets.items():
        if ours.is_drawn or theirs.is_drawn:
            continue
        theirs = theirs.named_as(ours) if other in mixed else theirs
        for side, other_side in itertools.product(SPLITS, SPLITS):
            # Within a set, each pair of sides is searched once: from the later to the earlier.
            if other != name or SPLITS.index(side) > SPLITS.index(other_side):
                found.append(_match(ours, side, theirs, other_side, max_distance))
    order = "other_dataset", "side", "other_side", "distance", "row"
    return pl.concat(found).sort(order)


def _match(ours: Signs, side: str, theirs: Signs, other_side: str, limit: float) -> pl.DataFrame:
    queries, references = ours.table.filter(side=side), theirs.table.filter(side=other_side)
    first_copies = references.unique("crop_hash", keep="first").select("crop_hash", other_row="row")
    exact = queries.join(first_copies, on="crop_hash")
    pairs = [exact.select("row", "other_row", distance=0.0, exact=True)]

    # One sign has one class. Within a set, signs at one place match however unlike they look.
    searches = [(["name", "place"], np.inf)] * (ours is theirs) + [(["name"], limit)]
    for keys, reach in searches:
        left = queries.join(pl.concat(pairs), on="row", how="anti", maintain_order="left")
        left = left.join(references, on=keys, how="semi", maintain_order="left")
        wanted = references.join(left, on=keys, how="semi", maintain_order="left")
        by_key = wanted.partition_by(keys, as_dict=True)
        for key, some in left.partition_by(keys, as_dict=True).items():
            rows, other_rows = some["row"].to_numpy(), by_key[key]["row"].to_numpy()
            nearest, distances = _nearest(ours.vectors(rows), theirs.vectors(other_rows))
            near = {"row": rows, "other_row": other_rows[nearest], "distance": distances}
            close = pl.DataFrame(near).filter(pl.col("distance") <= reach)
            pairs.append(close.with_columns(exact=False))

    others = references.select(_IDENTITY).select(pl.all().name.prefix("other_"))
    joined = pl.concat(pairs).join(queries.select(_IDENTITY), on="row").join(others, on="other_row")
    return joined.select(MATCHES.names())


def _nearest(queries: np.ndarray, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each query's nearest reference, by Euclidean distance over the root of their contrast.

    Dim, flat pictures all lie close together; without the division they would all match.
    """

    def contrast(vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(vectors.std(axis=1) * np.float32(vectors.shape[1] ** 0.5), 0.05))

    lengths, scales = np.square(references).sum(axis=1), contrast(references)
    step = max(1, _BLOCK_VALUES // len(references))
    nearest = np.empty(len(queries), np.int64)
    for start in range(0, len(queries), step):
        block = queries[start : start + step]
        squares = np.square(block).sum(axis=1, keepdims=True) + lengths - 2 * block @ references.T
        nearest[start : start + step] = (squares / scales).argmin(axis=1)
    distances = np.linalg.norm(queries - references[nearest], axis=1)
    distances /= np.sqrt(contrast(queries) * scales[nearest])
    return nearest, distances.astype(np.float64).round(5)


def usable_signs(
    name: str, sets: Mapping[str, Signs], matches: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """The signs that a model scored on set `name` may use, in that set's class ids.

    These are its own signs, less the groups that hold a copy of a test sign; and other sets'
    training signs, less the groups that hold a match of a validation or test sign.
    """
    own = sets[name].table.filter(pl.col("side").is_in(SPLITS))
    usable = [without_copies_of_test_signs(own)]
    class_ids = own.select("name", "class_id").unique()
    for lender in sorted(set(sets) - {name}):
        clean = auxiliary_signs(name, lender, sets, matches)
        renamed = clean.drop("class_id").join(class_ids, on="name", maintain_order="left")
        usable.append(renamed.with_columns(fold=pl.lit(None, pl.Int64)).select(own.columns))
    return pl.concat(usable).drop("name", "place")


def auxiliary_signs(
    name: str, lender: str, sets: Mapping[str, Signs], matches: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """Of all the lender's classes, and in its own class ids."""
    ours = matches[name].filter(pl.col("side") != "train", other_dataset=lender)
    theirs = matches[lender].filter(pl.col("other_side") != "train", other_dataset=name)
    is_matched = pl.col("row").is_in([*ours["other_row"], *theirs["row"]])
    return sets[lender].table.filter(~is_matched.any().over("group"), side="train")


def without_copies_of_test_signs(signs: pl.DataFrame) -> pl.DataFrame:
    is_test = pl.col("side") == "test"
    is_copy = pl.col("crop_hash").is_in(signs.filter(is_test)["crop_hash"].implode()) & ~is_test
    return signs.filter(~is_copy.any().over("group", "side"))


def count_matches(matches: pl.DataFrame) -> list[dict]:
    keys = "side", "other_dataset", "other_side"
    counts = matches.group_by(keys).agg(signs=pl.len(), exact=pl.col("exact").sum())
    return counts.sort(keys).to_dicts()
