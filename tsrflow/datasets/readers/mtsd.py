"""The Mapillary Traffic Sign Dataset: one JSON file per image, and lists of the splits."""

from typing import Any

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.labelled_images import (
    LabelledBox,
    LabelledImage,
    list_labelled_images,
)
from tsrflow.datasets.annotations.references import per_image_json_files
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, is_true, read_json
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_OTHER_SIGN = "other-sign"


class MtsdReader(Reader):
    title = "MTSD"
    precedence = Precedence.TOOL
    order = 4

    def matches(self, file: Candidate) -> bool:
        if file.has_keys("ispano", "objects"):
            return True
        return file.has_keys("width", "height", "objects", "label", "bbox", "xmin")

    def files(self, tree: Tree) -> list[str]:
        return per_image_json_files(tree, self.name, key="objects")

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        images = []
        for name in self.files(tree):
            source = collector.resolver.by_annotation_name(name)
            if not source:
                collector.listing.add_missing(name, f"{stem(name)}.jpg")
                continue
            content = read_json(tree, name)
            place = tree.locate(name)
            with expecting(self.title, place):
                size = as_size(content["width"], content["height"])
                image = LabelledImage(source, place, size=size)
                for sign in content["objects"]:
                    _add_sign(collector, image, sign, content)
            images.append(image)
        return list_labelled_images(collector, images, self.title)


def _add_sign(collector: Collector, image: LabelledImage, sign: Any, content: Any) -> None:
    label = as_text(sign["label"])
    flags = sign.get("properties") or {}
    if is_true(flags.get("dummy")):  # it only looks like a sign
        collector.findings.add("not_signs", f"{image.source} ({label})")
        return
    # An ambiguous one is a sign, but its class is in doubt.
    ignore = "ambiguous" if is_true(flags.get("ambiguous")) and label != _OTHER_SIGN else None
    x1, y1, x2, y2 = (float(sign["bbox"][key]) for key in ("xmin", "ymin", "xmax", "ymax"))
    is_panorama = is_true(content.get("ispano")) or "cross_boundary" in sign["bbox"]
    if not is_panorama or x1 <= x2:
        image.boxes.append(LabelledBox((x1, y1, x2, y2), label, ignore))
        return
    # The box wraps around the seam. Its wider part is the sign, and the rest is no background.
    parts = (0, y1, x2, y2), (x1, y1, float(content["width"]), y2)
    narrow, wide = sorted(parts, key=lambda part: part[2] - part[0])
    image.boxes += [LabelledBox(wide, label, ignore), LabelledBox(narrow, label, "panorama seam")]
    collector.findings.add("panorama_boxes", image.source)
