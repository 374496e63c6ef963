"""The boxes in Parquet: a column of objects, or a column of boxes beside one of labels."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from tsrflow.core.imaging.headers import stated_size
from tsrflow.datasets.annotations.box_conventions import StatedBox, resolve_boxes
from tsrflow.datasets.annotations.class_ids import RawLabel
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore
from tsrflow.datasets.annotations.label_rows import MAX_BOX_FRACTION_IN_SCENE
from tsrflow.datasets.listing import RELATIVE_SIZE, Entry
from tsrflow.datasets.raw.parquet_files import class_names

_BOX = re.compile(r"b?box(es)?|bounding_?box(es)?", re.IGNORECASE)
_LABEL = re.compile(r"(categor(y|ies)|labels?|class(es)?)(_?(ids?|names?|labels?))?|names?", re.I)
_CORNER_KEYS = ("xmin", "ymin", "xmax", "ymax"), ("x1", "y1", "x2", "y2")
_SIZE_KEYS = ("x", "y", "width", "height")


@dataclass(frozen=True)
class BoxColumns:
    """The fields of boxes and labels. `parent` holds the column of objects, if they are in one."""

    parent: tuple[str, ...]
    box: str
    label: str


def box_columns(schema: pa.Schema) -> BoxColumns | None:
    """Find the boxes and their labels, within a column of objects or else at the top level."""
    groups: dict[tuple[str, ...], list[pa.Field]] = {}
    for column in schema:
        if pa.types.is_struct(_item_type(column)):
            groups[(column.name,)] = list(_item_type(column))
    groups[()] = list(schema)

    for parent, fields in groups.items():
        boxes = [field for field in fields if _BOX.fullmatch(field.name) and field.type.num_fields]
        labels = [field for field in fields if _LABEL.fullmatch(field.name)]
        if boxes and labels:
            return BoxColumns(parent, boxes[0].name, _best_label(schema, parent, labels).name)
    return None


def _best_label(schema: pa.Schema, parent: tuple[str, ...], labels: list[pa.Field]) -> pa.Field:
    """Prefer a field that gives class names. `name` comes last, since it may be the image's."""
    return min(
        labels,
        key=lambda field: (
            not class_names(schema, *parent, field.name),
            field.name.lower().startswith("name"),
            not pa.types.is_string(_item_type(field)),
        ),
    )


def _item_type(field: pa.Field) -> pa.DataType:
    return getattr(field.type, "value_type", field.type)


def is_crop(row: dict[str, Any], columns: BoxColumns, encoded: Any) -> bool:
    """Say whether a row holds a cropped sign, although it has a box.

    Its one box then fills much of the image, or lies outside it, in the scene that it was cut from.
    """
    box = None if columns.parent else row[columns.box]
    if not (isinstance(box, list) and box and isinstance(box[0], int | float)):
        return False
    x, y, third, fourth = box
    area = third * fourth  # if they are a width and a height
    if third > x and fourth > y:  # they may be a corner, too
        area = min(area, (third - x) * (fourth - y))
    size = stated_size(encoded) if isinstance(encoded, bytes) else None
    if max(box) <= 1:
        size = (1, 1)
    width, height = size or (np.inf, np.inf)
    return area >= MAX_BOX_FRACTION_IN_SCENE * width * height or x >= width or y >= height


def objects_in(row: dict[str, Any], columns: BoxColumns) -> list[dict[str, Any]] | None:
    """Return one dictionary per sign, or None for a row that was never labelled."""
    cell = row[columns.parent[0]] if columns.parent else row
    if not isinstance(cell, dict):
        return cell
    boxes = cell[columns.box]
    if boxes is None:
        return None
    is_single_box = isinstance(boxes, dict) or (boxes and not isinstance(boxes[0], list | dict))
    if is_single_box:
        return [cell]
    if len(cell[columns.label] or []) != len(boxes):
        raise ValueError("it does not have one class per box")
    per_box = {
        key: values
        for key, values in cell.items()
        if isinstance(values, list) and len(values) == len(boxes)
    }
    return [{key: values[index] for key, values in per_box.items()} for index in range(len(boxes))]


@dataclass(frozen=True, slots=True)
class _PendingSign:
    entry: Entry
    label: RawLabel
    box: StatedBox
    ignore: str | None


class PendingBoxes:
    """Holds boxes until all are read, because only together do they show their convention."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._signs: list[_PendingSign] = []
        self._conventions: tuple[str, ...] = ()  # those that the fields' names allow

    def add(
        self, entry: Entry, sign: dict[str, Any], box: Any, label: RawLabel, place: str
    ) -> None:
        """Hold one of the signs of `objects_in`. Its `box` is a list or a dictionary."""
        if isinstance(box, dict):
            keys = next((keys for keys in _CORNER_KEYS if keys[0] in box), None)
            self._conventions = ("xyxy",) if keys else ()
            box = [box[key] for key in keys or _SIZE_KEYS]
        numbers = [float(value) for value in box]
        if len(numbers) != 4 or not np.isfinite(numbers).all():
            raise ValueError("a box is not four numbers")
        area = float(sign.get("area") or "nan")
        stated = StatedBox(numbers, entry.source, place, entry.stated_size, area)
        self._signs.append(_PendingSign(entry, label, stated, reason_to_ignore(sign)))

    def finish(self) -> None:
        """Find the convention, and add all signs to the collector."""
        if not self._signs:
            return
        collector = self._collector
        boxes = [sign.box for sign in self._signs]
        all_corners, is_normalised = resolve_boxes(
            collector.tree, boxes, self._conventions, collector.findings
        )
        for sign, corners in zip(self._signs, all_corners, strict=True):
            if is_normalised:
                sign.entry.stated_size = RELATIVE_SIZE
            collector.add_sign(sign.entry, corners, sign.label, sign.box.place, ignore=sign.ignore)
