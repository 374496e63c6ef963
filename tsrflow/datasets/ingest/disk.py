"""Predict from a temporary ingest how much disk the stored data set will take."""

from typing import NamedTuple

import polars as pl

from tsrflow.datasets.store import Dataset


class DiskUse(NamedTuple):
    """Sizes in bytes."""

    source: int  # the usable images, as the user has them
    stored: int  # the outputs of `ingest`, whose large files DVC's cache shares


def predict_disk_use(dataset: Dataset) -> DiskUse:
    """Return the sizes for a data set from `writing.ingested`, which has stored no images."""
    assert dataset.source_files is not None
    sizes = pl.Series(map(dataset.source_files.size, dataset.images["source"]), dtype=pl.Int64)
    images = dataset.images.with_columns(size=sizes)
    files = images.drop_nulls("file_hash").unique("file_hash")
    raw = images.filter(pl.col("file_hash").is_null()).unique("content_hash")
    raw_bytes = int((3 * raw["width"] * raw["height"]).sum())
    written = sum(path.stat().st_size for path in dataset.folder.rglob("*") if path.is_file())
    return DiskUse(int(sizes.sum()), int(files["size"].sum()) + raw_bytes + written)
