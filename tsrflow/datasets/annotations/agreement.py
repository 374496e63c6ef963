"""Compare two readings of one data set, such as a VOC export and its YOLO copy."""

from collections import defaultdict

import numpy as np

from tsrflow.datasets.listing import RELATIVE_SIZE, Entry, Listing
from tsrflow.datasets.raw.tree import Tree, folded, stem

_TOLERANCE = 2.5  # pixels; converters round corners, and count them from 0 or from 1


def first_difference(tree: Tree, listing: Listing, copy: Listing) -> str | None:
    """Return an image of which `copy` says something that `listing` does not, and what that is.

    A copy may lack what its format cannot hold: class names, splits and ignore regions. Images
    are matched by name, since each format may have its own copies of them.
    """
    entries, copies = _by_name(listing), _by_name(copy)
    names_in_listing: dict[str, str] = {}  # of the classes that the copy only numbers
    for key in sorted(entries.keys() | copies.keys()):
        if len(entries[key]) != len(copies[key]):
            found = entries[key] + copies[key]
            if any(entry.signs for entry in found):
                return f"{found[0].source}, which only one of them labels"
            continue
        for entry, copied in zip(entries[key], copies[key], strict=True):
            if (entry.official_split, copied.official_split) == ("train", "test"):
                return f"the split of {entry.source}"
            pairs = _paired_classes(tree, entry, copied)
            if pairs is None:
                return f"the boxes of {entry.source}"
            for class_id, copied_id in pairs:
                name = folded(listing.labels[class_id].name)
                copied_name = folded(copy.labels[copied_id].name)
                if copied_name.isdecimal():
                    copied_name = names_in_listing.setdefault(copied_name, name)
                if name != copied_name:
                    return f"the classes of {entry.source}"
    if len(set(names_in_listing.values())) < len(names_in_listing):
        return "the number of classes"
    return None


def _by_name(listing: Listing) -> dict[str, list[Entry]]:
    entries = defaultdict(list)
    for entry in sorted(listing.entries.values(), key=lambda entry: entry.source):
        entries[folded(stem(entry.source))].append(entry)
    return entries


def _paired_classes(tree: Tree, entry: Entry, copied: Entry) -> list[tuple[int, int]] | None:
    """Return both class ids of each sign, or None unless the boxes are the same."""
    in_pixels = [one.stated_size for one in (entry, copied) if one.stated_size != RELATIVE_SIZE]
    size = next(filter(None, in_pixels), None) or tree.image_size(entry.source)
    if size is None:
        return []  # the image is damaged, and is reported when it is decoded

    def scaled(box: tuple[int, ...] | None, owner: Entry) -> np.ndarray:
        scale = np.tile(np.divide(size, owner.stated_size or size), 2)
        return np.multiply(box, scale) if box else np.array([0, 0, *size])

    unpaired: list[tuple[np.ndarray, int | None]] = [
        *((scaled(box, entry), class_id) for box, class_id in entry.signs),
        *((scaled(region.box, entry), None) for region in entry.regions),
    ]
    pairs = []
    for box, copied_id in copied.signs:
        corners = scaled(box, copied)
        distances = [np.abs(corners - other).max() for other, _ in unpaired]
        if min(distances, default=np.inf) > _TOLERANCE:
            return None
        _, class_id = unpaired.pop(int(np.argmin(distances)))
        if class_id is not None:
            pairs.append((class_id, copied_id))
    return pairs if all(class_id is None for _, class_id in unpaired) else None
