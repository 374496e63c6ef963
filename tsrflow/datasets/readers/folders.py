"""One folder per class, numbered or named; or a table that gives each image's class."""

import posixpath
from collections import defaultdict

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_folders import KAGGLE_ICONS
from tsrflow.datasets.annotations.class_names import class_names_by_file, read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.folder_classes import MAX_STRAYS, Location, locate_images
from tsrflow.datasets.annotations.label_rows import (
    LabelRow,
    holds_scenes,
    parse_rows,
    plain_class,
    track_from_name,
)
from tsrflow.datasets.annotations.label_tables import (
    label_tables,
    refuse_incomplete_tables,
    table_files,
)
from tsrflow.datasets.annotations.split_names import common_folder
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import Table
from tsrflow.datasets.raw.tree import Tree, folded, parent_name
from tsrflow.datasets.readers.gtsdb import GtsdbReader
from tsrflow.datasets.readers.lisa import LisaReader
from tsrflow.datasets.registry import Precedence, Reader


class FoldersReader(Reader):
    title = "class folders, or a CSV of filename and class"
    precedence = Precedence.LAST_RESORT
    options = ("columns", "bbox_format", "class_folder")

    def recognises(self, tree: Tree) -> bool:
        has_folders = len(tree.image_folders) > 1
        return has_folders or bool(tree.options.columns or label_tables(tree))

    def files(self, tree: Tree) -> list[str]:
        return [table.name for table in label_tables(tree)]

    def defers_to(self, tree: Tree) -> str | None:
        # Under any name, their tables mean what they mean in the published sets.
        for reader in (LisaReader(), GtsdbReader()):
            if reader.files(tree):
                return reader.name
        return None

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "crops")
        names = read_class_names(tree)
        listed = _read_tables(collector)
        read_files = {*class_names_by_file(tree), *self.files(tree)}
        for name in tree.ending(".csv", ".tsv", ".json", ".xml"):
            if name not in read_files:
                collector.findings.add("unread_files", name)

        unlisted = [
            name
            for name in tree.every_image
            if name not in listed and parent_name(name).lower() != KAGGLE_ICONS
        ]
        locations = {}
        if unlisted:
            locations = locate_images(tree, [*listed, *unlisted], bool(listed), collector.findings)
        if not listed:
            _refuse_loose_images(tree, locations)

        rows = [row for image_rows in listed.values() for row in image_rows]
        if holds_scenes(tree, listed):
            collector.listing.kind = "scenes"
            _add_scenes(collector, rows)
            return collector.finish(names)  # a scene's folder cannot say where its signs are

        _add_crops(collector, rows)
        classes = _folder_classes(locations, listed, names)
        for source in unlisted:
            if label := classes.get(posixpath.dirname(source)):
                # Unless it is stated, a class such as "test area" would pass for a split.
                split = collector.listed_splits.get(source) or locations[source].split or "train"
                entry = collector.add_image(source, split=split, track=track_from_name(source))
                collector.add_sign(entry, None, label, tree.locate(source))
                if listed:
                    collector.findings.add("images_without_row", source)
        return collector.finish(names)


def _read_tables(collector: Collector) -> dict[str, list[LabelRow]]:
    tree = collector.tree
    image_folders = tree.image_folders - {common_folder(tree.names).rstrip("/")}
    for name in table_files(tree):
        Table.read(tree, name)  # refuses an empty one, whose images would go by their folders
    tables = label_tables(tree)
    if tree.options.columns and not tables:
        raise InputError(
            f"{tree.path} has no table whose rows fit the {len(tree.options.columns)} columns "
            f"{','.join(tree.options.columns)}. Name every column, and skip one with -."
        )
    listed: dict[str, list[LabelRow]] = {}
    for table in tables:
        folder = posixpath.dirname(table.name)
        rows = []
        for row in table.rows():
            reference = row.text("file")
            found = tree.find_image(folder, reference)
            # A table within a class's folder means that folder, and never another class's file.
            if found is None and folder not in image_folders:
                found = tree.find_anywhere(table.name, reference)
            if source := collector.listing.resolved(table.name, reference, found):
                rows.append((source, row))
        for parsed in parse_rows(collector, table, rows):
            listed.setdefault(parsed.source, []).append(parsed)
    return listed


def _add_scenes(collector: Collector, rows: list[LabelRow]) -> None:
    for row in rows:
        if row.label and not row.corners:
            collector.leave_out(row.source, "rows_without_box")
        else:
            _add_row(collector, row)


def _add_crops(collector: Collector, rows: list[LabelRow]) -> None:
    for row in rows:
        if row.label is None:
            collector.leave_out(row.source, "unlabelled_images")
        elif row.ignore:
            collector.leave_out(row.source, "flagged_crops", row.ignore)
        else:
            _add_row(collector, row)


def _add_row(collector: Collector, row: LabelRow) -> None:
    entry = collector.add_image(
        row.source, split=row.split, size=row.size, track=row.track, annotation=row.table
    )
    if row.label:
        collector.add_sign(entry, row.corners, row.label, row.place, ignore=row.ignore)


def _folder_classes(
    locations: dict[str, Location], listed: dict[str, list[LabelRow]], names: dict[int, str]
) -> dict[str, str]:
    """Return, for each class folder, the class of those of its images that no row names."""
    folder_labels = {
        posixpath.dirname(source): location.label
        for source, location in locations.items()
        if location.label
    }
    if not listed:
        return folder_labels

    labels: dict[str, set[str]] = defaultdict(set)
    for source, rows in listed.items():
        labels[posixpath.dirname(source)].update(row.label for row in rows if row.label)
    known = {*map(str, names), *names.values()}.union(*labels.values())
    known = {folded(name) for name in known}
    # A folder with no rows is a class only among class folders: it may hold unsorted originals.
    parents_of_classes = {
        posixpath.dirname(folder)
        for folder, label in folder_labels.items()
        if folded(plain_class(label)) in known
    }
    for folder, label in folder_labels.items():
        if posixpath.dirname(folder) in parents_of_classes:
            labels.setdefault(folder, {label})
    return {
        folder: min(found)
        for folder, found in labels.items()
        if len(found) == 1 and folder in folder_labels
    }


def _refuse_loose_images(tree: Tree, locations: dict[str, Location]) -> None:
    """Many images beside the class folders mean that an annotation file has gone missing."""
    parents_of_classes = {
        posixpath.dirname(posixpath.dirname(name))
        for name, location in locations.items()
        if location.label
    }
    loose = [name for name, location in locations.items() if not location.label]
    if parents_of_classes:
        loose = [name for name in loose if posixpath.dirname(name) in parents_of_classes]
    if len(loose) > MAX_STRAYS or not parents_of_classes:
        refuse_incomplete_tables(tree)
        raise InputError(
            f"{tree.locate(min(loose, default=''))} and {len(loose) - 1:,} more images lie in no "
            "class folder. Move them, or restore the file that labels them, such as GTSDB's gt.txt."
        )
