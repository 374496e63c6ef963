"""GTSDB's numbered road scenes with one `gt.txt`, and any data set with rows like that file's.

Corners in `gt.txt` are inclusive, so 1 is added to the right and bottom ones.
"""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from tsrflow.core.errors import InputError
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.annotations.class_names import CLASS_LISTS, read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import refuse_unsupported_line
from tsrflow.datasets.annotations.label_rows import class_in, corners_in, is_background
from tsrflow.datasets.annotations.label_tables import LabelTable, find_table, label_tables
from tsrflow.datasets.annotations.references import scenes_without_signs
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.annotations.table_columns import CORNERS
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.delimited import Header, Row, Table
from tsrflow.datasets.raw.tree import Tree, parent_name, stem
from tsrflow.datasets.registry import Precedence, Reader

_COLUMNS = ("file", *CORNERS, "class")
_TEST_SCENES = range(600, 900)
_SCENE_NAME = re.compile(r"00[0-8][0-9]{2}")
_ASPECT_RATIO = 1360 / 800
_PUBLISHED_ROW_COUNTS = (852, 1213)  # without and with the test scenes
_PROBES = 5  # scenes whose aspect ratio is checked

TableRows = list[tuple[str, Row]]  # each row with the name of its table


class GtsdbReader(Reader):
    title = "GTSDB's gt.txt"
    precedence = Precedence.PUBLISHED
    order = 2

    def files(self, tree: Tree) -> list[str]:
        if named := _named_tables(tree):
            return named
        tables = label_tables(tree)
        if all(table.is_guessed and _has_our_columns(tree, table) for table in tables):
            return [table.name for table in tables]
        return []

    def recognises(self, tree: Tree) -> bool:
        # Under another name, the rows must not displace an export beside them. The `folders`
        # reader hands them over if there is none.
        return bool(_named_tables(tree))

    def read(self, tree: Tree) -> Listing:
        tables = self.files(tree)
        rows = [(table, row) for table in tables for row in _rows(tree, table)]
        if _is_published_set(tree, [pair for pair in rows if not is_background(pair[1])]):
            return _read_published_set(tree, tables, rows)
        return _read_own_set(tree, rows)


def _rows(tree: Tree, name: str) -> Iterator[Row]:
    """Read a table's rows, and skip any title or header above them."""
    refuse_unsupported_line(tree, name, tree.text(name).lstrip().partition("\n")[0])
    table = Table.read(tree, name)
    first = table.first_row()
    if first is None:
        raise InputError(f"{table.file} has no rows of the form {';'.join(_COLUMNS)}. Restore it.")
    start, delimiter, _ = first
    return table.rows(Header(start, delimiter, _COLUMNS))


def _named_tables(tree: Tree) -> list[str]:
    """Return each gt.txt, even a damaged one, unless its content shows other columns."""

    def is_another_table(name: str) -> bool:
        table = find_table(tree, name)
        if table is None or not (table.box_columns or table.is_guessed):
            return bool(tree.options.columns)
        return not _has_our_columns(tree, table)

    return [name for name in tree.named("gt.txt") if not is_another_table(name)]


def _has_our_columns(tree: Tree, table: LabelTable) -> bool:
    is_settled = bool(tree.options.columns) or tree.options.bbox_format != "auto"
    if is_settled or table.columns != _COLUMNS:
        return False
    # Fractions of the image's sides are not inclusive pixels.
    first_rows = islice(table.rows(), _PROBES)
    return not all(row.cells.get("x1", "").startswith(("0.", "0,")) for row in first_rows)


