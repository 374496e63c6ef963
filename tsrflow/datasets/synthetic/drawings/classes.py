"""Read a user's drawings, and tell their classes from the names of their files and folders."""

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
from tsrflow.inference.classes.mapping import spelling

# One of several drawings of a class: NAME--g1 as Mapillary names them, or 14_0 and 14_1.
_VARIANT = re.compile(r"(.+)--g[0-9]+|([0-9]+)_[0-9]")
_SPEED_LIMIT = re.compile(r"(?:regulatorymaximum)?speedlimit([0-9]{1,3})")
_UNSUPPORTED_SUFFIXES = (".svgz", ".eps", ".ai", ".pdf", ".gif", ".dxf", ".wmf", ".emf")


@dataclass
class DrawnClass:
    """A class with its drawings, and with the texts that may replace the number on them."""

    label: Label
    faces: list[Face]
    texts: list[str] = field(default_factory=list)


def drawing_files(tree: Tree) -> list[str]:
    """Return the names of all SVG and image files, in natural order."""
    return sorted([*tree.every_image, *tree.ending(".svg")], key=counting_order)


def load_face(tree: Tree, name: str) -> Face:
    """Read one drawing, or raise an InputError that names its file."""
    is_svg = name.lower().endswith(".svg")
    limit = limits.SMALL_ANNOTATION_BYTES if is_svg else limits.IMAGE_BYTES
    try:
        return read_face(tree.read(name, limit), is_svg)
    except UnreadableImage as error:
        raise InputError(f"{tree.locate(name)}: {error}. Fix or remove the drawing.") from None


def speed_limit_texts(name: str) -> list[str]:
    """Return ["30"] for a class named like "speed limit 30", and no text for any other class."""
    found = _SPEED_LIMIT.fullmatch(spelling(name))
    return [found[1]] if found else []


def read_classes(tree: Tree) -> list[DrawnClass]:
    """Return the classes in natural order, except that "no known sign" comes last."""
    unsupported = tree.ending(*_UNSUPPORTED_SUFFIXES)
    if unsupported:
        note(f"{tree.path}: left out {name_some(unsupported)}. Save drawings as SVG or PNG.")
    files = _files_by_class(tree)
    if not set(files) - {NO_KNOWN_SIGN}:
        raise InputError(
            f"{tree.path} holds no drawing. Give SVG or PNG files named by class, or a folder for "
            "each class."
        )
    if len(files) > limits.CLASSES:
        raise InputError(
            f"{tree.path} has more than {limits.CLASSES:,} classes. Give a folder that holds only "
            "drawings of signs."
        )
    class_names = sorted(files, key=lambda name: (name == NO_KNOWN_SIGN, counting_order(name)))
    classes = []
    first_uses: dict[bytes, tuple[str, str]] = {}  # a drawing's pixels -> its first file and class
    for class_name in class_names:
        faces = [load_face(tree, file) for file in files[class_name]]
        for file, face in zip(files[class_name], faces, strict=True):
            other, other_class = first_uses.setdefault(face.pixels.tobytes(), (file, class_name))
            if other_class != class_name:
                note(f"{tree.locate(file)} looks just like {other}, so the two will be confused.")
        category = "other" if class_name == NO_KNOWN_SIGN else OWN_CATEGORY
        label = Label(class_name, category=category)
        classes.append(DrawnClass(label, faces, speed_limit_texts(class_name)))
    return classes


def _files_by_class(tree: Tree) -> dict[str, list[str]]:
    files = drawing_files(tree)
    common_folder = posixpath.commonpath([posixpath.dirname(file) for file in files] or [""])
    files_by_class = defaultdict(list)
    spellings: dict[str, str] = {}  # of names that differ only in case, the first is kept
    for file in files:
        *folders, _ = file.removeprefix(common_folder).lstrip("/").split("/")
        if len(folders) > 1:
            raise InputError(
                f"{tree.locate(file)} lies within both '{folders[0]}' and '{folders[-1]}', so its "
                "class is ambiguous. Keep one level of class folders."
            )
        class_name = folders[0] if folders else _without_variant(stem(file))
        if spelling(class_name) == spelling(NO_KNOWN_SIGN):
            class_name = NO_KNOWN_SIGN
        class_name = spellings.setdefault(folded(class_name), class_name)
        files_by_class[class_name].append(file)
    return files_by_class


def _without_variant(name: str) -> str:
    variant = _VARIANT.fullmatch(name)
    return (variant[1] or variant[2]) if variant else name
