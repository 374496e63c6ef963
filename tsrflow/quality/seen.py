"""The signs that a model was trained or validated on, kept in its folder."""

from pathlib import Path

import polars as pl

from tsrflow.storage import read_table, write_table

_COLUMNS = ("dataset", "crop_hash", "side")


def write_seen(folder: Path, *tables: pl.DataFrame) -> None:
    seen = pl.concat(table.select(_COLUMNS) for table in tables)
    write_table(folder / "seen.parquet", seen.unique().sort(_COLUMNS))


def read_seen(*folders: Path) -> pl.DataFrame:
    return pl.concat(read_table(folder / "seen.parquet") for folder in folders)
