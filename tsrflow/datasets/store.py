"""Read an ingested data set from disk: its tables, its crops and its scenes."""

import functools
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.io.packs import Packs, Place, mapped
from tsrflow.core.io.storage import read_json, read_table, reading
from tsrflow.core.labels import labels_from_json
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.core.process.workers import map_ahead
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.ingest.likeness import likeness
from tsrflow.datasets.ingest.sketches import SKETCH
from tsrflow.datasets.ingest.thumbnails import SIGN_THUMBNAIL_SHAPE, THUMBNAIL_SHAPE
from tsrflow.datasets.tables import CORNERS, DRAWN, REGIONS, Tables

if TYPE_CHECKING:
    from tsrflow.datasets.raw.tree import Tree

Crop = tuple[np.ndarray, np.ndarray]  # pixels (H, W, 3), and the sign's box within them
NO_REGIONS = np.empty((0, 4), np.int64)
_SCENE_KEY = "scene "  # starts a scene's key in the packs of formats 1 and 2
_WINDOW = ("crop_x", "crop_y", "crop_width", "crop_height")


class Dataset:
    """An ingested data set. A crop is identified by its row number in `boxes`.

    Args:
        folder: The output of `ingest`, which is `data/ingest/NAME` in a workspace.
        tree: The data set's own files. If given, images are read from them, and not from the
            workspace's stored copies.

    Attributes:
        source_files: The argument `tree`.
        kind: "crops" if each image is one sign, or "scenes" if the images are road scenes.
        synthetic: Whether the images were generated, for the demo or from drawings.
        is_from_drawings: Whether they were generated from drawings, by the `draw` stage.
        labels: The classes, in the order of their ids.
        tables: All four tables, of which `images`, `boxes` and `regions` are also attributes.
    """

    def __init__(self, folder: Path, tree: "Tree | None" = None) -> None:
        self.folder = folder
        self.source_files = tree
        description = read_json(folder / "dataset.json")
        self.kind: str = description["kind"]
        self.synthetic: bool = description["synthetic"]
        self.is_from_drawings: bool = description.get("layout") == DRAWN
        self.labels = labels_from_json(description["labels"])
        self.images = read_table(folder / "images.parquet")
        if "stated_width" not in self.images.columns:  # these two columns are optional
            self.images = self.images.with_columns(stated_width="width", stated_height="height")
        self.boxes = read_table(folder / "boxes.parquet")
        regions = folder / "regions.parquet"  # earlier releases wrote none
        self.regions = read_table(regions) if regions.exists() else REGIONS.to_frame()
        rejected = read_table(folder / "rejected.parquet")
        self.tables = Tables(self.images, self.boxes, rejected, self.regions)

    def regions_of(self, image_id: str) -> np.ndarray:
        """Return the (K, 4) boxes of an image's ignore regions. Most images have none."""
        return self._regions_by_image.get(image_id, NO_REGIONS)

    @functools.cached_property
    def _regions_by_image(self) -> dict[str, np.ndarray]:
        boxes = self.regions.group_by("image_id").agg(pl.concat_list(CORNERS))
        return {image_id: np.array(corners) for image_id, corners in boxes.iter_rows()}

    @functools.cached_property
    def _packs(self) -> Packs:
        if "crop_offset" not in self.boxes.columns:
            return Packs.within(self.folder)
        # Format 1 has one file of crops and one of scenes, and the tables hold the offsets.
        crop_bytes = 3 * pl.col("crop_width") * pl.col("crop_height")
        crops = self.boxes.select("crop_hash", "crop_offset", crop_bytes).iter_rows()
        scenes = self.images.select("content_hash", "scene_offset", "scene_bytes").iter_rows()
        places = {key: Place("crops.bin", offset, length) for key, offset, length in crops}
        for key, offset, length in scenes:
            places[_SCENE_KEY + key] = Place("scenes.bin", offset, length)
        return Packs(self.folder, places)

    def thumbnails(self) -> np.ndarray:
        """Return the (N, 8, 8, 3) float16 thumbnails, one per row of `images`."""
        if "thumbnail" not in self.images.columns:  # format 1
            path = self.folder / "thumbnails.npy"
            with reading(path):
                return np.load(path, mmap_mode="r")
        content = b"".join(record.data for record in self._packs.read(self.images["thumbnail"]))
        return np.frombuffer(content, np.float16).reshape(-1, *THUMBNAIL_SHAPE)

    def sign_thumbnails(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the row in `boxes` and the (12, 12, 3) thumbnail of each sign that has one stored.

        Those are the signs whose crops would have to be cut from their images.
        """
        if "crop_thumbnail" in self.boxes.columns:
            keys = self.boxes["crop_thumbnail"]
            records = self._packs.read(keys.drop_nulls())
            for row, record in zip(keys.is_not_null().arg_true(), records, strict=True):
                yield row, record.reshape(SIGN_THUMBNAIL_SHAPE)

    def sketches(self) -> np.ndarray | None:
        """Return the (N,) `SKETCH` records, one per row of `images`.

        Returns None for format 1, and for a data set that names its tracks: neither stores any.
        """
        if "sketch" not in self.images.columns or self.images["sketch"].has_nulls():
            return None
        with reading(self.folder, zlib.error):
            records = self._packs.read(self.images["sketch"])
            return mapped((zlib.decompress(record.data) for record in records), SKETCH)

    def likenesses(self) -> pl.Series:
        """Return the `likeness` of each row of `images`.

        Earlier releases stored none, so it is then taken from the stored pixels. It is null for a
        crop whose box was rejected.
        """
        if "likeness" in self.images.columns:
            return self.images["likeness"]
        if self.kind == "scenes":
            return pl.Series(map(likeness, self.scenes(self.images)), dtype=pl.String)
        found = (likeness(pixels) for pixels, _ in self.crops(np.arange(len(self.boxes))))
        by_id = dict(zip(self.boxes["image_id"], found, strict=True))
        return pl.Series(map(by_id.get, self.images["image_id"]), dtype=pl.String)

    def crops(self, rows: np.ndarray) -> Iterator[Crop]:
        """Read the crops of some signs.

        A large crop is cut from its image, which is decoded once for neighbouring rows. So ask for
        all rows at once, and in ascending order.

        Args:
            rows: (N,) row numbers in `boxes`.

        Yields:
            Per row, the (H, W, 3) RGB uint8 pixels and the sign's (4,) box within them.
        """
        chosen = self.boxes[rows]
        origins = chosen.select("crop_x", "crop_y").to_numpy()
        boxes = chosen.select(CORNERS).to_numpy() - np.tile(origins, 2)
        is_packed = np.array([key in self._packs.places for key in chosen["crop_hash"]], bool)
        records = self._packs.read(chosen["crop_hash"].filter(is_packed))
        cut = self._cut_crops(chosen.filter(~is_packed))
        sizes = chosen.select("crop_height", "crop_width").iter_rows()
        for in_packs, (height, width), box in zip(is_packed, sizes, boxes, strict=True):
            yield next(records if in_packs else cut).reshape(height, width, 3), box

    def scenes(self, images: pl.DataFrame) -> Iterator[np.ndarray]:
        """Yield the (H, W, 3) RGB uint8 pixels of each of the given rows of `self.images`."""
        for image_id in images["image_id"]:
            yield self._decode(image_id)

    def _cut_crops(self, signs: pl.DataFrame) -> Iterator[np.ndarray]:
        def cut(rows: list[tuple]) -> list[np.ndarray]:
            pixels = self._decode(rows[0][0])
            # Copies, since a view would keep the whole image in memory.
            return [pixels[y : y + height, x : x + width].copy() for _, x, y, width, height in rows]

        rows = signs.select("image_id", *_WINDOW).iter_rows()
        by_image = (list(run) for _, run in itertools.groupby(rows, key=lambda row: row[0]))
        for crops in map_ahead(cut, by_image, in_processes=False):
            yield from crops

    @functools.cached_property
    def _image_rows(self) -> dict[str, int]:
        return {image_id: row for row, image_id in enumerate(self.images["image_id"])}

    def _decode(self, image_id: str) -> np.ndarray:
        image = self.images.row(self._image_rows[image_id], named=True)
        if self.source_files is not None:
            try:
                return decode(self.source_files.read(image["source"], IMAGE_BYTES))
            except UnreadableImage as error:
                source = self.source_files.locate(image["source"])
                raise InputError(f"{source} has changed while it was in use: {error}.") from None
        if image.get("file_hash"):
            workspace = Workspace(self.folder.parent.parent.parent)
            path = workspace.image_files(self.folder.name) / image["file_hash"]
            with reading(path):
                return decode(path.read_bytes())
        (record,) = self._packs.read([_SCENE_KEY + image["content_hash"]])
        with reading(self.folder):
            return decode(record.tobytes())


def open_dataset(workspace: Workspace, name: str) -> Dataset:
    """Open the output of the stage `ingest@NAME`."""
    return Dataset(required(workspace.data("ingest", name)))
