"""What a new workspace's params.yaml needs to know of the user's drawings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import ClassFrom
from tsrflow.core.process.progress import note
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.drawings.classes import (
    DrawnClass,
    drawing_files,
    find_class_from,
    read_classes,
)
from tsrflow.datasets.synthetic.drawings.naming import files_by_class, preview_folders
from tsrflow.datasets.synthetic.drawings.photos import read_photos
from tsrflow.inference.classes.mapping import matching_ids
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.operations.template.own_data import absolute

NO_BACKGROUNDS = "data/raw/backgrounds"
_TOTAL_SIGNS = 18_000  # to generate, so that training takes about as long for any number of classes
_FEWEST_PER_CLASS = 120
_MOST_PER_CLASS = 600
_SHOWN_CLASSES = 20


@dataclass(frozen=True)
class OwnDrawings:
    """The user's drawings, and the photos on which to place them."""

    path: Path
    backgrounds: Path | None
    exclude: list[str]
    class_from: ClassFrom
    classes: list[DrawnClass]

    @property
    def labels(self) -> LabelSet:
        return tuple(one.label for one in self.classes if one.label.name != NO_KNOWN_SIGN)


def read_drawings(
    path: Path, backgrounds: Path | None, class_from: ClassFrom | None
) -> OwnDrawings:
    """Read all drawings, so that a bad one shows now, and say which classes they make.

    Args:
        path: The folder or zip of drawings.
        backgrounds: Photos on which to place them.
        class_from: What names the classes. If None, the drawings decide.
    """
    with Tree(path) as tree:
        previews = preview_folders(drawing_files(tree))
    if previews:
        note(f"{path}: left out as previews, by `exclude` in params.yaml: {name_some(previews)}.")
    with Tree(path, ReadOptions(exclude=previews)) as tree:
        if class_from is None:
            class_from = find_class_from(tree)
            _explain_guess(tree, class_from)
        classes = read_classes(tree, class_from)
    drawings = OwnDrawings(path, backgrounds, previews, class_from, classes)
    count = counted(sum(len(one.faces) for one in drawings.classes), "drawing")
    names = [label.name for label in drawings.labels]
    class_count = "1 class" if len(names) == 1 else f"{len(names):,} classes"
    print(f"{path}: {count} in {class_count}: {name_some(names, limit=_SHOWN_CLASSES)}.")
    return drawings


def _explain_guess(tree: Tree, class_from: ClassFrom) -> None:
    """Say how the classes were named, if the other way would give other classes."""
    files = drawing_files(tree)
    if files_by_class(files, "folder") == files_by_class(files, "file"):
        return
    if class_from == "file":
        note(
            f"{tree.path}: each file names a class, since those that share a folder or a number "
            "show different signs. To join them, give --class-from folder."
        )
    else:
        note(
            f"{tree.path}: the drawings that share a folder or a number are one class. If they "
            "are different signs, give --class-from file."
        )


def drawings_values(drawings: OwnDrawings, photo_labels: LabelSet | None) -> dict[str, Any]:
    """Check the backgrounds, and return the values for params.yaml.

    Args:
        drawings: What `read_drawings` returned.
        photo_labels: The classes of the user's labelled photos, if there are any.
    """
    path, backgrounds, labels = drawings.path, drawings.backgrounds, drawings.labels
    new = []
    if photo_labels:
        ids = matching_ids(labels, photo_labels, by_number=True)
        new = [label.name for label, i in zip(labels, ids, strict=True) if i == NO_CLASS]
        if new:
            note(f"- no class of the photos has these names, so they are added: {name_some(new)}")
    if backgrounds:
        if backgrounds.resolve().is_relative_to(path.resolve()):
            raise InputError(
                f"{backgrounds} lies within {path}, where it would be read as a class. Move it."
            )
        note(f"{backgrounds}: {counted(len(read_photos(backgrounds)), 'background')}.")
    per_class = round(_TOTAL_SIGNS // len(labels), -1)
    return {
        "drawings": absolute(path),
        "backgrounds": absolute(backgrounds) if backgrounds else NO_BACKGROUNDS,
        "exclude_drawings": drawings.exclude,
        "class_from": drawings.class_from,
        "per_class": min(max(per_class, _FEWEST_PER_CLASS), _MOST_PER_CLASS),
        "has_unlabelled": bool(backgrounds or new),
    }
