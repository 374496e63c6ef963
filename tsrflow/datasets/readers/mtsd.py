"""The Mapillary Traffic Sign Dataset: a JSON file for each image, and lists of the splits."""

import posixpath
from typing import Any

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_for_images
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, stem

_ANY_SIGN = "other-sign"


def files(tree: Tree) -> list[str]:
    return files_for_images(tree, "mtsd", "objects")


def read(tree: Tree) -> Listing:
    collector, finder, images = Collector(tree, "mtsd", "scenes"), Finder(tree), []
    for name in files(tree):
        if not (source := finder.of_file(name)):
            collector.listing.resolved(posixpath.dirname(name), f"{stem(name)}.jpg", None)
            continue
        content, place = read_json(tree, name), tree.locate(name)
        with expecting("MTSD", place):
            image = Marked(source, place, size=as_size(content["width"], content["height"]))
            for sign in content["objects"]:
                _add_sign(collector, image, sign, content)
        images.append(image)
    return list_marked(collector, images)


def _add_sign(collector: Collector, image: Marked, sign: Any, content: Any) -> None:
    label, flags = as_text(sign["label"]), sign.get("properties") or {}
    # A dummy only looks like a sign. An ambiguous one is a sign, but its class is in doubt.
    if is_true(flags.get("dummy")) or (is_true(flags.get("ambiguous")) and label != _ANY_SIGN):
        collector.findings.add("flagged_boxes", f"{image.source} ({label})")
        return
    x1, y1, x2, y2 = (float(sign["bbox"][key]) for key in ("xmin", "ymin", "xmax", "ymax"))
    if x1 > x2 and (is_true(content.get("ispano")) or "cross_boundary" in sign["bbox"]):
        width = float(content["width"])
        x1, x2 = (x1, width) if width - x1 >= x2 else (0, x2)
        collector.findings.add("panorama_boxes", image.source)
    image.boxes.append(((x1, y1, x2, y2), label))
