"""A table with a column of file names, and one of 0 and 1 for each class, as Roboflow's."""

import posixpath
import re

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import FILE_COLUMN
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.label_tables import label_tables
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import OTHER, Row, find_rows
from tsrflow.datasets.raw.tree import Tree, stem

_ROBOFLOW = "_classes.csv"
_NO_CLASS = ("null", "unlabeled", "unlabelled")
_MARKS = {"": False, "0": False, "false": False, "1": True, "true": True}


def files(tree: Tree) -> list[str]:
    tables = tree.named(_ROBOFLOW)
    # Beside a table with a class column, noughts and ones are more likely attributes.
    if not tables and not any(label_tables(tree, skip_empty=True)):
        tables = [name for name in tree.ending(".csv", ".tsv") if tree.text(name).strip()]
    return [name for name in tables if _is_one_hot(tree, name)]


def read(tree: Tree) -> Listing:
    collector, finder = Collector(tree, "one_hot", "crops"), Finder(tree)
    images: dict[str, Marked] = {}
    order: dict[str, None] = {}
    for name in files(tree):
        folder, rows = posixpath.dirname(name), _rows(tree, name)
        remarks = _remarks(rows)
        collector.findings.add("attributes_ignored", *remarks)
        for row in rows:
            marks = _marks(row, remarks)
            if wrong := [column for column, mark in marks.items() if mark is None]:
                raise InputError(f"{row.place} has no 0 or 1 for '{wrong[0]}'. Mend the row.")
            marks = {key: mark for key, mark in marks.items() if key.lower() not in _NO_CLASS}
            order |= dict.fromkeys(marks)
            reference = row.text("file")
            if source := collector.listing.resolved(
                folder, reference, finder.named(name, reference)
            ):
                side = split_named(row.cells.get("split", "")) or split_named(stem(name))
                image = images.setdefault(source, Marked(source, row.place, side))
                image.tags += [column for column, mark in marks.items() if mark]
    return list_marked(collector, list(images.values()), list(order))


def _rows(tree: Tree, name: str) -> list[Row]:
    optional = {"split": ("split", "subset"), OTHER: ()}
    return list(find_rows(tree, name, {"file": FILE_COLUMN}, optional) or ())


def _cells(row: Row) -> dict[str, str | None]:
    columns = [column for column in row.columns if column.startswith(OTHER)]
    return {column.removeprefix(OTHER): row.cells.get(column) for column in columns}


def _mark(cell: str | None) -> bool | None:
    return None if cell is None else _MARKS.get(re.sub(r"[.,]0+$", "", cell.lower()))


def _marks(row: Row, remarks: list[str]) -> dict[str, bool | None]:
    return {column: _mark(cell) for column, cell in _cells(row).items() if column not in remarks}


def _remarks(rows: list[Row]) -> list[str]:
    """The columns that hold something, but never a 0 or a 1."""
    is_class: dict[str, bool] = {}
    for row in rows:
        for column, cell in _cells(row).items():
            if cell:
                is_class[column] = is_class.get(column) or _mark(cell) is not None
    return [column for column in is_class if not is_class[column]]


def _is_one_hot(tree: Tree, name: str) -> bool:
    if posixpath.basename(name).lower() == _ROBOFLOW:
        return not tree.text(name).strip() or bool(find_rows(tree, name, {"file": FILE_COLUMN}))
    try:
        remarks = _remarks(table := _rows(tree, name))
    except InputError:
        return False  # the reader whose table it is will say why
    rows = [list(_marks(row, remarks).values()) for row in table]
    single = sum(len(marks) > 1 and None not in marks and marks.count(True) == 1 for marks in rows)
    return 2 * single > len(rows)
