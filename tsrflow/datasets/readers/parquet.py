"""Hugging Face Parquet: a column of encoded images, and one of labels or of objects."""

import re
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.annotations.class_folders import GEOMETRY
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Class, Collector
from tsrflow.datasets.annotations.label_tables import NAMED_TRACK
from tsrflow.datasets.annotations.parquet_boxes import Boxes, box_columns, is_crop, objects_in
from tsrflow.datasets.annotations.split_names import Side
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.parquet_files import class_names, open_parquet
from tsrflow.datasets.raw.structured import as_size, expecting
from tsrflow.datasets.raw.tree import Tree, stem

_FORM, _PROBES = "Hugging Face", 25
_LABELS = ("label", "labels", "classid", "class_id", "class", "cls", "category")


def files(tree: Tree) -> list[str]:
    return tree.ending(".parquet")


def read(tree: Tree) -> Listing:
    collector, names = Collector(tree, "parquet", "crops"), read_class_names(tree)[0]
    boxes, has_geometry = Boxes(collector), False
    kinds: dict[str, str] = {}  # a file of each
    for name, side in collector.packed_files(files(tree)):
        with open_parquet(tree, name) as (schema, rows), expecting(_FORM, tree.locate(name)):
            image, first = _image_column(tree.locate(name), schema), list(islice(rows, _PROBES))
            if not first:
                collector.findings.add("empty_files", name)
                continue
            if (columns := box_columns(schema)) and "scenes" not in kinds:
                crops = sum(is_crop(row, columns, _cell(row[image])[0]) for row in first)
                if 2 * crops > len(first):
                    collector.findings.add("attributes_ignored", columns.box)
                    columns = None
            label = columns.label if columns else _label_column(tree.locate(name), schema)
            names = class_names(schema, *(columns.within if columns else ()), label) or names
            kinds["scenes" if columns else "crops"] = tree.locate(name)
            for number, row in enumerate(chain(first, rows)):
                with expecting(_FORM, place := f"{tree.locate(name)}, row {number}"):
                    source, path = _image(tree, name, number, row[image])
                    if not columns:
                        has_geometry = _add_crop(collector, source, path, side, row, label, place)
                    elif (objects := objects_in(row, columns)) is None:
                        collector.leave_out(source, "unlabelled_images")
                    else:
                        size = as_size(row.get("width"), row.get("height"))
                        entry = collector.image(source, side, size)
                        for sign in objects:
                            boxes.add(entry, sign, sign[columns.box], _label(sign[label]), place)
    if len(kinds) > 1:
        raise InputError(f"{kinds['scenes']} has boxes, but {kinds['crops']} has none. Keep one.")
    if "scenes" in kinds:
        collector.listing.kind = "scenes"
        boxes.finish(kinds["scenes"])
    listing = collector.finish(names)
    is_numbered = all(label.name.isdecimal() for label in listing.labels)
    if is_numbered and len(listing.labels) == len(GERMAN) and has_geometry:  # GTSRB's own columns
        listing.labels = GERMAN
    elif is_numbered and not names and "scenes" in kinds:
        listing.findings.add("unnamed_classes", "no ClassLabel or classes.txt")
    return listing


def _add_crop(
    collector: Collector, source: str, path: str, side: Side, row: Any, label: str, place: str
) -> bool:
    """Whether the row has GTSRB's size and box."""
    geometry: list[Any] = [row.get(column) for column in GEOMETRY]
    has_box = None not in geometry
    parts = NAMED_TRACK.fullmatch(stem(path))
    track = f"{side}/{row[label]}/{parts[1]}" if parts else None
    size = (int(geometry[0]), int(geometry[1])) if has_box else None
    entry = collector.image(source, side, size, track)
    entry.sequence = f"{side}/{row[label]}"  # shards follow each other, and a track may span two
    collector.sign(entry, geometry[2:] if has_box else None, _label(row[label]), place)
    return has_box


def _image_column(file: str, schema: pa.Schema) -> str:
    def holds_images(kind: pa.DataType) -> bool:
        is_struct = pa.types.is_struct(kind) and kind.get_field_index("bytes") >= 0
        return is_struct or pa.types.is_binary(kind) or pa.types.is_large_binary(kind)

    images = [field.name for field in schema if holds_images(field.type)]
    images = ["image"] if "image" in images else images or list({"file_name"} & {*schema.names})
    if len(images) != 1:
        raise _refusal(file, schema)
    return images[0]


def _label_column(file: str, schema: pa.Schema) -> str:
    labels = [name for wanted in _LABELS for name in schema.names if name.lower() == wanted]
    if not labels:
        raise _refusal(file, schema)
    return labels[0]


def _refusal(file: str, schema: pa.Schema) -> InputError:
    return InputError(
        f"{file} has the columns {name_some(schema.names, limit=12)}, which tsrflow does not "
        "read. It needs one of images, and `label` or else `objects` with bbox and category."
    )


def _cell(cell: Any) -> tuple[Any, str]:
    """An image's bytes, if they are there, and its path."""
    if isinstance(cell, dict):
        return cell["bytes"], str(cell.get("path") or "")
    return (None, cell) if isinstance(cell, str) else (cell, "")


def _image(tree: Tree, file: str, number: int, cell: Any) -> tuple[str, str]:
    """The name under which it can be read, and the path that it once had."""
    encoded, path = _cell(cell)
    if isinstance(encoded, bytes):
        tree.embed(source := f"{file}/{number}.{stem(path) or 'image'}.png", encoded)
        return source, path
    if found := tree.find_anywhere(file, path):
        return found, path
    raise ValueError(f"it holds no image, and the set has no file {path!r}")


def _label(cell: Any) -> Class:
    if isinstance(cell, str):
        return re.sub(r"^([0-9]+)\.0$", r"\1", cell)
    if isinstance(cell, int | float) and cell == int(cell):
        return int(cell)
    raise ValueError(f"its label is {cell!r}, not one name or number")
