"""COCO JSON: one file, or one for each split."""

import posixpath
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import files_in
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, stem


def files(tree: Tree) -> list[str]:
    return files_in(tree, "coco")


def read(tree: Tree) -> Listing:
    collector = Collector(tree, "coco", "scenes")
    order: list[str] = []
    parents, used = set(), set()
    for name in files(tree):
        content, file = _parse(tree, name), tree.locate(name)
        with expecting("COCO", f"{file}, 'categories'"):
            classes = {_key(one["id"]): as_text(one["name"]) for one in content["categories"]}
            parents |= _roboflow_parent(content["categories"])
        order += classes.values()
        images = {}
        for number, image in enumerate(content["images"], 1):
            with expecting("COCO", f"{file}, image {number}"):
                if _key(image["id"]) in images:
                    raise ValueError(f"its id {image['id']} is an earlier image's too")
                reference = as_text(image["file_name"])
                found = tree.find_anywhere(name, reference)
                source = collector.listing.resolved(posixpath.dirname(name), reference, found)
                size = as_size(image.get("width"), image.get("height"))
                images[_key(image["id"])] = source and collector.image(
                    source, split_named(stem(name)), size
                )
        for number, sign in enumerate(content["annotations"], 1):
            with expecting("COCO", place := f"{file}, annotation {number}"):
                image, category = _key(sign["image_id"]), _key(sign["category_id"])
                if image not in images or category not in classes:
                    raise ValueError("its image_id or category_id is not in the file")
                used.add(classes[category])
                if sign.get("iscrowd") in (1, "1"):
                    collector.findings.add("crowds_ignored", place)
                elif entry := images[image]:
                    collector.sign(entry, _corners(sign["bbox"]), classes[category], place)
    collector.findings.add("parent_category", *sorted(unused := parents - used))
    return collector.finish(order=[name for name in order if name.strip() and name not in unused])


def _roboflow_parent(categories: list[Any]) -> set[str]:
    """Roboflow puts the project's name before the classes, as the parent of them all."""
    if len(categories) < 2 or _key(categories[0]["id"]) != "0":
        return set()
    name, others = categories[0]["name"], categories[1:]
    is_parent = all(one.get("supercategory") == name != one["name"] for one in others)
    return {as_text(name)} if is_parent else set()


def _corners(bbox: Any) -> list[float]:
    if not isinstance(bbox, list) or len(bbox) != 4:
        raise ValueError("its bbox is not four numbers")
    x, y, width, height = map(float, bbox)
    if 0 < max(x, y, width, height) <= 1:
        raise ValueError("its bbox is from 0 to 1, not in pixels")
    return [x, y, x + width, y + height]


def _key(value: Any) -> str:
    """Ids come as 12, 12.0 or "12"."""
    return as_text(value).removesuffix(".0")


def _parse(tree: Tree, name: str) -> dict[str, Any]:
    content = read_json(tree, name)
    for key in ("images", "annotations", "categories"):
        if not isinstance(content, dict) or not isinstance(content.get(key), list):
            raise InputError(
                f"{tree.locate(name)} has no list of '{key}'. Export it again, or remove it."
            )
    return content
