"""Open a data set for a review without copying it: its pixels are read from the user's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Crop, Dataset
from tsrflow.datasets.tables import CORNERS


class UnstoredDataset(Dataset):
    """A data set that was ingested into `folder` without its pixels, from the files in `tree`."""

    def __init__(self, folder: Path, tree: Tree) -> None:
        super().__init__(folder)
        self._tree = tree

    def crops(self, rows: np.ndarray) -> Iterator[Crop]:
        window = ["crop_x", "crop_y", "crop_width", "crop_height"]
        signs = self.tables.signs()[rows].select("source", *window, *CORNERS)
        last_source = None
        for source, x, y, width, height, *box in signs.iter_rows():
            if source != last_source:
                pixels = self._pixels(source)
                last_source = source
            yield pixels[y : y + height, x : x + width], np.subtract(box, (x, y, x, y))

    def scenes(self, images: pl.DataFrame) -> Iterator[np.ndarray]:
        return map(self._pixels, images["source"])

    def _pixels(self, source: str) -> np.ndarray:
        try:
            return decode(self._tree.read(source, IMAGE_BYTES))
        except UnreadableImage as error:
            raise InputError(f"{source} has changed during the review: {error}.") from None


@contextmanager
def open_unstored(tree: Tree, listing: Listing) -> Iterator[Dataset]:
    """Ingest a listing as the pipeline would, but keep only its tables and thumbnails on disk."""
    with stored(tree, listing, omit="pixels") as dataset:
        yield UnstoredDataset(dataset.folder, tree)
