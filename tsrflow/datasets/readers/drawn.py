"""The synthetic scenes that the `draw` stage makes from drawings."""

import json
import posixpath
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import reading
from tsrflow.core.labels import labels_from_json
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.registry import Precedence, Reader

INDEX = "tsrflow-drawn.json"  # lists the classes, the scenes and their signs
FORMAT = 1  # the version of that file


class DrawnReader(Reader):
    title = "the output of the draw stage"
    precedence = Precedence.PUBLISHED

    def files(self, tree: Tree) -> list[str]:
        return tree.named(INDEX)

    def read(self, tree: Tree) -> Listing:
        name, *others = self.files(tree)
        if others:
            raise InputError(f"{tree.path} holds several drawn sets. Give one of them.")
        folder = posixpath.dirname(name)
        with reading(Path(tree.locate(name)), KeyError, TypeError, ValueError):
            index = json.loads(tree.read(name))
            if index["format"] > FORMAT:
                raise InputError(f"{tree.locate(name)} is from a later tsrflow. Upgrade this one.")
            listing = Listing("scenes", labels_from_json(index["labels"]))
            for scene in index["scenes"]:
                file = scene["file"]
                if source := listing.resolved(name, file, tree.find_image(folder, file)):
                    entry = Entry(file, source, scene["split"], sequence=file)
                    for x1, y1, x2, y2, class_id in scene["signs"]:
                        entry.signs.append(((x1, y1, x2, y2), class_id))
                    listing.add(entry)
        return listing
