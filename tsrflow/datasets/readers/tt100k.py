"""Tsinghua-Tencent 100K: one JSON file of `types`, and of `imgs` with their objects."""

from typing import Any

from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.labelled_images import (
    LabelledBox,
    LabelledImage,
    list_labelled_images,
)
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, parent_name, path_parts
from tsrflow.datasets.registry import Precedence, Reader


class Tt100kReader(Reader):
    title = "TT100K"
    precedence = Precedence.TOOL
    order = 3

    def matches(self, file: Candidate) -> bool:
        return file.has_keys("imgs", "types") or file.has_keys("imgs", "objects", "category")

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        images: list[LabelledImage] = []
        order: list[str] = []
        for name in self.files(tree):
            content = read_json(tree, name)
            with expecting(self.title, tree.locate(name)):
                order += map(as_text, content.get("types", []))
                records = content["imgs"].items()
            for key, record in records:
                place = f"{tree.locate(name)}, image {as_text(key)}"
                with expecting(self.title, place):
                    reference = as_text(record["path"]).strip()
                    source = collector.find_image(name, reference)
                    if source:
                        split = split_named(parent_name("/".join(path_parts(reference))))
                        image = LabelledImage(source, place, split=split)
                        image.boxes += map(_box_and_label, record["objects"])
                        images.append(image)
        return list_labelled_images(collector, images, self.title, order)


def _box_and_label(sign: Any) -> LabelledBox:
    box = [float(sign["bbox"][key]) for key in ("xmin", "ymin", "xmax", "ymax")]
    return LabelledBox(box, as_text(sign["category"]))
