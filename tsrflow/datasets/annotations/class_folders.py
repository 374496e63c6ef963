"""The layout that GTSRB and BelgiumTSC share: a folder a class, each with its `GT-*.csv`."""

import posixpath
import re
from collections.abc import Iterator
from typing import Literal

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.labels import BELGIAN, GERMAN
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.split_names import side_of
from tsrflow.datasets.listing import Box, Entry, Listing
from tsrflow.datasets.raw.delimited import Row, read_rows
from tsrflow.datasets.raw.tree import Tree, stem

GEOMETRY = ("Width", "Height", "Roi.X1", "Roi.Y1", "Roi.X2", "Roi.Y2")
_CLASS_TABLE = re.compile(r"(^|/)gt-[0-9]+\.csv$", re.IGNORECASE)
_TRACK_AND_FRAME = re.compile(r"(?:[0-9]+_)?(([0-9]+)_[0-9]+)")
_CLASS_FOLDER = re.compile(r"[0-9]{1,9}")
_SWAP_PROBES = 15


def class_tables(tree: Tree) -> list[str]:
    return [name for name in tree.names if _CLASS_TABLE.search(name)]


def official_split(name: str) -> Literal["train", "test"]:
    return "test" if side_of(posixpath.dirname(name)) == "test" else "train"


def is_published_set(tree: Tree, layout: str) -> bool:
    """Whether files in GTSRB's or BelgiumTSC's layout are that set, and not someone's own."""
    count = len(GERMAN if layout == "gtsrb" else BELGIAN)
    training = [name for name in tree.images if official_split(name) == "train"]
    training = [name for name in training if "meta" not in name.lower().split("/")]
    folders = {posixpath.basename(posixpath.dirname(name)) for name in training}
    is_named = sum(bool(_TRACK_AND_FRAME.fullmatch(stem(name))) for name in training)
    numbers = [int(folder) for folder in folders if _CLASS_FOLDER.fullmatch(folder)]
    is_numbered = 2 * len(numbers) >= len(folders) and max(numbers, default=0) < count
    has_own_names = len(read_class_names(tree)[0]) not in (0, count)
    return 2 * is_named >= len(training) and is_numbered and not has_own_names


def crop_entry(source: str, split: Literal["train", "test"], class_id: int) -> Entry:
    """An entry whose id is the same in every layout of one data set."""
    if parts := _TRACK_AND_FRAME.fullmatch(stem(source)):
        sequence = f"{split}/{class_id:05}"
        return Entry(f"{sequence}/{parts[1]}", source, split, sequence, f"{sequence}/{parts[2]}")
    sequence = "test" if split == "test" else f"train/{class_id:05}"
    return Entry(f"{sequence}/{stem(source)}", source, split, sequence)


def add_row(
    listing: Listing, row: Row, source: str, split: Literal["train", "test"], swapped: bool = False
) -> None:
    width, height, x1, y1, x2, y2 = map(row.integer, GEOMETRY)
    class_id = row.integer("ClassId")
    entry = crop_entry(source, split, class_id)
    entry.stated_size = (height, width) if swapped else (width, height)
    box: Box = (y1, x1, y2, x2) if swapped else (x1, y1, x2, y2)
    listing.add(entry, (box, class_id))
    folder = posixpath.basename(posixpath.dirname(source))
    if _CLASS_FOLDER.fullmatch(folder) and int(folder) != class_id:
        listing.findings.add("class_differs_from_folder", source)
    if swapped:
        listing.findings.add("axes_swapped", source)


def _table_rows(tree: Tree, table: str) -> Iterator[tuple[Row, str | None]]:
    for row in read_rows(tree, table, ("Filename", *GEOMETRY, "ClassId")):
        yield row, tree.find_image(posixpath.dirname(table), row.text("Filename"))


def axes_are_swapped(tree: Tree) -> bool:
    """Whether the tables give height for width, judged by the first images that are not square."""
    votes: list[bool] = []
    for table in class_tables(tree):
        for row, source in _table_rows(tree, table):
            stated = row.integer("Width"), row.integer("Height")
            if source is None or stated[0] == stated[1]:
                continue
            try:
                votes.append(decode(tree.read(source, IMAGE_BYTES)).shape[:2] == stated)
            except UnreadableImage:
                continue  # reported by name once all images are decoded
            if len(votes) == _SWAP_PROBES:
                return sum(votes) > len(votes) / 2
    return sum(votes) > len(votes) / 2


def read_class_tables(tree: Tree, listing: Listing) -> None:
    swapped = axes_are_swapped(tree)
    for table in class_tables(tree):
        folder, split = posixpath.dirname(table), official_split(table)
        for row, found in _table_rows(tree, table):
            if source := listing.resolved(folder, row.text("Filename"), found):
                add_row(listing, row, source, split, swapped)


def add_unlisted_images(tree: Tree, listing: Listing) -> None:
    """Take images that no row names: by their class folder if they have one."""
    listed = {entry.source for entry in listing.entries.values()}
    listed_folders = {posixpath.dirname(source) for source in listed}
    has_class_tables = bool(class_tables(tree))
    for source in tree.images:
        folder = posixpath.dirname(source)
        class_name = posixpath.basename(folder)
        if source in listed or class_name.lower() == "meta":  # Kaggle's drawings of each class
            continue
        if not _CLASS_FOLDER.fullmatch(class_name):
            listing.findings.add("unlabelled_images", source)
        elif has_class_tables and folder not in listed_folders:
            table = tree.locate(f"{folder}/GT-{class_name}.csv")
            raise InputError(f"{table} is missing or has no rows for its images. Restore it.")
        else:
            class_id = int(class_name)
            listing.add(crop_entry(source, official_split(source), class_id), (None, class_id))
            listing.findings.add("images_without_row", source)
