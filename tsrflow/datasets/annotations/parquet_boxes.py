"""The boxes in Parquet: a column of objects, or a column of boxes beside one of labels."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.annotations import box_conventions
from tsrflow.datasets.annotations.collect import Class, Collector
from tsrflow.datasets.annotations.label_tables import MAX_SHARE_IN_SCENE
from tsrflow.datasets.listing import RELATIVE_SIZE, Entry
from tsrflow.datasets.raw.parquet_files import class_names
from tsrflow.datasets.raw.structured import is_true

_BOX = re.compile(r"b?box(es)?|bounding_?box(es)?", re.IGNORECASE)
_LABEL = re.compile(r"(categor(y|ies)|labels?|class(es)?)(_?(ids?|names?|labels?))?|names?", re.I)
_NAMED_CORNERS = ("xmin", "ymin", "xmax", "ymax"), ("x1", "y1", "x2", "y2")


class BoxColumns(NamedTuple):
    within: tuple[str, ...]  # the column of objects, if there is one
    box: str
    label: str


def box_columns(schema: pa.Schema) -> BoxColumns | None:
    nested = {(one.name,): _items(one.type) for one in schema}
    groups = {key: list(kind) for key, kind in nested.items() if pa.types.is_struct(kind)}
    for within, fields in {**groups, (): list(schema)}.items():
        boxes = [one.name for one in fields if _BOX.fullmatch(one.name) and one.type.num_fields]
        labels = [one for one in fields if _LABEL.fullmatch(one.name)]
        if boxes and labels:
            # The one that gives names, and `name` last, as it may be the image's.
            label = min(
                labels,
                key=lambda one: (
                    not class_names(schema, *within, one.name),
                    one.name.lower().startswith("name"),
                    not pa.types.is_string(_items(one.type)),
                ),
            )
            return BoxColumns(within, boxes[0], label.name)
    return None


def _items(kind: pa.DataType) -> pa.DataType:
    return getattr(kind, "value_type", kind)


def is_crop(row: dict[str, Any], columns: BoxColumns, encoded: Any) -> bool:
    """Whether a row's one box is no small part of its image, or says where that was cut from."""
    box = None if columns.within else row[columns.box]
    if not (isinstance(box, list) and box and isinstance(box[0], int | float)):
        return False
    a, b, c, d = box
    area = min(c * d, (c - a) * (d - b)) if c > a and d > b else c * d
    size = stated_size(encoded) if isinstance(encoded, bytes) else None
    width, height = (1, 1) if max(box) <= 1 else size or (np.inf, np.inf)
    return area >= MAX_SHARE_IN_SCENE * width * height or a >= width or b >= height


def objects_in(row: dict[str, Any], columns: BoxColumns) -> list[dict[str, Any]] | None:
    """None for a row that was never labelled."""
    cell = row[columns.within[0]] if columns.within else row
    if not isinstance(cell, dict):
        return cell
    boxes = cell[columns.box]
    if boxes is None:
        return None
    if isinstance(boxes, dict) or (boxes and not isinstance(boxes[0], list | dict)):
        return [cell]
    if len(cell[columns.label] or []) != len(boxes):
        raise ValueError("it has not one class for each box")
    lists = {k: v for k, v in cell.items() if isinstance(v, list) and len(v) == len(boxes)}
    return [{key: values[i] for key, values in lists.items()} for i in range(len(boxes))]


@dataclass
class Boxes:
    """Kept until all are read, as only together they show their convention."""

    collector: Collector
    _signs: list[tuple[Entry, Class, str]] = field(default_factory=list)
    _numbers: list[list[float]] = field(default_factory=list)  # box, image size and area
    _convention: str | None = None

    def add(self, entry: Entry, sign: dict[str, Any], box: Any, label: Class, place: str) -> None:
        if is_true(sign.get("iscrowd")):
            self.collector.findings.add("crowds_ignored", place)
            return
        if isinstance(box, dict):
            keys = next((keys for keys in _NAMED_CORNERS if keys[0] in box), None)
            self._convention = "xyxy" if keys else None
            box = [box[key] for key in keys or ("x", "y", "width", "height")]
        if len(box) != 4 or not np.isfinite(numbers := [float(value) for value in box]).all():
            raise ValueError("a box is not four numbers")
        size = entry.stated_size or stated_size(self.collector.tree.read(entry.source, IMAGE_BYTES))
        self._signs.append((entry, label, place))
        self._numbers.append(
            [*numbers, *(size or (np.nan, np.nan)), float(sign.get("area") or "nan")]
        )

    def finish(self, file: str) -> None:
        if not self._signs:
            return
        boxes, sizes, areas = np.split(np.array(self._numbers), [4, 6], axis=1)
        convention = (
            self._convention
            or box_conventions.stated_convention(self.collector.tree)
            or box_conventions.find_convention(boxes, sizes, areas[:, 0], file)
        )
        shares = box_conventions.are_shares(boxes)
        if shares or convention != "xywh":
            unit = "shares of the image" if shares else "pixels"
            self.collector.findings.add("box_convention", f"{convention} in {unit}")
        corners = box_conventions.to_corners(boxes, convention) * (
            RELATIVE_SIZE[0] if shares else 1
        )
        for (entry, label, place), box in zip(self._signs, corners.tolist(), strict=True):
            entry.stated_size = RELATIVE_SIZE if shares else entry.stated_size
            self.collector.sign(entry, box, label, place)
