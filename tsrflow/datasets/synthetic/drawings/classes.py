"""Read a user's drawings into classes, and warn of those that may have been misread."""

import functools
import math
import re
from dataclasses import dataclass, field

from scipy.spatial import KDTree

from tsrflow.core import limits
from tsrflow.core.errors import InputError, name_some
from tsrflow.core.imaging.images import UnreadableImage
from tsrflow.core.io.files import counting_order
from tsrflow.core.labels import NO_KNOWN_SIGN, OWN_CATEGORY, Label
from tsrflow.core.params.schema import ClassFrom
from tsrflow.core.process.progress import note
from tsrflow.datasets.annotations.split_names import is_split_name
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.synthetic.drawings.face import ALIKE, Face, read_face
from tsrflow.datasets.synthetic.drawings.naming import files_by_class, guess_class_from
from tsrflow.inference.classes.mapping import spelling

_SPEED_LIMIT = re.compile(r"(?:regulatorymaximum)?speedlimit([0-9]{1,3})")
_UNSUPPORTED_SUFFIXES = (".svgz", ".eps", ".ai", ".pdf", ".gif", ".dxf", ".wmf", ".emf")


@dataclass
class DrawnClass:
    """A class with its drawings, and with the texts that may replace the number on them."""

    label: Label
    faces: list[Face]
    texts: list[str] = field(default_factory=list)
    repeats: int = 1  # it gets this many times `per_class` signs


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


def find_class_from(tree: Tree) -> ClassFrom:
    """Tell whether the folders or the files name the classes. See `naming.guess_class_from`."""
    face_of = functools.cache(functools.partial(load_face, tree))
    return guess_class_from(drawing_files(tree), face_of)


def read_classes(tree: Tree, class_from: ClassFrom) -> list[DrawnClass]:
    """Read all drawings, and warn of whatever may not be as the user meant it.

    Returns:
        The classes in natural order, except that "no known sign" comes last.
    """
    unsupported = tree.ending(*_UNSUPPORTED_SUFFIXES)
    if unsupported:
        note(f"{tree.path}: left out {name_some(unsupported)}. Save drawings as SVG or PNG.")
    drawings = drawing_files(tree)
    files = files_by_class(drawings, class_from)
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
    faces = {file: load_face(tree, file) for file in drawings}
    _warn_of_changes(tree, faces)
    _warn_of_classes(tree, files, faces)
    classes = []
    for name in sorted(files, key=lambda name: (name == NO_KNOWN_SIGN, counting_order(name))):
        label = Label(name, category="other" if name == NO_KNOWN_SIGN else OWN_CATEGORY)
        own_faces = [faces[file] for file in files[name]]
        classes.append(DrawnClass(label, own_faces, speed_limit_texts(name)))
    return classes


def _warn_of_changes(tree: Tree, faces: dict[str, Face]) -> None:
    """Name the drawings that may not look as they do in the user's editor."""
    lettered = [file for file, face in faces.items() if face.has_replaced_font]
    if lettered:
        note(
            f"{tree.path}: the font was replaced by DejaVu Sans in {name_some(lettered)}, so the "
            "text may not fit. Convert it to paths."
        )
    bare = [file for file, face in faces.items() if face.has_assumed_plate]
    if bare:
        note(
            f"{tree.path}: no plate was found in {name_some(bare)}, so each got a white rectangle. "
            "For another shape, draw the plate on a transparent page."
        )
    composite = [file for file, face in faces.items() if face.has_several_plates]
    if composite:
        note(
            f"{tree.path}: several separate plates will be learned as one sign in "
            f"{name_some(composite)}. To detect each plate, give it a file of its own."
        )


def _warn_of_classes(tree: Tree, files: dict[str, list[str]], faces: dict[str, Face]) -> None:
    """Name the classes that seem to hold several signs, to repeat another, or to be no class."""
    mixed = []
    for name, members in files.items():
        unlike = next((file for file in members if faces[file].is_unlike(faces[members[0]])), None)
        if unlike and name != NO_KNOWN_SIGN:
            mixed.append(f"{name} ({stem(members[0])} and {stem(unlike)})")
    if mixed:
        advice = "give each a name of its own."
        if files != files_by_class(list(faces), "file"):
            advice = "give `init` --class-from file, or set `class_from: file` in params.yaml."
        note(
            f"{tree.path}: very unlike drawings were joined into one class: "
            f"{name_some(mixed, limit=3)}. If they are different signs, {advice}"
        )
    class_of = {file: name for name, members in files.items() for file in members}
    twins = [
        f"{second} looks just like {first}"
        for first, second in _alike_pairs(faces)
        if class_of[first] != class_of[second]
    ]
    if twins:
        note(f"{tree.path}: some classes will be confused: {name_some(twins, limit=3)}.")
    splits = list(filter(is_split_name, files))
    if splits:
        note(
            f"{tree.path}: a class is named like a split: {name_some(splits)}. Drawings need no "
            "splits, so rename or remove it unless it is a sign."
        )


def _alike_pairs(faces: dict[str, Face]) -> list[tuple[str, str]]:
    """Return all pairs of files for which `Face.is_alike` holds."""
    files = list(faces)
    thumbnails = KDTree([face.thumbnail for face in faces.values()])
    pairs = thumbnails.query_pairs(ALIKE, p=math.inf)
    return [(files[first], files[second]) for first, second in sorted(pairs)]
