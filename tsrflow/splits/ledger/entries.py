"""What a ledger holds: entries that say where images were, and descriptions to know them by.

The ledger is what keeps a test image out of training for good, whatever happens to the files or the
settings. It is only ever added to, so any two copies can be merged by taking their union. The
column `settings` tells the kinds of entry apart:

| kind      | `settings`                       | `side`              | `fold` |
|-----------|----------------------------------|---------------------|--------|
| history   | `ever`                           | train or test       | null   |
| split     | `sides STRATEGY SEED VALIDATION` | train or validation | null   |
| fold      | `folds STRATEGY SEED FOLDS`      | null                | number |
| image set | `image set`                      | split               | null   |
| withheld  | `withheld from IMAGE_SET`        | withheld            | null   |

A history entry binds under all settings. Its "train" means trained or validated on. A split entry
or a fold entry applies only while the settings that it names are in use. It keeps an image where
it was when other images are added. The last two kinds say that a set of pictures, whose digest
stands in place of an image's hash, has been split, and which of them were withheld.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from tsrflow.core.params.schema import SplitParams
from tsrflow.datasets.tables import WITHHELD

SCHEMA = pl.Schema(
    {"content_hash": pl.String, "side": pl.String, "fold": pl.Int64, "settings": pl.String}
)
# The `settings` of a history entry.
EVER = "ever"
_IMAGE_SET = "image set"

DESCRIPTIONS = pl.Schema(
    {
        "content_hash": pl.String,
        "likeness": pl.String,
        "name": pl.String,  # a digest of the name that the file had when it was first seen
        "is_origin": pl.Boolean,  # whether that name tells a photo or a clip, as Roboflow's do
        "same_as": pl.String,  # the earlier image of which this one is a version
        "run": pl.String,  # the ledger's file that holds this description
    }
)
# To stay small, a ledger keeps only this much of the hash of an image's pixels.
HASH_DIGITS = 16
SHORT_HASH = pl.col("content_hash").str.head(HASH_DIGITS)


@dataclass(frozen=True)
class Ledger:
    """A ledger, or a part of one. The tables have the schemas `SCHEMA` and `DESCRIPTIONS`."""

    entries: pl.DataFrame = field(default_factory=SCHEMA.to_frame)
    descriptions: pl.DataFrame = field(default_factory=DESCRIPTIONS.to_frame)

    def is_empty(self) -> bool:
        return self.entries.is_empty() and self.descriptions.is_empty()

    def hashes(self) -> pl.Series:
        """Return the hash of every image that the ledger knows."""
        of_images = self.entries.filter(pl.col("settings") != _IMAGE_SET)
        return pl.concat([of_images["content_hash"], self.descriptions["content_hash"]]).unique()

    def missing(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Return those of `entries` that the ledger does not have."""
        return entries.join(self.entries, on=SCHEMA.names(), how="anti", nulls_equal=True)


def split_settings(params: SplitParams) -> str:
    """Return the `settings` of a split entry. Stored ledgers hold this text, so it must stay."""
    return f"sides {params.strategy} {params.seed} {params.validation}"


def fold_settings(params: SplitParams) -> str:
    """Return the `settings` of a fold entry. Stored ledgers hold this text, so it must stay."""
    return f"folds {params.strategy} {params.seed} {params.folds}"


def withheld_settings(image_set: str) -> str:
    """Return the `settings` of the entries for what was withheld from a set of pictures."""
    return f"withheld from {image_set}"


def no_entries() -> pl.DataFrame:
    return pl.DataFrame(schema=SCHEMA)


def merge_entries(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Return the union of the entries, sorted so that equal ledgers have equal bytes."""
    entries = pl.concat([no_entries(), *tables]).unique()
    return entries.sort("content_hash", "settings", "side", "fold")


def in_both_official_splits(images: pl.DataFrame) -> pl.Expr:
    """Return an expression that is true for pixels that the publisher has in training and in test.

    We call such images twins. The ledger does not bind them: the test image stays in the test
    split, and the audit withholds its copy from training.
    """
    split_counts = images.group_by("content_hash").agg(pl.col("official_split").n_unique())
    twins = split_counts.filter(official_split=2)["content_hash"]
    return pl.col("content_hash").is_in(twins.implode())


def entries_for(split: pl.DataFrame, params: SplitParams, is_twin: pl.Expr) -> pl.DataFrame:
    """Return the entries that record a split. A withheld image gets none.

    Args:
        split: One row per image, with its `content_hash`, `side` and `fold`.
        params: The settings under which the split was made.
        is_twin: The data set's `in_both_official_splits`.
    """
    tested = split.filter(side="test")
    trained = split.filter(pl.col("side").is_in(["train", "validation"]))
    entries = [
        _entries(tested, EVER, side=pl.lit("test")),
        _entries(trained.filter(~is_twin), EVER, side=pl.lit("train")),
    ]
    if params.keep_sides:
        entries.append(_entries(trained, split_settings(params), side=pl.col("side")))
        entries.append(_entries(trained, fold_settings(params), fold=pl.col("fold")))
    return merge_entries(entries)


def image_set_entries(image_set: str, withheld: pl.DataFrame) -> pl.DataFrame:
    """Return the entries that say that a set of pictures was split, and which were withheld."""
    whole = _entries(pl.DataFrame({"content_hash": image_set}), _IMAGE_SET, side=pl.lit("split"))
    return pl.concat([whole, _entries(withheld, withheld_settings(image_set), pl.lit(WITHHELD))])


def _entries(
    images: pl.DataFrame, settings: str, side: pl.Expr | None = None, fold: pl.Expr | None = None
) -> pl.DataFrame:
    entries = images.with_columns(side=side, fold=fold, settings=pl.lit(settings))
    return entries.select(SCHEMA.names()).cast(SCHEMA)
