"""Pascal VOC: one XML file per image."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.box_conventions import with_thousands
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore, unread_fields
from tsrflow.datasets.annotations.formats import refuse_format
from tsrflow.datasets.annotations.outlines import box_around_rotated
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.numerals import as_number, as_thousands
from tsrflow.datasets.raw.structured import read_xml
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.registry import Precedence, Reader, file_formats

_CORNERS = ("bndbox/xmin", "bndbox/ymin", "bndbox/xmax", "bndbox/ymax")
_READ_TAGS = ("name", "bndbox", "polygon", "attributes")


@dataclass(frozen=True, slots=True)
class _Object:
    entry: Entry
    corners: list[float]
    angle: float
    label: str
    ignore: str | None
    place: str


class VocReader(Reader):
    title = "Pascal VOC"
    precedence = Precedence.EXPORT

    def files(self, tree: Tree) -> list[str]:

        def is_annotation(name: str) -> bool:
            if file_formats(tree)[name]:
                return False
            # Its name or folder is enough, so that a damaged file is reported and not skipped.
            if tree.is_named_after_image(name) or "annotations" in name.lower().split("/")[:-1]:
                return True
            return "<annotation" in tree.text(name).lower().replace("<annotations", "")

        return list(filter(is_annotation, tree.ending(".xml")))

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        objects = []
        for name in self.files(tree):
            root = read_xml(tree, name, limits.SMALL_ANNOTATION_BYTES)
            if root.tag != "annotation":
                refuse_format(tree, name)
            # The file's own name comes first: `filename` goes stale when both files are renamed.
            namesake = f"{stem(name)}.jpg"
            stated = _text(root, "filename")
            source = tree.find_anywhere(name, namesake) or tree.find_anywhere(name, stated)
            if source is None:
                collector.listing.add_missing(name, stated or namesake)
                continue
            file = tree.locate(name)
            entry = collector.add_image(source, size=_image_size(root, file), annotation=name)
            for number, element in enumerate(root.iter("object"), 1):
                place = f"{file}, object {number}"
                objects.append(_read_object(entry, element, place, collector.findings))

        # VOC counts pixels from 1, but many tools count from 0. A corner at 0 gives those away.
        counts_from_one = all(min(sign.corners[:2]) > 0 for sign in objects)
        for sign in objects:
            x1, y1, x2, y2 = sign.corners
            if counts_from_one:
                x1, y1 = x1 - 1, y1 - 1
                collector.findings.add("inclusive_corners", sign.entry.source)
            corners = [x1, y1, x2, y2]
            if sign.angle:
                corners = box_around_rotated(corners, sign.angle)
            collector.add_sign(sign.entry, corners, sign.label, sign.place, ignore=sign.ignore)
        return collector.finish()


def _read_object(entry: Entry, element: Element, place: str, findings: Findings) -> _Object:
    if len(element.findall("bndbox")) > 1:
        raise InputError(f"{place} has several boxes. Give each an object of its own.")
    fields = {child.tag: (child.text or "").strip() or list(child) for child in element}
    angle = 0.0
    for attribute in element.iterfind("attributes/attribute"):  # as CVAT writes them
        name = _text(attribute, "name")
        if name == "rotation":
            angle = _number(attribute, "value", place, default="0")
        else:
            fields[name] = _text(attribute, "value")
    findings.add("attributes_ignored", *unread_fields(fields, _READ_TAGS))
    return _Object(
        entry,
        corners=_corners(element, place, findings),
        angle=angle,
        label=element.findtext("name") or "",
        ignore=reason_to_ignore(fields),
        place=place,
    )


def _image_size(root: Element, file: str) -> tuple[int, int] | None:
    width, height = (
        as_thousands(_text(root, path)) or int(_number(root, path, file, default="0"))
        for path in ("size/width", "size/height")
    )
    return (width, height) if width and height else None


def _corners(element: Element, place: str, findings: Findings) -> list[float]:
    corners = [_number(element, path, place) for path in _CORNERS]
    return with_thousands(corners, [_text(element, path) for path in _CORNERS], findings, place)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(element: Element, path: str, place: str, default: str = "") -> float:
    try:
        value = as_number(_text(element, path) or default)
        if abs(value) < 1e9:
            return value
    except ValueError:
        pass
    raise InputError(f"{place} has no number for {path}. Give it one.")
