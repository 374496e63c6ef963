"""Hugging Face Parquet: a column of encoded images, and one of labels or of objects."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NoReturn

import pyarrow as pa

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.annotations.class_folders import GEOMETRY
from tsrflow.datasets.annotations.class_ids import RawLabel
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.label_rows import GTSRB_IMAGE_NAME
from tsrflow.datasets.annotations.parquet_boxes import (
    BoxColumns,
    PendingBoxes,
    box_columns,
    is_crop,
    objects_in,
)
from tsrflow.datasets.annotations.split_names import Split
from tsrflow.datasets.annotations.table_columns import POSITIONS, TITLES
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import match_titles
from tsrflow.datasets.raw.parquet_files import class_names, open_parquet
from tsrflow.datasets.raw.structured import as_size, expecting
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_TITLE = "Hugging Face Parquet"
_LABEL_COLUMNS = ("label", "labels", "classid", "class_id", "class", "cls", "category")
_PROBES = 25  # rows whose boxes are measured to tell scenes from crops

Row = dict[str, Any]


class ParquetReader(Reader):
    title = _TITLE
    precedence = Precedence.GENERIC
    options = ("bbox_format",)

    def files(self, tree: Tree) -> list[str]:
        return tree.ending(".parquet")

    def read(self, tree: Tree) -> Listing:
        shards = _Shards(tree)
        for name, split in shards.collector.containers_with_splits(self.files(tree)):
            with open_parquet(tree, name) as (schema, rows), expecting(_TITLE, tree.locate(name)):
                shards.add(name, split, schema, rows)
        return shards.finish()


class _Shards:
    """Gathers the rows of a data set's Parquet files, which must be all crops or all scenes."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.collector = Collector(tree, "crops")
        self._names = read_class_names(tree)
        self._boxes = PendingBoxes(self.collector)
        self._file_of_scenes: str | None = None
        self._file_of_crops: str | None = None
        self._has_gtsrb_columns = False

    def add(self, name: str, split: Split, schema: pa.Schema, rows: Iterator[Row]) -> None:
        file = self.tree.locate(name)
        image_column = _image_column(file, schema)
        first_rows = list(islice(rows, _PROBES))
        if not first_rows:
            self.collector.findings.add("empty_files", name)
            return
        columns = self._scene_columns(schema, first_rows, image_column)
        if columns:
            self._file_of_scenes = file
            label_path = (*columns.parent, columns.label)
        else:
            self._file_of_crops = file
            label_path = (_label_column(file, schema),)
        self._check_columns(file, schema, columns, read={image_column, label_path[0]})
        self._names = class_names(schema, *label_path) or self._names

        for number, row in enumerate(chain(first_rows, rows)):
            place = f"{file}, row {number}"
            with expecting(_TITLE, place):
                encoded, path = _bytes_and_path(row[image_column])
                source = self._source(name, number, encoded, path)
                row_split = self.collector.split_in(row.get("split")) or split
                if columns:
                    self._add_scene(source, row_split, row, columns, place)
                else:
                    self._add_crop(
                        source, row_split, row, row[label_path[0]], path=path, place=place
                    )

    def finish(self) -> Listing:
        if self._file_of_scenes and self._file_of_crops:
            raise InputError(
                f"{self._file_of_scenes} has boxes, but {self._file_of_crops} has none. "
                "Keep only one kind."
            )
        if self._file_of_scenes:
            self.collector.listing.kind = "scenes"
            self._boxes.finish()
            return self.collector.finish(self._names, class_list="ClassLabel or classes.txt")

        listing = self.collector.finish(self._names)
        is_like_gtsrb = self._has_gtsrb_columns and len(listing.labels) == len(GERMAN)
        if is_like_gtsrb and not listing.has_class_names:
            listing.labels = GERMAN
        return listing

    def _check_columns(
        self, file: str, schema: pa.Schema, columns: BoxColumns | None, read: set[str]
    ) -> None:
        """Report the columns that are not read. Those of a box never give way to whole images."""
        read |= {"width", "height", "split"}
        if boxes := box_columns(schema):
            read.add(boxes.box)
        if set(GEOMETRY) <= set(schema.names):
            read |= set(GEOMETRY)
        unread = [name for name in schema.names if name not in read]
        if not columns and len(POSITIONS.intersection(match_titles(unread, TITLES))) > 1:
            _refuse_columns(file, schema)
        self.collector.findings.add("attributes_ignored", *unread)

    def _scene_columns(
        self, schema: pa.Schema, first_rows: list[Row], image_column: str
    ) -> BoxColumns | None:
        """Return the columns of boxes, or None if the file holds crops."""
        columns = box_columns(schema)
        if columns is None or self._file_of_scenes:
            return columns
        crops = 0
        for row in first_rows:
            encoded, _ = _bytes_and_path(row[image_column])
            crops += is_crop(row, columns, encoded)
        if 2 * crops > len(first_rows):
            self.collector.findings.add("attributes_ignored", columns.box)
            return None
        return columns

    def _source(self, name: str, number: int, encoded: Any, path: str) -> str:
        """Return the name under which a row's image can be read from the tree."""
        if isinstance(encoded, bytes):
            source = f"{name}/{number}.{stem(path) or 'image'}.png"
            self.tree.embed(source, encoded)
            return source
        if found := self.tree.find_anywhere(name, path):
            return found
        raise ValueError(f"it holds no image, and the set has no file {path!r}")

    def _add_scene(
        self, source: str, split: Split, row: Row, columns: BoxColumns, place: str
    ) -> None:
        signs = objects_in(row, columns)
        if signs is None:
            self.collector.leave_out(source, "unlabelled_images")
            return
        size = as_size(row.get("width"), row.get("height"))
        entry = self.collector.add_image(source, split=split, size=size)
        for sign in signs:
            self._boxes.add(entry, sign, sign[columns.box], _as_label(sign[columns.label]), place)

    def _add_crop(
        self, source: str, split: Split, row: Row, label: Any, *, path: str, place: str
    ) -> None:
        geometry: list[Any] = [row.get(column) for column in GEOMETRY]
        self._has_gtsrb_columns = None not in geometry
        size = None
        box = None
        if self._has_gtsrb_columns:
            width, height, *box = geometry
            size = int(width), int(height)
        # The files follow each other, so a sequence, and even a track, may span two.
        sequence = f"{split}/{label}"
        name_parts = GTSRB_IMAGE_NAME.fullmatch(stem(path))
        track = f"{sequence}/{name_parts['track']}" if name_parts else None
        entry = self.collector.add_image(source, split=split, size=size, track=track)
        entry.sequence = sequence
        self.collector.add_sign(entry, box, _as_label(label), place)


