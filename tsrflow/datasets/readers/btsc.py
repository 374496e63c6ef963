"""BelgiumTSC: `Training/` and `Testing/` class folders, with swapped axes in their tables."""

from tsrflow.core.labels import BELGIAN
from tsrflow.datasets.annotations import class_folders
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.readers.gtsrb import GtsrbReader
from tsrflow.datasets.registry import Precedence, Reader


class BtscReader(Reader):
    title = "BelgiumTSC's GT-*.csv"
    precedence = Precedence.PUBLISHED
    order = GtsrbReader.order - 1  # its files would pass for GTSRB's

    def recognises(self, tree: Tree) -> bool:
        return class_folders.has_belgian_tables(tree)

    def accepts(self, tree: Tree) -> bool:
        # Corrected tables look just like GTSRB's, so the user's word decides.
        return GtsrbReader().recognises(tree)

    def defers_to(self, tree: Tree) -> str | None:
        # A user's own signs in this layout must not get Belgian class names.
        return None if class_folders.is_published_set(tree, BELGIAN) else "folders"

    def read(self, tree: Tree) -> Listing:
        listing = Listing("crops", BELGIAN)
        class_folders.read_class_tables(tree, listing)
        class_folders.add_unlisted_images(tree, listing)
        return listing
