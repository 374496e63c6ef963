"""An ingested data set on disk: tables, packed crops and packed scenes."""

import functools
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.imaging.images import decode
from tsrflow.core.io.packs import Packs, Place, mapped
from tsrflow.core.io.storage import read_json, read_table, reading
from tsrflow.core.labels import labels_from_json
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.ingest.sketches import SKETCH
from tsrflow.datasets.ingest.thumbnails import THUMBNAIL_SHAPE
from tsrflow.datasets.tables import CORNERS, DRAWN, SCENE_KEY, Tables

Crop = tuple[np.ndarray, np.ndarray]  # pixels (H, W, 3), and the sign's box within them


class Dataset:
    """Reads what `writing.write_dataset` wrote. A crop is known by its row in `boxes`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        description = read_json(folder / "dataset.json")
        self.kind: str = description["kind"]
        self.synthetic: bool = description["synthetic"]
        self.is_drawn: bool = description.get("layout") == DRAWN
        self.labels = labels_from_json(description["labels"])
        images, boxes, rejected = (read_table(folder / f"{n}.parquet") for n in Tables._fields)
        if "stated_width" not in images.columns:  # the format lets a table leave them out
            images = images.with_columns(stated_width="width", stated_height="height")
        self.tables, self.images, self.boxes = Tables(images, boxes, rejected), images, boxes

    @functools.cached_property
    def _packs(self) -> Packs:
        if "crop_offset" not in self.boxes.columns:
            return Packs.within(self.folder)
        # Format 1 has one file of crops and one of scenes, and their places in the tables.
        size = 3 * pl.col("crop_width") * pl.col("crop_height")
        crops = self.boxes.select("crop_hash", "crop_offset", size).iter_rows()
        scenes = self.images.select("content_hash", "scene_offset", "scene_bytes").iter_rows()
        places = {key: Place("crops.bin", *at) for key, *at in crops}
        places |= {SCENE_KEY + key: Place("scenes.bin", *at) for key, *at in scenes}
        return Packs(self.folder, places)

    def thumbnails(self) -> np.ndarray:
        if "thumbnail" not in self.images.columns:  # format 1
            with reading(path := self.folder / "thumbnails.npy"):
                return np.load(path, mmap_mode="r")
        content = b"".join(small.data for small in self._packs.read(self.images["thumbnail"]))
        return np.frombuffer(content, np.float16).reshape(-1, *THUMBNAIL_SHAPE)

    def sketches(self) -> np.ndarray | None:
        """Format 1 has none, and nor has a set that names its tracks."""
        if "sketch" not in self.images.columns or self.images["sketch"].has_nulls():
            return None
        with reading(self.folder, zlib.error):
            packed = self._packs.read(self.images["sketch"])
            return mapped((zlib.decompress(one.data) for one in packed), SKETCH)

    def crops(self, rows: np.ndarray) -> Iterator[Crop]:
        """For each row, the stored pixels (H, W, 3) and the sign's box within them."""
        chosen = self.boxes[rows]
        origins = chosen.select("crop_x", "crop_y").to_numpy()
        boxes = chosen.select(CORNERS).to_numpy() - np.tile(origins, 2)
        sizes = chosen.select("crop_height", "crop_width").iter_rows()
        for pixels, size, box in zip(
            self._packs.read(chosen["crop_hash"]), sizes, boxes, strict=True
        ):
            yield pixels.reshape(*size, 3), box

    def scenes(self, images: pl.DataFrame) -> Iterator[np.ndarray]:
        """The pixels of the given rows of `self.images`."""
        for encoded in self._packs.read(SCENE_KEY + key for key in images["content_hash"]):
            with reading(self.folder):
                pixels = decode(encoded.tobytes())
            yield pixels


def open_dataset(workspace: Workspace, name: str) -> Dataset:
    return Dataset(required(workspace.data("ingest", name)))