def _is_published_set(tree: Tree, rows: TableRows) -> bool:
    """Judge by the scenes' names and shape, and the classes. A few mistyped rows do not decide."""
    classes = [class_in(row) for _, row in rows]
    numbers = [int(label) for label in classes if re.fullmatch("[0-9]{1,9}", label)]
    german_numbers = [number for number in numbers if number < len(GERMAN)]
    stems = [stem(row.text("file")) for _, row in rows]
    german_stems = [name for name in stems if _SCENE_NAME.fullmatch(name)]
    if min(len(german_stems), len(german_numbers)) < 0.9 * len(rows):
        return False
    if len(rows) in _PUBLISHED_ROW_COUNTS:
        return True
    # A list of GTSDB's four categories, as YOLO copies have, does not cover its class numbers.
    with suppress(InputError):
        names = read_class_names(tree)
        if len(names) != len(GERMAN) and names.keys() >= set(numbers):
            return False

    wanted = set(german_stems)
    scenes = [name for name in tree.images if stem(name) in wanted and not _is_crop(name)]
    headers = [tree.image_size(name) for name in scenes[:_PROBES]]
    sizes = [size for size in headers if size]
    return not sizes or any(abs(width - _ASPECT_RATIO * height) <= 2 for width, height in sizes)


def _read_published_set(tree: Tree, tables: list[str], rows: TableRows) -> Listing:
    listing = Listing("scenes", GERMAN)
    listing.findings.add("unread_files", *tree.named(*CLASS_LISTS))
    scenes = _scenes_by_stem(tree, tables, listing)
    for table, row in rows:
        if is_background(row):
            continue
        reference = row.text("file")
        corners = corners_in(row, listing.findings)
        # `row.integer` is only reached to raise the error that names the cell.
        left, top, right, bottom = (
            int(value) if value % 1 == 0 and abs(value) < 1e9 else row.integer(column)
            for value, column in zip(corners, CORNERS, strict=True)
        )
        sign = (left, top, right + 1, bottom + 1), row.integer("class")
        found = scenes.get(stem(reference).lower())
        if source := listing.resolved(table, reference, found):
            listing.add(_entry(source), sign)
            listing.findings.add("inclusive_corners", source)
    for source in scenes.values():
        entry = _entry(source)
        if entry.image_id not in listing.entries:
            listing.add(entry)
            listing.findings.add("images_without_signs", source)
    return listing


def _read_own_set(tree: Tree, rows: TableRows) -> Listing:
    collector = Collector(tree, "scenes")
    names = read_class_names(tree)
    known = {*map(str, names), *names.values()}
    labelled = set()
    for table, row in rows:
        source = collector.find_image(table, row.text("file"))
        entry = None
        if source:
            labelled.add(source)
            entry = collector.add_image(source, split=split_named(stem(table)), annotation=table)
        if is_background(row):
            continue
        label = class_in(row)
        left, top, right, bottom = corners_in(row, collector.findings)
        if names and label.isdecimal() and label not in known:
            raise InputError(f"{row.place} has the class {label}, which has no name. Add one.")
        if entry:
            collector.add_sign(entry, (left, top, right + 1, bottom + 1), label, row.place)
            collector.findings.add("inclusive_corners", entry.source)
    for source in scenes_without_signs(tree, labelled):
        collector.add_image(source)
    return collector.finish(names, class_list="classes.txt")


def _is_crop(name: str) -> bool:
    """The official zip repeats the scenes' signs as crops, in the folders 00/ to 42/."""
    return bool(re.fullmatch(r"[0-9]{2}", parent_name(name)))


def _scenes_by_stem(tree: Tree, tables: list[str], listing: Listing) -> dict[str, str]:
    table_folders = {posixpath.dirname(table) for table in tables}
    scenes: dict[str, str] = {}
    for name in tree.images:
        if _is_crop(name) and posixpath.dirname(name) not in table_folders:
            listing.findings.add("crop_folders_ignored", name)
            continue
        first = scenes.setdefault(stem(name).lower(), name)
        if first != name:
            raise InputError(
                f"{tree.locate(first)} and {tree.locate(name)} have the same name, so gt.txt "
                "could mean either. Rename or remove one."
            )
    return scenes


def _entry(source: str) -> Entry:
    name = stem(source)
    if name.isdecimal() and int(name) in _TEST_SCENES:
        return Entry(f"test/{name}", source, official_split="test", sequence="test")
    return Entry(f"train/{name}", source, official_split="train", sequence="train")
