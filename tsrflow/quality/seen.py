"""The signs that a model was trained or validated on, kept in its folder."""

from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table, write_table

_COLUMNS = ("dataset", "crop_hash", "side")
# The shipped models keep only this much of each hash, for size.
HASH_PREFIX = pl.col("crop_hash").str.head(10)


def write_seen(folder: Path, *tables: pl.DataFrame) -> None:
    seen = pl.concat(table.select(_COLUMNS) for table in tables)
    write_table(folder / "seen.parquet", seen.unique().sort(_COLUMNS))


def read_seen(*folders: Path) -> pl.DataFrame:
    """Of models, or of both parts of systems."""
    parts = [
        sorted(folder.glob("*/seen.parquet")) or [folder / "seen.parquet"] for folder in folders
    ]
    return pl.concat(read_table(path) for paths in parts for path in paths)


def matched_signs(audit: Path, *models: Path) -> list[int]:
    """The rows of the audited signs with a match outside the test side of a set that was used."""
    used = read_seen(*models)["dataset"].unique().implode()
    is_seen = pl.col("other_dataset").is_in(used) & (pl.col("other_side") != "test")
    return read_table(audit / "matches.parquet").filter(is_seen)["row"].to_list()


def sets_like_test_split(audit: Path) -> list[str]:
    """The data sets that may train on a sign which the audited set is tested on."""
    matches = read_table(audit / "matches.parquet")
    return sorted(set(matches.filter(pl.col("other_side") != "test", side="test")["other_dataset"]))
