"""Which drawing shows which class, by the names of files and folders."""

import posixpath
import re
from collections import defaultdict
from dataclasses import dataclass, field

from tsrflow.core import limits
from tsrflow.core.errors import InputError, name_some
from tsrflow.core.imaging.images import UnreadableImage
from tsrflow.core.io.files import counting_order
from tsrflow.core.labels import NO_KNOWN_SIGN, OWN_CATEGORY, Label
from tsrflow.core.process.progress import note
from tsrflow.datasets.raw.tree import Tree, folded, stem
from tsrflow.datasets.synthetic.drawings.face import Face, read_face
from tsrflow.inference.classes.lookup import spelling

_VARIANT = re.compile(r"(.+)--g[0-9]+|([0-9]+)_[0-9]")  # as Mapillary's, and as 14_0 and 14_1
_SPEED_LIMIT = re.compile(r"(?:regulatorymaximum)?speedlimit([0-9]{1,3})")
_UNREAD = (".svgz", ".eps", ".ai", ".pdf", ".gif", ".dxf", ".wmf", ".emf")


@dataclass
class DrawnClass:
    label: Label
    faces: list[Face]
    texts: list[str] = field(default_factory=list)  # that may stand in for its number


def drawing_files(tree: Tree) -> list[str]:
    return sorted([*tree.every_image, *tree.ending(".svg")], key=counting_order)


def load_face(tree: Tree, name: str) -> Face:
    try:
        is_svg = name.lower().endswith(".svg")
        limit = limits.SMALL_ANNOTATION_BYTES if is_svg else limits.IMAGE_BYTES
        return read_face(tree.read(name, limit), is_svg)
    except UnreadableImage as error:
        raise InputError(f"{tree.locate(name)}: {error}. Mend or remove the drawing.") from None


def speed_limit_texts(name: str) -> list[str]:
    return [found[1]] if (found := _SPEED_LIMIT.fullmatch(spelling(name))) else []


def read_classes(tree: Tree) -> list[DrawnClass]:
    """In counting order, but with the signs that should get no name last."""
    if unread := tree.ending(*_UNREAD):
        note(f"{tree.path}: left out {name_some(unread)}. Save drawings as SVG or PNG.")
    files = _files_by_class(tree)
    if not set(files) - {NO_KNOWN_SIGN}:
        raise InputError(
            f"{tree.path} holds no drawing. Give SVG or PNG files named by class, or a folder for "
            "each class."
        )
    if len(files) > limits.CLASSES:
        raise InputError(f"{tree.path} has more than {limits.CLASSES:,} classes. Check it.")
    classes, owners = [], dict[bytes, tuple[str, str]]()
    for title in sorted(files, key=lambda title: (title == NO_KNOWN_SIGN, counting_order(title))):
        faces = [load_face(tree, name) for name in files[title]]
        for name, face in zip(files[title], faces, strict=True):
            other, owner = owners.setdefault(face.pixels.tobytes(), (name, title))
            if owner != title:
                note(f"{tree.locate(name)} looks just like {other}, so the two will be confused.")
        category = "other" if title == NO_KNOWN_SIGN else OWN_CATEGORY
        classes.append(DrawnClass(Label(title, category=category), faces, speed_limit_texts(title)))
    return classes


def _files_by_class(tree: Tree) -> dict[str, list[str]]:
    names = drawing_files(tree)
    outer = posixpath.commonpath([posixpath.dirname(name) for name in names] or [""])
    files, titles = defaultdict(list), dict[str, str]()
    for name in names:
        *folders, _ = name.removeprefix(outer).lstrip("/").split("/")
        if len(folders) > 1:
            raise InputError(
                f"{tree.locate(name)} lies within both '{folders[0]}' and '{folders[-1]}', so its "
                "class cannot be told. Keep one level of class folders."
            )
        title = folders[0] if folders else stem(name)
        if variant := not folders and _VARIANT.fullmatch(title):
            title = variant[1] or variant[2]
        if spelling(title) == spelling(NO_KNOWN_SIGN):
            title = NO_KNOWN_SIGN
        files[titles.setdefault(folded(title), title)].append(name)
    return files
