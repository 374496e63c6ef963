"""BelgiumTSC: `Training/` and `Testing/` class folders, with swapped axes in their tables."""

from tsrflow.core.labels import BELGIAN
from tsrflow.datasets.annotations import class_folders
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree


def recognises(tree: Tree) -> bool:
    # GTSRB has the same tables, but none for its test images, and its axes are right.
    tables = class_folders.class_tables(tree)
    has_test_tables = any(class_folders.official_split(table) == "test" for table in tables)
    return has_test_tables or class_folders.axes_are_swapped(tree)


def read(tree: Tree) -> Listing:
    listing = Listing("btsc", "crops", BELGIAN)
    class_folders.read_class_tables(tree, listing)
    class_folders.add_unlisted_images(tree, listing)
    return listing
