"""Predict from a temporary ingest how much disk the stored data set will take."""

from dataclasses import dataclass

import polars as pl

from tsrflow.datasets.store import Dataset


@dataclass(frozen=True)
class DiskUse:
    """Sizes in bytes.

    Attributes:
        source: The usable images, as the user has them.
        image_files: The stored image files, which the workspace and DVC's cache share.
        other: The tables and packs, of which DVC's cache holds a copy.
    """

    source: int
    image_files: int
    other: int

    @property
    def in_workspace(self) -> int:
        """What the workspace and DVC's cache take together."""
        return self.image_files + 2 * self.other

    @property
    def in_remote(self) -> int:
        return self.image_files + self.other


def predict_disk_use(dataset: Dataset) -> DiskUse:
    """Return the sizes for a data set from `writing.ingested`, which has stored no images."""
    assert dataset.source_files is not None
    sizes = pl.Series(map(dataset.source_files.size, dataset.images["source"]), dtype=pl.Int64)
    images = dataset.images.with_columns(size=sizes)
    files = images.drop_nulls("file_hash").unique("file_hash")
    raw = images.filter(pl.col("file_hash").is_null()).unique("content_hash")
    raw_bytes = (3 * raw["width"] * raw["height"]).sum()
    written = sum(path.stat().st_size for path in dataset.folder.rglob("*") if path.is_file())
    return DiskUse(int(sizes.sum()), int(files["size"].sum()), written + int(raw_bytes))
