"""labelme: one JSON file of shapes per image, which may hold the image too."""

import base64
import math
from collections import defaultdict
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore, unread_fields
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.labelled_images import (
    LabelledBox,
    LabelledImage,
    list_labelled_images,
)
from tsrflow.datasets.annotations.outlines import box_around_ellipse, box_around_points
from tsrflow.datasets.annotations.references import per_image_json_files
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_SHAPES_WITH_AREA = ("rectangle", "polygon", "circle", "mask", "oriented_rectangle", "rotation")
_IGNORE = "__ignore__"
_BACKGROUND = "_background_"


class LabelmeReader(Reader):
    title = "labelme"
    precedence = Precedence.TOOL
    order = 1

    def matches(self, file: Candidate) -> bool:
        return any(file.has_keys("shapes", key) for key in ("imagePath", "shape_type", "imageData"))

    def files(self, tree: Tree) -> list[str]:
        return per_image_json_files(tree, self.name, key="shapes")

    def read(self, tree: Tree) -> Listing:
        files = self.files(tree)
        collector = Collector(tree, "scenes", containers=() if tree.images else files)
        images: dict[str, LabelledImage] = {}
        for name in files:
            content = read_json(tree, name)
            place = tree.locate(name)
            with expecting(self.title, place):
                source = _find_image(collector, name, content)
                if not source:
                    continue
                size = as_size(content.get("imageWidth"), content.get("imageHeight"))
                image = LabelledImage(source, place, size=size)
                for flag, is_set in (content.get("flags") or {}).items():
                    if is_true(is_set) and flag not in (_IGNORE, _BACKGROUND):
                        image.tags.append(flag)
                _add_shapes(collector, image, content["shapes"])
            earlier = images.setdefault(source, image)
            if earlier.boxes != image.boxes:
                raise InputError(
                    f"{earlier.place} and {place} label {source} differently. "
                    f"Leave one out, as with {setting('exclude', name)}."
                )
        return list_labelled_images(collector, list(images.values()), self.title)


def _find_image(collector: Collector, name: str, content: Any) -> str | None:
    """Prefer the image's own file to the copy that the JSON may hold."""
    stated = as_text(content.get("imagePath") or "")
    embedded = content.get("imageData")
    try:
        if found := collector.resolver.by_annotation_name(name, stated):
            return found
    except InputError:  # several files may be meant
        if not embedded:
            raise
    if not embedded:
        collector.listing.add_missing(name, stated or stem(name))
        return None
    source = f"{name[: -len('.json')]}.imageData"
    collector.tree.embed(source, base64.b64decode(embedded))
    return source


def _add_shapes(collector: Collector, image: LabelledImage, shapes: Any) -> None:
    points_by_sign: dict[tuple[str, str | None, str], list[list[float]]] = defaultdict(list)
    for number, shape in enumerate(shapes):
        label = as_text(shape["label"])
        kind = as_text(shape.get("shape_type") or "polygon").strip().lower()
        flags = shape.get("flags") or {}
        collector.findings.add("attributes_ignored", *unread_fields(flags))
        ignore = "ignore" if label == _IGNORE else reason_to_ignore(shape | flags)
        if label == _BACKGROUND:
            collector.findings.add("not_signs", f"{image.source} ({label})")
        elif kind not in _SHAPES_WITH_AREA:
            collector.findings.add("shapes_ignored", f"{image.source} ({kind})")
        else:
            # The polygons of one group are the visible parts of one sign.
            is_part = kind == "polygon" and shape.get("group_id") is not None
            sign = f"group {shape['group_id']}" if is_part else str(number)
            x1, y1, x2, y2 = _corners(kind, shape["points"])
            points_by_sign[label, ignore, sign] += [[x1, y1], [x2, y2]]
    for (label, ignore, _), points in points_by_sign.items():
        image.boxes.append(LabelledBox(box_around_points(points), label, ignore))


def _corners(kind: str, points: Any) -> list[float]:
    if kind == "circle":
        centre, rim = ([float(value) for value in point] for point in points)
        radius = math.dist(centre, rim)
        return box_around_ellipse(centre, (radius, radius))
    x1, y1, x2, y2 = box_around_points(points)
    if kind == "mask":  # its second point is its last pixel
        return [x1, y1, x2 + 1, y2 + 1]
    return [x1, y1, x2, y2]
