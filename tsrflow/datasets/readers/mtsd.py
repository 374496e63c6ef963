"""The Mapillary Traffic Sign Dataset: one JSON file per image, and lists of the splits."""

import posixpath
from typing import Any

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.labelled_images import LabelledImage, list_labelled_images
from tsrflow.datasets.annotations.references import ImageResolver, per_image_json_files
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
        resolver = ImageResolver(tree)
        images = []
        for name in self.files(tree):
            source = resolver.by_annotation_name(name)
            if not source:
                collector.listing.add_missing(posixpath.dirname(name), f"{stem(name)}.jpg")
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
    # A dummy only looks like a sign. An ambiguous one is a sign, but its class is in doubt.
    if is_true(flags.get("dummy")) or (is_true(flags.get("ambiguous")) and label != _OTHER_SIGN):
        collector.findings.add("flagged_boxes", f"{image.source} ({label})")
        return
    x1, y1, x2, y2 = (float(sign["bbox"][key]) for key in ("xmin", "ymin", "xmax", "ymax"))
    is_panorama = is_true(content.get("ispano")) or "cross_boundary" in sign["bbox"]
    if is_panorama and x1 > x2:  # the box wraps around the seam: keep its wider part
        width = float(content["width"])
        if width - x1 >= x2:
            x2 = width
        else:
            x1 = 0
        collector.findings.add("panorama_boxes", image.source)
    image.boxes.append(((x1, y1, x2, y2), label))
