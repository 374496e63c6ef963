"""One folder per class, numbered or named; or a table that gives each image's class."""

import posixpath
from collections import defaultdict
from dataclasses import dataclass, field

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_folders import KAGGLE_ICONS
from tsrflow.datasets.annotations.class_names import class_names_by_file, read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.label_tables import (
    LabelRow,
    holds_scenes,
    label_tables,
    parse_row,
    plain_class,
    refuse_incomplete_tables,
    track_from_name,
)
from tsrflow.datasets.annotations.split_names import Split, common_folder, split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree, folded, parent_name, stem
from tsrflow.datasets.registry import Precedence, Reader

_NOT_CLASS_FOLDERS = ("images", "imgs", "img", "data")
_MAX_STRAYS = 2  # images beside the class folders, such as a preview


@dataclass
class _TableImage:
    """What the tables say about an image."""

    split: Split | None
    rows: list[LabelRow] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class _Location:
    """What an image's folders say about it."""

    split: Split | None
    label: str | None


class FoldersReader(Reader):
    title = "class folders, or a CSV of filename and class"
    precedence = Precedence.LAST_RESORT

    def recognises(self, tree: Tree) -> bool:
        return len(set(map(posixpath.dirname, tree.images))) > 1 or any(label_tables(tree))

    def files(self, tree: Tree) -> list[str]:
        return [name for name, _ in label_tables(tree, skip_empty=True)]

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
            locations = _locate_images(tree, [*listed, *unlisted], has_tables=bool(listed))
        if not listed:
            _refuse_loose_images(tree, locations)

        if holds_scenes(tree, {source: image.rows for source, image in listed.items()}):
            collector.listing.kind = "scenes"
        _add_listed_images(collector, listed, locations)
        if collector.listing.kind == "scenes":  # a scene's folder cannot say where its signs are
            return collector.finish(names)

        classes = _folder_classes(locations, listed, names)
        for source in unlisted:
            if label := classes.get(posixpath.dirname(source)):
                split = locations[source].split or "train"
                entry = collector.add_image(source, split=split, track=track_from_name(source))
                collector.add_sign(entry, None, label, tree.locate(source))
                if listed:
                    collector.findings.add("images_without_row", source)
        return collector.finish(names)


def _read_tables(collector: Collector) -> dict[str, _TableImage]:
    tree = collector.tree
    image_folders = set(map(posixpath.dirname, tree.images))
    image_folders.discard(common_folder(tree.names).rstrip("/"))
    listed: dict[str, _TableImage] = {}
    for table, rows in label_tables(tree):
        folder = posixpath.dirname(table)
        for row in rows:
            reference = row.text("file")
            found = tree.find_image(folder, reference)
            # A table within a class's folder means that folder, and never another class's file.
            if found is None and folder not in image_folders:
                found = tree.find_anywhere(table, reference)
            if source := collector.listing.resolved(folder, reference, found):
                split = split_named(row.cells.get("split", "")) or split_named(stem(table))
                image = listed.setdefault(source, _TableImage(split))
                image.rows.append(parse_row(row, source, collector.findings))
    return listed


def _add_listed_images(
    collector: Collector, listed: dict[str, _TableImage], locations: dict[str, _Location]
) -> None:
    for source, image in listed.items():
        split = image.split
        if split is None and source in locations:
            split = locations[source].split
        for row in image.rows:
            if collector.listing.kind == "scenes" and not row.corners:
                collector.leave_out(source, "rows_without_box")
            else:
                entry = collector.add_image(source, split=split, size=row.size, track=row.track)
                collector.add_sign(entry, row.corners, row.label, row.place)


def _folder_classes(
    locations: dict[str, _Location], listed: dict[str, _TableImage], names: dict[int, str]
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
    for source, image in listed.items():
        labels[posixpath.dirname(source)].update(row.label for row in image.rows)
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


def _locate_images(tree: Tree, images: list[str], has_tables: bool) -> dict[str, _Location]:
    """Tell each image's split and class from its folders."""
    paths = _inner_folders(images)
    level = _split_level(list(paths.values()))
    locations = {}
    for name, path in paths.items():
        split = None
        candidates = path
        if level is not None:
            split = split_named(path[level]) if level < len(path) else None
            candidates = path[level + 1 :] or path[:level]  # train/stop/, or else stop/train/
        classes = [folder for folder in candidates if folded(folder) not in _NOT_CLASS_FOLDERS]
        if len(classes) > 1 and not has_tables:
            raise InputError(
                f"{tree.locate(name)} lies within both '{classes[0]}' and '{classes[-1]}', "
                "so its class cannot be told. Keep one level of class folders, or add annotations: "
                "a CSV of filename and class, or for LISA its allAnnotations.csv."
            )
        locations[name] = _Location(split, label=classes[0] if len(classes) == 1 else None)
    return locations


def _inner_folders(images: list[str]) -> dict[str, list[str]]:
    """Return each image's folders, without those that wrap the whole data set."""
    # A preview or two beside the data would hide the wrapping folders, so they are not counted.
    depths = sorted(name.count("/") for name in images)
    only_strays_differ = len(depths) > 2 * _MAX_STRAYS and depths[_MAX_STRAYS] == depths[-1]
    usual_depth = depths[-1] if only_strays_differ else 0
    outer = common_folder(name for name in images if name.count("/") >= usual_depth)
    return {
        name: name.removeprefix(outer).split("/")[:-1] if name.startswith(outer) else []
        for name in images
    }


def _split_level(paths: list[list[str]]) -> int | None:
    """Return the first depth at which every folder names a split: a sign may be called "train"."""
    for level in range(max(map(len, paths), default=0)):
        folders = {path[level] for path in paths if len(path) > level}
        if all(map(split_named, folders)):
            return level
    return None


def _refuse_loose_images(tree: Tree, locations: dict[str, _Location]) -> None:
    """Many images beside the class folders mean that an annotation file has gone missing."""
    parents_of_classes = {
        posixpath.dirname(posixpath.dirname(name))
        for name, location in locations.items()
        if location.label
    }
    loose = [name for name, location in locations.items() if not location.label]
    if parents_of_classes:
        loose = [name for name in loose if posixpath.dirname(name) in parents_of_classes]
    if len(loose) > _MAX_STRAYS or not parents_of_classes:
        refuse_incomplete_tables(tree)
        raise InputError(
            f"{tree.locate(min(loose, default=''))} and {len(loose) - 1:,} more images lie in no "
            "class folder. Move them, or restore the file that labels them, such as GTSDB's gt.txt."
        )
