"""Pascal VOC: an XML file for each image."""

import posixpath
from xml.etree.ElementTree import Element

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import formats, refusal
from tsrflow.datasets.annotations.split_names import listed_sides
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.numerals import as_number, as_thousands, regrouped
from tsrflow.datasets.raw.structured import read_xml
from tsrflow.datasets.raw.tree import Tree, folded, stem

_CORNERS = tuple(f"bndbox/{key}" for key in ("xmin", "ymin", "xmax", "ymax"))


def files(tree: Tree) -> list[str]:
    stems = {folded(stem(name)) for name in tree.images}

    def is_annotation(name: str) -> bool:
        if formats(tree)[name]:
            return False
        if folded(stem(name)) in stems or "annotations" in name.lower().split("/")[:-1]:
            return True
        return "<annotation" in tree.text(name).lower().replace("<annotations", "")

    return list(filter(is_annotation, tree.ending(".xml")))


def read(tree: Tree) -> Listing:
    collector, sides = Collector(tree, "voc", "scenes"), listed_sides(tree)
    signs = []
    for name in files(tree):
        root, file = _parse(tree, name), tree.locate(name)
        # By the file's own name first: `filename` goes stale when both files are renamed.
        stated, own = (root.findtext("filename") or "").strip(), f"{stem(name)}.jpg"
        found = tree.find_anywhere(name, own) or tree.find_anywhere(name, stated)
        if found is None:
            collector.listing.missing[posixpath.join(posixpath.dirname(name), stated or own)] = None
            continue
        width, height = (
            as_thousands(_text(root, path)) or int(_number(root, path, file, "0"))
            for path in ("size/width", "size/height")
        )
        size = (width, height) if width and height else None
        entry = collector.image(found, sides.get(folded(stem(name))), size)
        for number, sign in enumerate(root.findall("object"), 1):
            place = f"{file}, object {number}"
            corners = [_number(sign, path, place) for path in _CORNERS]
            if other := regrouped(corners, [_text(sign, path) for path in _CORNERS]):
                corners = other
                collector.findings.add("thousands_separators", place)
            signs.append((entry, corners, sign.findtext("name") or "", place))
    # VOC counts pixels from 1, but many tools count from 0; a corner at 0 gives those away.
    first = 0 if any(min(corners[:2]) <= 0 for _, corners, _, _ in signs) else 1
    for entry, (x1, y1, x2, y2), label, place in signs:
        collector.sign(entry, (x1 - first, y1 - first, x2, y2), label, place)
        collector.findings.add("inclusive_corners", *[entry.source] * first)
    return collector.finish()


def _parse(tree: Tree, name: str) -> Element:
    root = read_xml(tree, name, limits.SMALL_ANNOTATION_BYTES)
    if root.tag != "annotation":
        raise refusal(tree, name, None)
    return root


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(element: Element, path: str, place: str, default: str = "") -> float:
    try:
        value = as_number(_text(element, path) or default)
        if abs(value) < 1e9:
            return value
    except ValueError:
        pass
    raise InputError(f"{place} has no number for {path}. Mend it.")
