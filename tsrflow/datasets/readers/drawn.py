"""The scenes that the `draw` stage makes from drawings."""

import json
import posixpath
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import reading
from tsrflow.core.labels import labels_from_json
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import DRAWN

INDEX, FORMAT = "tsrflow-drawn.json", 1


def recognises(tree: Tree) -> bool:
    return bool(tree.named(INDEX))


def read(tree: Tree) -> Listing:
    name, *more = tree.named(INDEX)
    if more:
        raise InputError(f"{tree.path} holds several drawn sets. Give one of them.")
    with reading(Path(tree.locate(name)), KeyError, TypeError, ValueError):
        index = json.loads(tree.read(name))
        if index["format"] > FORMAT:
            raise InputError(f"{tree.locate(name)} is from a later tsrflow. Upgrade this one.")
        listing = Listing(DRAWN, "scenes", labels_from_json(index["labels"]))
        folder = posixpath.dirname(name)
        for scene in index["scenes"]:
            file = scene["file"]
            if source := listing.resolved(folder, file, tree.find_image(folder, file)):
                entry = Entry(file, source, scene["split"], sequence=file)
                entry.signs = [((x1, y1, x2, y2), c) for x1, y1, x2, y2, c in scene["signs"]]
                listing.add(entry)
    return listing
