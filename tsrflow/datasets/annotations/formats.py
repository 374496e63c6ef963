"""Which format each JSON and XML file is in, be it one that is read or not."""

import posixpath
import re
from weakref import WeakKeyDictionary

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.structured import read_json
from tsrflow.datasets.raw.tree import Tree, folded, stem

# Each format with the groups of keys that give it away. Those that are read go by their layout.
_JSON = {
    "labelme": ("shapes imagePath", "shapes shape_type", "shapes imageData"),
    "label_studio": (
        "result from_name",
        "data annotations result",
        "data total_annotations",
        "annotator annotation_id",
        "rectanglelabels",
        "polygonlabels",
    ),
    "tt100k": ("imgs types", "imgs objects category"),
    "mtsd": ("ispano objects", "width height objects label bbox xmin"),
    "CreateML JSON": ("annotations label coordinates",),
    "VGG Image Annotator JSON": ("shape_attributes",),
    "Supervisely JSON": ("classTitle",),
    "BDD100K JSON": ("box2d", "poly2d"),
    "Datumaro JSON": ("items annotations label_id",),
    "VoTT JSON": ("asset regions",),
    "Labelbox JSON": ("data_row projects",),
    "Cityscapes JSON": ("imgHeight objects",),
    "FiftyOne JSON": ("samples filepath",),
    "OpenLABEL JSON": ("openlabel",),
    "a CVAT backup": ("tags shapes tracks",),
}
_XML = {
    "cvat": re.compile(r"^(?>.*?<annotations[\s>]).*?<(meta[\s>]|image\s|track\s)", re.DOTALL),
    "the XML of MIT's LabelMe": re.compile(r"^(?!.*<bndbox)(?>.*?<polygon>).*?<pt>", re.DOTALL),
    "dlib's XML": re.compile(r"<box\s+top="),
}
_LINES = {
    "KITTI text": re.compile(r"[A-Za-z]\S*( +-?[0-9.]+){14,15}"),
    "DOTA text": re.compile(r"(-?[0-9.]+ +){8}[^\s0-9.-].*|imagesource:.*"),
    "MOT text": re.compile(r"[0-9]+, ?-?[0-9]+(, ?-?[0-9.]+){7,8}"),
}
_COCO_LIST = re.compile(r'"(images|annotations|categories)"\s*:\s*\[')
_EXPORT_NAME = re.compile("coco|annotation|instances|^project-[0-9]", re.IGNORECASE)
_KEY = re.compile(r'"(\w{1,40})"\s*:')
_SAMPLE = 2**17  # characters at either end of a file
_known: WeakKeyDictionary[Tree, dict[str, str | None]] = WeakKeyDictionary()


def formats(tree: Tree) -> dict[str, str | None]:
    """For every JSON and XML file. None is also for Pascal VOC, which needs no telling apart."""
    if tree not in _known:
        found = {name: _json_format(tree, name) for name in tree.ending(".json")}
        for name in tree.ending(".xml"):
            start = tree.text(name)[:_SAMPLE]
            found[name] = next((form for form, mark in _XML.items() if mark.search(start)), None)
        _known[tree] = found
    return _known[tree]


def files_in(tree: Tree, form: str) -> list[str]:
    return [name for name, found in formats(tree).items() if found == form]


def files_for_images(tree: Tree, form: str, key: str) -> list[str]:
    """Of a format with a JSON file an image. A damaged one is reported rather than passed over."""
    if not files_in(tree, form):
        return []
    stems = {folded(stem(name)) for name in tree.images}

    def is_bare(name: str) -> bool:
        if not name.lower().endswith(".json") or folded(stem(name)) not in stems:
            return False
        return isinstance(content := read_json(tree, name), dict) and key in content

    return [n for n, found in formats(tree).items() if found == form or (not found and is_bare(n))]


def refusal(tree: Tree, name: str, form: str | None) -> InputError:
    what = f"is {form}, which" if form else "looks like annotations, in a format that"
    return InputError(
        f"{tree.locate(name)} {what} tsrflow does not read. Export the labels as COCO, YOLO, "
        "Pascal VOC or a CSV of filename and class. If it holds no labels, move it out of the set."
    )


def refuse_foreign_line(tree: Tree, name: str, line: str) -> None:
    """For text formats whose files are named as YOLO's or GTSDB's are."""
    for form, pattern in _LINES.items():
        if pattern.fullmatch(line.strip()):
            raise refusal(tree, name, form)


def _json_format(tree: Tree, name: str) -> str | None:
    text = tree.text(name)
    keys = set(_KEY.findall(text[:_SAMPLE])) | set(_KEY.findall(text[_SAMPLE:][-_SAMPLE:]))
    lists = set(_COCO_LIST.findall(text))
    if len(lists) == 3:
        return "coco"
    for form, groups in _JSON.items():
        if any(keys.issuperset(group.split()) for group in groups):
            return form
    if lists and keys & {"file_name", "image_id"}:
        return "coco"
    if lists or _EXPORT_NAME.search(posixpath.basename(name)):
        try:
            read_json(tree, name)
        except InputError:
            return "coco"  # whose reader then reports the damage
    return None
