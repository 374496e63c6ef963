"""A table with a column of file names and a column of 0 and 1 per class, as Roboflow's."""

import posixpath
import re
from collections import defaultdict

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import FILE_TITLES
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.label_tables import label_tables
from tsrflow.datasets.annotations.labelled_images import LabelledImage, list_labelled_images
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import OTHER, Row, find_rows
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_ROBOFLOW_TABLE = "_classes.csv"
_NOT_CLASSES = ("null", "unlabeled", "unlabelled")
_BOOLEANS = {"": False, "0": False, "false": False, "1": True, "true": True}


class OneHotReader(Reader):
    title = "a one-hot CSV"
    precedence = Precedence.GENERIC
    order = 2

    def files(self, tree: Tree) -> list[str]:
        tables = tree.named(_ROBOFLOW_TABLE)
        # Beside a table with a class column, zeros and ones are more likely to be attributes.
        if not tables and not label_tables(tree):
            tables = [name for name in tree.ending(".csv", ".tsv") if tree.text(name).strip()]
        return [name for name in tables if _is_one_hot(tree, name)]

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "crops")
        images: dict[str, LabelledImage] = {}
        order: dict[str, None] = {}  # an ordered set
        for name in self.files(tree):
            rows = _rows(tree, name)
            text_columns = _text_columns(rows)
            collector.findings.add("attributes_ignored", *text_columns)
            for row in rows:
                classes = _classes(row, text_columns)
                order |= dict.fromkeys(classes)
                if source := collector.find_image(name, row.text("file")):
                    split = collector.split_in(row.cells.get("split")) or split_named(stem(name))
                    image = images.setdefault(source, LabelledImage(source, row.place, split))
                    image.tags += [label for label, is_set in classes.items() if is_set]
        return list_labelled_images(collector, list(images.values()), self.title, list(order))


def _is_one_hot(tree: Tree, name: str) -> bool:
    """Say whether this is Roboflow's table, or most of its rows have exactly one 1."""
    if posixpath.basename(name).lower() == _ROBOFLOW_TABLE:
        is_empty = not tree.text(name).strip()  # `read` then reports it
        return is_empty or bool(find_rows(tree, name, {"file": FILE_TITLES}))
    try:
        rows = _rows(tree, name)
    except InputError:
        return False  # the reader whose table it is will say why
    text_columns = _text_columns(rows)
    one_hot_rows = 0
    for row in rows:
        values = list(_booleans(row, text_columns).values())
        if len(values) > 1 and None not in values and values.count(True) == 1:
            one_hot_rows += 1
    return 2 * one_hot_rows > len(rows)


def _rows(tree: Tree, name: str) -> list[Row]:
    rows = list(find_rows(tree, name, {"file": FILE_TITLES}, {"split": ("split", "subset")}) or ())
    if rows and len(set(rows[0].columns)) < len(rows[0].columns):
        raise InputError(f"{tree.locate(name)} has two columns of one name. Rename one.")
    return rows


def _other_cells(row: Row) -> dict[str, str | None]:
    """Return the cells other than the file and the split, by their columns' titles."""
    columns = [column for column in row.columns if column.startswith(OTHER)]
    return {column.removeprefix(OTHER): row.cells.get(column) for column in columns}


def _as_boolean(cell: str | None) -> bool | None:
    return None if cell is None else _BOOLEANS.get(re.sub(r"[.,]0+$", "", cell.lower()))


def _text_columns(rows: list[Row]) -> list[str]:
    """Return the columns that hold something, but never a 0 or a 1."""
    values: dict[str, set[bool | None]] = defaultdict(set)
    for row in rows:
        for column, cell in _other_cells(row).items():
            if cell:
                values[column].add(_as_boolean(cell))
    return [column for column in values if values[column] == {None}]


def _booleans(row: Row, text_columns: list[str]) -> dict[str, bool | None]:
    cells = _other_cells(row)
    return {column: _as_boolean(cells[column]) for column in cells if column not in text_columns}


def _classes(row: Row, text_columns: list[str]) -> dict[str, bool]:
    """Return whether the row has each class."""
    classes = {}
    for column, value in _booleans(row, text_columns).items():
        if value is None:
            raise InputError(f"{row.place} has no 0 or 1 for '{column}'. Fix the row.")
        if column.lower() not in _NOT_CLASSES:
            classes[column] = value
    return classes
