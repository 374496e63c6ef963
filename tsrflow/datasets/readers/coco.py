"""COCO JSON: one file, or one per split."""

import posixpath
import re
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_LISTS = ("images", "annotations", "categories")
_LIST_START = re.compile(rf'"({"|".join(_LISTS)})"\s*:\s*\[')
_EXPORT_NAME = re.compile("coco|annotation|instances|^project-[0-9]", re.IGNORECASE)


class CocoReader(Reader):
    title = "COCO"
    precedence = Precedence.EXPORT

    def matches(self, file: Candidate) -> bool:
        # The categories may follow many megabytes of annotations, so all the text is searched.
        return file.is_json and set(_LIST_START.findall(file.text)) == set(_LISTS)

    def matches_loosely(self, file: Candidate) -> bool:
        if not file.is_json:
            return False
        has_list = bool(_LIST_START.search(file.text))
        if has_list and (file.has_keys("file_name") or file.has_keys("image_id")):
            return True
        if has_list or _EXPORT_NAME.search(posixpath.basename(file.name)):
            return _is_damaged(file)
        return False

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        declared: list[str] = []
        parents: set[str] = set()
        used: set[str] = set()
        for name in self.files(tree):
            content = _parse(tree, name)
            file = tree.locate(name)
            categories = content["categories"]
            with expecting(self.title, f"{file}, 'categories'"):
                classes = {_id(one["id"]): as_text(one["name"]) for one in categories}
                parents |= _roboflow_parent(categories)
            declared += classes.values()
            images = self._add_images(collector, name, content["images"])

            for number, sign in enumerate(content["annotations"], 1):
                place = f"{file}, annotation {number}"
                with expecting(self.title, place):
                    image_id = _id(sign["image_id"])
                    category_id = _id(sign["category_id"])
                    if image_id not in images or category_id not in classes:
                        raise ValueError("its image_id or category_id is not in the file")
                    label = classes[category_id]
                    used.add(label)
                    if sign.get("iscrowd") in (1, "1"):
                        collector.findings.add("crowds_ignored", place)
                    elif entry := images[image_id]:
                        collector.add_sign(entry, _corners(sign["bbox"]), label, place)

        unused_parents = parents - used
        collector.findings.add("parent_category", *sorted(unused_parents))
        order = [label for label in declared if label.strip() and label not in unused_parents]
        return collector.finish(order=order)

    def _add_images(
        self, collector: Collector, name: str, images: list[Any]
    ) -> dict[str, Entry | None]:
        """Return each image's entry by its id in the file, or None if the image is missing."""
        split = split_named(stem(name))
        file = collector.tree.locate(name)
        entries: dict[str, Entry | None] = {}
        for number, image in enumerate(images, 1):
            with expecting(self.title, f"{file}, image {number}"):
                image_id = _id(image["id"])
                if image_id in entries:
                    raise ValueError(f"its id {image['id']} is an earlier image's too")
                source = collector.find_image(name, as_text(image["file_name"]))
                size = as_size(image.get("width"), image.get("height"))
                entries[image_id] = None
                if source:
                    entries[image_id] = collector.add_image(source, split=split, size=size)
        return entries


def _is_damaged(file: Candidate) -> bool:
    try:
        read_json(file.tree, file.name)
    except InputError:
        return True
    return False


def _parse(tree: Tree, name: str) -> dict[str, Any]:
    content = read_json(tree, name)
    for key in _LISTS:
        if not isinstance(content, dict) or not isinstance(content.get(key), list):
            raise InputError(
                f"{tree.locate(name)} has no list of '{key}'. Export it again, or remove it."
            )
    return content


def _roboflow_parent(categories: list[Any]) -> set[str]:
    """Roboflow puts the project's name before the classes, as the parent of them all."""
    if len(categories) < 2 or _id(categories[0]["id"]) != "0":
        return set()
    name = categories[0]["name"]
    is_parent = all(
        other.get("supercategory") == name and other["name"] != name for other in categories[1:]
    )
    return {as_text(name)} if is_parent else set()


def _corners(bbox: Any) -> list[float]:
    if not isinstance(bbox, list) or len(bbox) != 4:
        raise ValueError("its bbox is not four numbers")
    x, y, width, height = map(float, bbox)
    if 0 < max(x, y, width, height) <= 1:
        raise ValueError("its bbox is from 0 to 1, not in pixels")
    return [x, y, x + width, y + height]


def _id(value: Any) -> str:
    """Ids come as 12, 12.0 or "12"."""
    return as_text(value).removesuffix(".0")
