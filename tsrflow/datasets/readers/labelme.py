"""labelme: a JSON file of shapes for each image, which may hold the image too."""

import base64
import math
import posixpath
from collections import defaultdict
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_for_images
from tsrflow.datasets.annotations.marked import Marked, list_marked
from tsrflow.datasets.annotations.outlines import around, around_ellipse
from tsrflow.datasets.annotations.references import Finder
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, stem

_AREAS = ("rectangle", "polygon", "circle", "mask", "oriented_rectangle", "rotation")
_NO_CLASS = ("__ignore__", "_background_")


def files(tree: Tree) -> list[str]:
    return files_for_images(tree, "labelme", "shapes")


def read(tree: Tree) -> Listing:
    names, finder = files(tree), Finder(tree)
    collector = Collector(tree, "labelme", "scenes", () if tree.images else names)
    images: dict[str, Marked] = {}
    for name in names:
        content, place = read_json(tree, name), tree.locate(name)
        with expecting("labelme", place):
            if not (source := _image(collector, finder, name, content)):
                continue
            size = as_size(content.get("imageWidth"), content.get("imageHeight"))
            image = Marked(source, place, size=size)
            flags = (content.get("flags") or {}).items()
            image.tags = [flag for flag, on in flags if is_true(on) and flag not in _NO_CLASS]
            _add_shapes(collector, image, content["shapes"])
        if (earlier := images.setdefault(source, image)).boxes != image.boxes:
            raise InputError(
                f"{earlier.place} and {place} label {source} differently. Remove one of them."
            )
    return list_marked(collector, list(images.values()))


def _image(collector: Collector, finder: Finder, name: str, content: Any) -> str | None:
    stated, data = as_text(content.get("imagePath") or ""), content.get("imageData")
    try:
        if found := finder.of_file(name, stated):
            return found
    except InputError:
        if not data:
            raise
    if not data:
        return collector.listing.resolved(posixpath.dirname(name), stated or stem(name), None)
    collector.tree.embed(source := f"{name[:-5]}.imageData", base64.b64decode(data))
    return source


def _add_shapes(collector: Collector, image: Marked, shapes: Any) -> None:
    signs: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    for number, shape in enumerate(shapes):
        label = as_text(shape["label"])
        kind = as_text(shape.get("shape_type") or "polygon").strip().lower()
        if label in _NO_CLASS or is_true((shape.get("flags") or {}).get("ignore")):
            collector.findings.add("flagged_boxes", f"{image.source} ({label})")
        elif kind not in _AREAS:
            collector.findings.add("shapes_ignored", f"{image.source} ({kind})")
        else:
            # Polygons of one group are the visible parts of one object.
            is_part = kind == "polygon" and shape.get("group_id") is not None
            x1, y1, x2, y2 = _corners(kind, shape["points"])
            key = f"group {shape['group_id']}" if is_part else str(number)
            signs[label, key] += [[x1, y1], [x2, y2]]
    image.boxes = [(around(points), label) for (label, _), points in signs.items()]


def _corners(kind: str, points: Any) -> list[float]:
    if kind == "circle":
        (x, y), rim = ([float(value) for value in point] for point in points)
        return around_ellipse(x, y, radius := math.dist((x, y), rim), radius)
    x1, y1, x2, y2 = around(points)
    return [x1, y1, x2 + 1, y2 + 1] if kind == "mask" else [x1, y1, x2, y2]  # its last pixel
