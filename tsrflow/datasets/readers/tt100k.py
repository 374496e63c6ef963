"""Tsinghua-Tencent 100K: one JSON file of `types`, and of `imgs` with their objects."""

import posixpath

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_in
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, path_parts


def files(tree: Tree) -> list[str]:
    return files_in(tree, "tt100k")


def read(tree: Tree) -> Listing:
    collector, finder = Collector(tree, "tt100k", "scenes"), Finder(tree)
    images: list[Marked] = []
    order: list[str] = []
    for name in files(tree):
        content = read_json(tree, name)
        with expecting("TT100K", tree.locate(name)):
            order += map(as_text, content.get("types", []))
            records = content["imgs"].items()
        for key, record in records:
            with expecting("TT100K", place := f"{tree.locate(name)}, image {as_text(key)}"):
                reference = as_text(record["path"]).strip()
                found = finder.named(name, reference)
                if source := collector.listing.resolved(posixpath.dirname(name), reference, found):
                    image = Marked(
                        source, place, split_named("".join(path_parts(reference)[-2:-1]))
                    )
                    for sign in record["objects"]:
                        box = [float(sign["bbox"][k]) for k in ("xmin", "ymin", "xmax", "ymax")]
                        image.boxes.append((box, as_text(sign["category"])))
                    images.append(image)
    return list_marked(collector, images, order)
