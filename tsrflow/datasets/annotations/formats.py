"""Look into a file to tell its format, and name the formats that no reader supports."""

import functools
import re
from typing import NoReturn

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.raw.tree import Tree

# A file is in one of these formats if it has all the keys of any one group.
_UNSUPPORTED_JSON: dict[str, list[tuple[str, ...]]] = {
    "CreateML JSON": [("annotations", "label", "coordinates")],
    "VGG Image Annotator JSON": [("shape_attributes",)],
    "Supervisely JSON": [("classTitle",)],
    "BDD100K JSON": [("box2d",), ("poly2d",)],
    "Datumaro JSON": [("items", "annotations", "label_id")],
    "VoTT JSON": [("asset", "regions")],
    "Labelbox JSON": [("data_row", "projects")],
    "Cityscapes JSON": [("imgHeight", "objects")],
    "FiftyOne JSON": [("samples", "filepath")],
    "OpenLABEL JSON": [("openlabel",)],
    "a CVAT backup": [("tags", "shapes", "tracks")],
}
_UNSUPPORTED_XML = {
    "the XML of MIT's LabelMe": re.compile(r"^(?!.*<bndbox)(?>.*?<polygon>).*?<pt>", re.DOTALL),
    "dlib's XML": re.compile(r"<box\s+top="),
}
_UNSUPPORTED_LINES = {
    "KITTI text": re.compile(r"[A-Za-z]\S*( +-?[0-9.]+){14,15}"),
    "DOTA text": re.compile(r"(-?[0-9.]+ +){8}[^\s0-9.-].*|imagesource:.*"),
    "MOT text": re.compile(r"[0-9]+, ?-?[0-9]+(, ?-?[0-9.]+){7,8}"),
}
_JSON_KEY = re.compile(r'"([\w-]{1,40})"\s*:')
_SAMPLE_LENGTH = 2**17  # characters; enough to reach past a file's first record


class Candidate:
    """A JSON or XML file whose format is to be told.

    It is searched as text and never parsed, so a file that is cut off is still recognised.

    Attributes:
        tree: The data set's files.
        name: The file's name in `tree`.
        text: The file's whole text.
        is_json: True for a `.json` file, and False for an `.xml` file.
    """

    def __init__(self, tree: Tree, name: str) -> None:
        self.tree = tree
        self.name = name
        self.text = tree.text(name)
        self.is_json = name.lower().endswith(".json")

    def has_keys(self, *keys: str) -> bool:
        """Say whether this is JSON with all these keys, at any depth, near its start or end."""
        return self.is_json and self._keys.issuperset(keys)

    def has_xml(self, pattern: re.Pattern[str]) -> bool:
        """Say whether this is XML, and the pattern occurs near its start."""
        return not self.is_json and bool(pattern.search(self.text[:_SAMPLE_LENGTH]))

    @functools.cached_property
    def _keys(self) -> set[str]:
        start = self.text[:_SAMPLE_LENGTH]
        end = self.text[_SAMPLE_LENGTH:][-_SAMPLE_LENGTH:]
        return {*_JSON_KEY.findall(start), *_JSON_KEY.findall(end)}


def unsupported_format(file: Candidate) -> str | None:
    """Return the title of the file's format, if it is a well-known one that is not read."""
    for title, key_groups in _UNSUPPORTED_JSON.items():
        if any(file.has_keys(*keys) for keys in key_groups):
            return title
    for title, pattern in _UNSUPPORTED_XML.items():
        if file.has_xml(pattern):
            return title
    return None


def refuse_format(tree: Tree, name: str, title: str | None = None) -> NoReturn:
    """Raise the error for an annotation file in a format, known or not, that is not read."""
    what = f"is {title}, which" if title else "looks like annotations, in a format that"
    raise InputError(
        f"{tree.locate(name)} {what} tsrflow does not read. Export the labels as COCO, YOLO, "
        "Pascal VOC or a CSV of filename and class. If it holds no labels, give "
        f"{setting('exclude', name)}."
    )


def refuse_unsupported_line(tree: Tree, name: str, line: str) -> None:
    """Raise an error for a line of a text format whose files are named like YOLO's or GTSDB's."""
    for title, pattern in _UNSUPPORTED_LINES.items():
        if pattern.fullmatch(line.strip()):
            refuse_format(tree, name, title)
