"""COCO JSON: one file, or one per split."""

import posixpath
import re
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.box_conventions import to_corners
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore, unread_fields
from tsrflow.datasets.annotations.formats import Candidate
from tsrflow.datasets.annotations.outlines import box_around_points, box_around_rotated
from tsrflow.datasets.annotations.split_names import split_named
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.structured import as_size, as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader

_LISTS = ("images", "annotations", "categories")
_LIST_START = re.compile(rf'"({"|".join(_LISTS)})"\s*:\s*\[')
_EXPORT_NAME = re.compile("coco|annotation|instances|^project-[0-9]", re.IGNORECASE)
_SIGN_KEYS = (
    *("id", "image_id", "category_id", "bbox", "bbox_mode", "area", "segmentation"),
    *("attributes", "rotation", "score"),
)
_IMAGE_KEYS = (
    *("id", "file_name", "width", "height", "split"),
    *("license", "date_captured", "coco_url", "flickr_url", "extra"),
)
_DETECTRON_MODES = {0: "xyxy", 1: "xywh"}  # the values of Detectron2's `bbox_mode`


class CocoReader(Reader):
    title = "COCO"
    precedence = Precedence.EXPORT
    options = ("bbox_format",)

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
        files = self.files(tree)
        for name in files:
            content = _parse(tree, name)
            file = tree.locate(name)
            categories = content["categories"]
            with expecting(self.title, f"{file}, 'categories'"):
                classes = {_id(one["id"]): as_text(one["name"]) for one in categories}
                parents |= _roboflow_parent(categories)
            declared += classes.values()
            if len(files) > 1 and not content["annotations"] and split_named(stem(name)) == "test":
                # Its labels are withheld, as those of COCO's own test split are.
                collector.findings.add("unread_files", name)
                continue
            images = self._add_images(collector, name, content["images"])

            ids_by_name: dict[str, str] = {}
            for number, sign in enumerate(content["annotations"], 1):
                place = f"{file}, annotation {number}"
                with expecting(self.title, place):
                    image_id = _id(sign["image_id"])
                    category_id = _id(sign["category_id"])
                    if image_id not in images or category_id not in classes:
                        raise ValueError("its image_id or category_id is not in the file")
                    label = classes[category_id]
                    used.add(label)
                    if ids_by_name.setdefault(label, category_id) != category_id:
                        collector.findings.add("categories_merged", label)
                    if entry := images[image_id]:
                        _add_sign(collector, entry, sign, label, place)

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
                reference = as_text(image["file_name"])
                # COCO's images lie in a folder named after the split, rather than beside the file.
                found = collector.tree.find_anywhere(name, reference)
                source = collector.listing.resolved(name, reference, found)
                size = as_size(image.get("width"), image.get("height"))
                entries[image_id] = None
                if source:
                    stated = collector.split_in(as_text(image.get("split") or "")) or split
                    entries[image_id] = collector.add_image(
                        source, split=stated, size=size, annotation=name
                    )
                    collector.findings.add("attributes_ignored", *unread_fields(image, _IMAGE_KEYS))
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
                f"{tree.locate(name)} has no list of '{key}'. Export it again, or leave it out "
                f"with {setting('exclude', name)}."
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


def _add_sign(collector: Collector, entry: Entry, sign: Any, label: str, place: str) -> None:
    attributes = sign.get("attributes")
    fields = sign | attributes if isinstance(attributes, dict) else sign
    is_mask = isinstance(sign.get("segmentation"), dict)
    if is_mask and isinstance(attributes, dict) and "occluded" in attributes:
        # CVAT gives every shape this attribute, and calls every mask or ellipse a crowd.
        fields = fields | {"iscrowd": attributes.get("iscrowd")}
    corners = _corners(collector, sign, place)
    # An outline or a mask is rotated already.
    angle = 0 if sign.get("segmentation") else float(fields.get("rotation") or 0)
    if angle:
        corners = box_around_rotated(corners, angle)
    collector.add_sign(entry, corners, label, place, ignore=reason_to_ignore(fields))
    collector.findings.add("attributes_ignored", *unread_fields(fields, _SIGN_KEYS))
    if "score" in fields:
        collector.findings.add("scores_ignored", entry.source)


def _corners(collector: Collector, sign: Any, place: str) -> list[float]:
    outlines = sign.get("segmentation")
    if not sign.get("bbox") and outlines and isinstance(outlines, list):
        values = [value for outline in outlines for value in outline]
        return box_around_points(zip(values[::2], values[1::2], strict=True))
    if not isinstance(sign["bbox"], list) or len(sign["bbox"]) != 4:
        raise ValueError("its bbox is not four numbers")
    numbers = list(map(float, sign["bbox"]))
    if 0 < max(numbers) <= 1:
        raise ValueError("its bbox is from 0 to 1, not in pixels")
    convention: str = collector.tree.options.bbox_format
    if convention == "auto":
        if sign.get("bbox_mode", 1) not in _DETECTRON_MODES:
            raise ValueError("its bbox_mode is neither 0 nor 1")
        convention = _DETECTRON_MODES[sign.get("bbox_mode", 1)]
    return to_corners(numbers, convention, collector.findings, place)


def _id(value: Any) -> str:
    """Ids come as 12, 12.0 or "12"."""
    return as_text(value).removesuffix(".0")
