"""The layout that GTSRB and BelgiumTSC share: one folder per class, each with its `GT-*.csv`."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.labels import LabelSet
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.split_names import split_of_path
from tsrflow.datasets.listing import Entry, Listing, OfficialSplit
from tsrflow.datasets.raw.delimited import Row, read_rows
from tsrflow.datasets.raw.tree import Tree, parent_name, stem

GEOMETRY = ("Width", "Height", "Roi.X1", "Roi.Y1", "Roi.X2", "Roi.Y2")
KAGGLE_ICONS = "meta"  # the folder in which Kaggle's GTSRB has one drawing per class

_CLASS_TABLE = re.compile(r"(^|/)gt-[0-9]+\.csv$", re.IGNORECASE)
_IMAGE_NAME = re.compile(r"(?:[0-9]+_)?(?P<frame>(?P<track>[0-9]+)_[0-9]+)")  # [class_]track_frame
_CLASS_FOLDER = re.compile(r"[0-9]{1,9}")
_SWAP_PROBES = 15  # images that are decoded to tell whether the axes are swapped


def class_tables(tree: Tree) -> list[str]:
    """Return the names of the `GT-<class>.csv` files."""
    return [name for name in tree.names if _CLASS_TABLE.search(name)]


def official_split(name: str) -> OfficialSplit:
    """Return the split that a file's folders name."""
    return "test" if split_of_path(posixpath.dirname(name)) == "test" else "train"


def is_published_set(tree: Tree, labels: LabelSet) -> bool:
    """Say whether the files are the published set with these labels, rather than a user's own."""
    training = [
        name
        for name in tree.images
        if official_split(name) == "train" and KAGGLE_ICONS not in name.lower().split("/")
    ]
    named_by_track = [name for name in training if _IMAGE_NAME.fullmatch(stem(name))]
    folders = set(map(parent_name, training))
    numbers = [int(folder) for folder in folders if _CLASS_FOLDER.fullmatch(folder)]
    has_own_names = len(read_class_names(tree)) not in (0, len(labels))
    return (
        2 * len(named_by_track) >= len(training)
        and 2 * len(numbers) >= len(folders)
        and max(numbers, default=0) < len(labels)
        and not has_own_names
    )


def has_belgian_tables(tree: Tree) -> bool:
    """Tell BelgiumTSC from GTSRB, whose test images have no class tables and axes are right."""
    has_test_tables = any(official_split(table) == "test" for table in class_tables(tree))
    return has_test_tables or _axes_are_swapped(tree)


def add_row(
    listing: Listing, row: Row, source: str, split: OfficialSplit, swapped: bool = False
) -> None:
    """List the crop of one row. If `swapped`, the row gives y for x and height for width."""
    width, height, x1, y1, x2, y2 = map(row.integer, GEOMETRY)
    class_id = row.integer("ClassId")
    entry = _crop_entry(source, split, class_id)
    entry.stated_size = (height, width) if swapped else (width, height)
    box = (y1, x1, y2, x2) if swapped else (x1, y1, x2, y2)
    listing.add(entry, (box, class_id))

    folder = parent_name(source)
    if _CLASS_FOLDER.fullmatch(folder) and int(folder) != class_id:
        listing.findings.add("class_differs_from_folder", source)
    if swapped:
        listing.findings.add("axes_swapped", source)


def read_class_tables(tree: Tree, listing: Listing) -> None:
    """List the crops of every `GT-<class>.csv`."""
    swapped = _axes_are_swapped(tree)
    for table in class_tables(tree):
        split = official_split(table)
        for row, found in _rows_with_images(tree, table):
            if source := listing.resolved(table, row.text("Filename"), found):
                add_row(listing, row, source, split, swapped)


def add_unlisted_images(tree: Tree, listing: Listing) -> None:
    """List the images that no row names under their folder's class, or else report them."""
    listed = {entry.source for entry in listing.entries.values()}
    listed_folders = {posixpath.dirname(source) for source in listed}
    has_class_tables = bool(class_tables(tree))
    for source in tree.images:
        folder = posixpath.dirname(source)
        class_name = posixpath.basename(folder)
        if source in listed or class_name.lower() == KAGGLE_ICONS:
            continue
        if not _CLASS_FOLDER.fullmatch(class_name):
            listing.findings.add("unlabelled_images", source)
        elif has_class_tables and folder not in listed_folders:
            table = tree.locate(f"{folder}/GT-{class_name}.csv")
            raise InputError(f"{table} is missing or has no rows for its images. Restore it.")
        else:
            class_id = int(class_name)
            listing.add(_crop_entry(source, official_split(source), class_id), (None, class_id))
            listing.findings.add("images_without_row", source)


def _crop_entry(source: str, split: OfficialSplit, class_id: int) -> Entry:
    """Return an entry whose id is the same in the publisher's, Kaggle's and torchvision's copy."""
    if parts := _IMAGE_NAME.fullmatch(stem(source)):
        sequence = f"{split}/{class_id:05}"
        track = f"{sequence}/{parts['track']}"
        return Entry(f"{sequence}/{parts['frame']}", source, split, sequence, track)
    sequence = "test" if split == "test" else f"train/{class_id:05}"
    return Entry(f"{sequence}/{stem(source)}", source, split, sequence)


def _rows_with_images(tree: Tree, table: str) -> Iterator[tuple[Row, str | None]]:
    for row in read_rows(tree, table, ("Filename", *GEOMETRY, "ClassId")):
        yield row, tree.find_image(posixpath.dirname(table), row.text("Filename"))


def _axes_are_swapped(tree: Tree) -> bool:
    """Say whether the tables give height for width, by the first images that are not square."""
    votes = list(islice(_swap_votes(tree), _SWAP_PROBES))
    return sum(votes) > len(votes) / 2


def _swap_votes(tree: Tree) -> Iterator[bool]:
    for table in class_tables(tree):
        for row, source in _rows_with_images(tree, table):
            width, height = row.integer("Width"), row.integer("Height")
            if source and width != height:
                with suppress(UnreadableImage):  # it is reported once all images are decoded
                    yield decode(tree.read(source, IMAGE_BYTES)).shape[:2] == (width, height)
