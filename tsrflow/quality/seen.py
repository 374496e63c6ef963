"""The signs that a model was trained or validated on. Its folder lists them in seen.parquet."""

from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table, write_table
from tsrflow.inference.loading.shipped import PARTS, part_folder

_FILE = "seen.parquet"
_COLUMNS = ("dataset", "crop_hash", "side")
# To stay small, a shipped model keeps only this much of each hash.
HASH_PREFIX = pl.col("crop_hash").str.head(10)
# Up to this share of the test signs may match another data set by chance. For example, an American
# stop sign in LISA matches a German one in GTSRB.
_MAX_CHANCE_SHARE = 0.01
# A match within this distance counts as a copy. Of GTSRB's signs saved as JPEG at quality 90,
# 99 % are this near to their original.
_MAX_COPY_DISTANCE = 0.15


def seen_table(*tables: pl.DataFrame) -> pl.DataFrame:
    """Return the signs of all the tables as a model's folder lists them: sorted, and each once."""
    seen = pl.concat(table.select(_COLUMNS) for table in tables)
    return seen.unique().sort(_COLUMNS)


def write_seen(folder: Path, *tables: pl.DataFrame) -> None:
    """Record the signs of all the tables in a model's folder."""
    write_table(folder / _FILE, seen_table(*tables))


def read_seen(*folders: Path) -> pl.DataFrame:
    """Read the signs that the models have seen. A system has seen what its two parts have.

    Returns:
        A table with the columns `dataset`, `crop_hash` and `side` (the split).
    """
    return pl.concat(read_table(path) for folder in folders for path in _seen_files(folder))


def _seen_files(folder: Path) -> list[Path]:
    of_parts = [part_folder(folder, part) / _FILE for part in sorted(PARTS)]
    return [path for path in of_parts if path.exists()] or [folder / _FILE]


def matched_signs(audit: Path, *models: Path) -> list[int]:
    """Find the signs of an audited data set that the models may have seen.

    Args:
        audit: The data set's audit folder.
        models: The models' folders.

    Returns:
        The rows of the signs that match a sign outside the test split of a data set that one of
        the models has used.
    """
    used_sets = read_seen(*models)["dataset"].unique().implode()
    is_seen = pl.col("other_dataset").is_in(used_sets) & (pl.col("other_side") != "test")
    return read_table(audit / "matches.parquet").filter(is_seen)["row"].to_list()


def sets_like_test_split(audit: Path) -> list[str]:
    """Name the data sets whose training or validation split leaks the audited set's test signs.

    A leak is one copy of a test sign, or more matches than chance explains.
    """
    test_signs = read_table(audit / "usable.parquet").filter(side="test")
    matches = read_table(audit / "matches.parquet")
    suspects = matches.filter(pl.col("other_side") != "test", side="test")
    # A sign can have a match in both the training and the validation split, and counts once.
    by_set = suspects.group_by("other_dataset").agg(
        signs=pl.col("row").n_unique(), nearest=pl.col("distance").min()
    )
    has_copy = pl.col("nearest") <= _MAX_COPY_DISTANCE
    is_beyond_chance = pl.col("signs") > _MAX_CHANCE_SHARE * len(test_signs)
    leaks = by_set.filter(has_copy | is_beyond_chance)
    return sorted(leaks["other_dataset"])
