"""GTSDB's numbered road scenes with one `gt.txt`, and other sets that are laid out like it."""

import posixpath
import re
from contextlib import suppress

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.annotations.class_names import LISTS, read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import refuse_foreign_line
from tsrflow.datasets.annotations.label_tables import class_in, corners_in
from tsrflow.datasets.annotations.references import Finder, scenes_without_signs
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.delimited import Row, read_headerless_rows
from tsrflow.datasets.raw.tree import Tree, stem

TEST_SCENES = range(600, 900)
_CORNERS = ("left", "top", "right", "bottom")
_COLUMNS = ("file", *_CORNERS, "class")
_SCENE = re.compile(r"00[0-8][0-9]{2}")
_ASPECT = 1360 / 800
_WHOLE_TABLES = (852, 1213)  # rows, without and with the test scenes
_PROBES, _HEADER_BYTES = 5, 2**17


def recognises(tree: Tree) -> bool:
    return bool(tree.named("gt.txt"))


def read(tree: Tree) -> Listing:
    tables = tree.named("gt.txt")
    for table in tables:
        refuse_foreign_line(tree, table, tree.text(table).lstrip().partition("\n")[0])
    rows = [(table, row) for table in tables for row in read_headerless_rows(tree, table, _COLUMNS)]
    if not _is_german(tree, rows):
        return _read_own(tree, rows)
    listing = Listing("gtsdb", "scenes", GERMAN)
    listing.findings.add("unread_files", *tree.named(*LISTS))
    scenes = _find_scenes(tree, tables, listing)
    for table, row in rows:
        reference = row.text("file")
        corners = corners_in(row, _CORNERS, listing.findings)
        left, top, right, bottom = (
            int(value) if value % 1 == 0 and abs(value) < 1e9 else row.integer(column)
            for value, column in zip(corners, _CORNERS, strict=True)
        )
        sign = (left, top, right + 1, bottom + 1), row.integer("class")
        found = scenes.get(stem(reference).lower())
        if source := listing.resolved(posixpath.dirname(table), reference, found):
            listing.add(_entry(source), sign)
            listing.findings.add("inclusive_corners", source)
    for source in scenes.values():
        if _entry(source).image_id not in listing.entries:
            listing.add(_entry(source))
            listing.findings.add("images_without_signs", source)
    return listing


def _is_german(tree: Tree, rows: list[tuple[str, Row]]) -> bool:
    """By the scenes' names and shape, and the classes. A few mistyped rows do not decide."""
    numbers = [int(c) for _, row in rows if re.fullmatch("[0-9]{1,9}", c := class_in(row))]
    named = [name for _, row in rows if _SCENE.fullmatch(name := stem(row.text("file")))]
    if min(len(named), sum(number < len(GERMAN) for number in numbers)) < 0.9 * len(rows):
        return False
    if len(rows) in _WHOLE_TABLES:
        return True
    # A list of GTSDB's four categories, as YOLO copies have, does not cover its numbers.
    with suppress(InputError):
        names = read_class_names(tree)[0]
        if len(names) != len(GERMAN) and names.keys() >= set(numbers):
            return False
    stems = set(named)
    scenes = [name for name in tree.images if stem(name) in stems and not _is_crop(name)]
    sizes = [stated_size(tree.start(name, _HEADER_BYTES)) for name in scenes[:_PROBES]]
    fits = [abs(size[0] - _ASPECT * size[1]) <= 2 for size in sizes if size]
    return any(fits) or not fits


def _read_own(tree: Tree, rows: list[tuple[str, Row]]) -> Listing:
    collector, finder = Collector(tree, "gtsdb", "scenes"), Finder(tree)
    names, labelled = read_class_names(tree)[0], set()
    for table, row in rows:
        reference, label = row.text("file"), class_in(row)
        left, top, right, bottom = corners_in(row, _CORNERS, collector.findings)
        if names and label.isdecimal() and label not in {*map(str, names), *names.values()}:
            raise InputError(f"{row.place} has the class {label}, which has no name. Add one.")
        found = finder.named(table, reference)
        if source := collector.listing.resolved(posixpath.dirname(table), reference, found):
            labelled.add(source)
            box = left, top, right + 1, bottom + 1
            collector.sign(collector.image(source), box, label, row.place)
            collector.findings.add("inclusive_corners", source)
    for source in scenes_without_signs(tree, labelled):
        collector.image(source)
    if not names and all(class_in(row).isdecimal() for _, row in rows):
        collector.findings.add("unnamed_classes", "no classes.txt")
    return collector.finish(names)


def _is_crop(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{2}", posixpath.basename(posixpath.dirname(name))))


def _find_scenes(tree: Tree, tables: list[str], listing: Listing) -> dict[str, str]:
    table_folders = {posixpath.dirname(table) for table in tables}
    scenes: dict[str, str] = {}
    for name in tree.images:
        if _is_crop(name) and posixpath.dirname(name) not in table_folders:
            listing.findings.add("crop_folders_ignored", name)
        elif (first := scenes.setdefault(stem(name).lower(), name)) != name:
            raise InputError(
                f"{tree.locate(first)} and {tree.locate(name)} have the same name, so gt.txt "
                "could mean either. Rename or remove one."
            )
    return scenes


def _entry(source: str) -> Entry:
    name = stem(source)
    if name.isdecimal() and int(name) in TEST_SCENES:
        return Entry(f"test/{name}", source, "test", "test")
    return Entry(f"train/{name}", source, "train", "train")