def _image_column(file: str, schema: pa.Schema) -> str:
    candidates = [field.name for field in schema if _holds_images(field.type)]
    if "image" in candidates:
        return "image"
    if not candidates and "file_name" in schema.names:
        return "file_name"
    if len(candidates) != 1:
        _refuse_columns(file, schema)
    return candidates[0]


def _holds_images(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return kind.get_field_index("bytes") >= 0
    return pa.types.is_binary(kind) or pa.types.is_large_binary(kind)


def _label_column(file: str, schema: pa.Schema) -> str:
    for wanted in _LABEL_COLUMNS:
        for name in schema.names:
            if name.lower() == wanted:
                return name
    _refuse_columns(file, schema)


def _refuse_columns(file: str, schema: pa.Schema) -> NoReturn:
    raise InputError(
        f"{file} has the columns {name_some(schema.names, limit=12)}, which tsrflow does not read. "
        "It needs a column of images, and either `label` or `objects` with bbox and category."
    )


def _bytes_and_path(cell: Any) -> tuple[Any, str]:
    """Return an image's encoded bytes, or None, and the path that it has or once had."""
    if isinstance(cell, dict):
        return cell["bytes"], str(cell.get("path") or "")
    if isinstance(cell, str):
        return None, cell
    return cell, ""


def _as_label(cell: Any) -> RawLabel:
    if isinstance(cell, str):
        return re.sub(r"^([0-9]+)\.0$", r"\1", cell)
    if isinstance(cell, int | float) and cell == int(cell):
        return int(cell)
    raise ValueError(f"its label is {cell!r}, not one name or number")
