"""GTSRB, as the publisher, torchvision and Kaggle lay it out."""

import posixpath
import re

from tsrflow.core.errors import InputError
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.annotations import class_folders
from tsrflow.datasets.annotations.class_folders import GEOMETRY, add_row
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.delimited import find_rows, read_rows
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_KAGGLE_TABLE = re.compile(r"(^|/)(train|test)\.csv$", re.IGNORECASE)
_TEST_TABLE = re.compile(r"(^|/)gt-final_test[^/]*\.csv$", re.IGNORECASE)


class GtsrbReader(Reader):
    title = "GTSRB's GT-*.csv or Train.csv"
    precedence = Precedence.PUBLISHED
    order = 4

    def recognises(self, tree: Tree) -> bool:
        if any(_is_kaggle_table(tree, name) or _TEST_TABLE.search(name) for name in tree.names):
            return True
        # The test images alone count too, so that the error can say which file they lack.
        has_test_images = any("final_test/" in name.lower() for name in tree.images)
        return has_test_images or bool(class_folders.class_tables(tree))

    def accepts(self, tree: Tree) -> bool:
        return self.recognises(tree) and not class_folders.has_belgian_tables(tree)

    def defers_to(self, tree: Tree) -> str | None:
        # A user's own signs in this layout must not get German class names.
        return None if class_folders.is_published_set(tree, GERMAN) else "folders"

    def read(self, tree: Tree) -> Listing:
        listing = Listing("crops", GERMAN)
        kaggle_tables = [name for name in tree.names if _KAGGLE_TABLE.search(name)]
        if kaggle_tables:
            _read_kaggle(tree, kaggle_tables, listing)
        else:
            class_folders.read_class_tables(tree, listing)
            _read_test_tables(tree, listing)
        class_folders.add_unlisted_images(tree, listing)
        return listing


def _is_kaggle_table(tree: Tree, name: str) -> bool:
    return bool(_KAGGLE_TABLE.search(name) and find_rows(tree, name, {"Roi.X1": ("roix1",)}))


def _read_kaggle(tree: Tree, tables: list[str], listing: Listing) -> None:
    for split in {"train", "test"} - {stem(table).lower() for table in tables}:
        if any(f"/{split}/" in f"/{name.lower()}" for name in tree.images):
            absent = posixpath.join(posixpath.dirname(tables[0]), f"{split.title()}.csv")
            raise InputError(f"{tree.locate(absent)} is missing. Restore it.")
    for table in tables:
        folder = posixpath.dirname(table)
        is_test = stem(table).lower() == "test"
        class_ids = []
        for row in read_rows(tree, table, (*GEOMETRY, "ClassId", "Path")):
            reference = row.text("Path")
            class_ids.append(row.integer("ClassId"))
            if source := listing.resolved(table, reference, tree.find_image(folder, reference)):
                add_row(listing, row, source, "test" if is_test else "train")
        if not is_test and class_ids != sorted(class_ids):
            listing.findings.add("rows_out_of_order", table)


def _read_test_tables(tree: Tree, listing: Listing) -> None:
    # The labels come in a zip of their own, so their table may be anywhere.
    images = {stem(name): name for name in tree.images if stem(name).isdecimal()}
    has_labels = False
    for table in filter(_TEST_TABLE.search, tree.names):
        rows = list(read_rows(tree, table, ("Filename", *GEOMETRY), optional=("ClassId",)))
        if not any("ClassId" in row.cells for row in rows):
            listing.findings.add("labels_in_separate_file", table)
        elif not has_labels:
            has_labels = True
            for row in rows:
                reference = row.text("Filename")
                if source := listing.resolved("", reference, images.get(stem(reference))):
                    add_row(listing, row, source, "test")

    test_images = [name for name in images.values() if class_folders.official_split(name) == "test"]
    if test_images and not has_labels:
        raise InputError(
            f"The test images in {tree.locate(posixpath.dirname(test_images[0]))} have no labels: "
            "GT-final_test.csv, with its ClassId column, is missing. "
            "Put GTSRB_Final_Test_GT.zip beside them, and give the folder that holds both."
        )
