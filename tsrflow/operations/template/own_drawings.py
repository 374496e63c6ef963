"""What a new workspace's params.yaml needs to know of the user's drawings."""

from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.process.progress import note
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.drawings.classes import read_classes
from tsrflow.datasets.synthetic.drawings.photos import read_photos
from tsrflow.inference.classes.mapping import matching_ids
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.operations.template.own_data import absolute

NO_BACKGROUNDS = "data/raw/backgrounds"
_TOTAL_SIGNS = 18_000  # to generate, so that training takes about as long for any number of classes
_FEWEST_PER_CLASS = 120
_MOST_PER_CLASS = 600


def drawings_values(
    path: Path, backgrounds: Path | None, photo_labels: LabelSet | None
) -> dict[str, Any]:
    """Read all drawings, so that a bad one shows now, and return the values for params.yaml.

    Args:
        path: The folder or zip of drawings.
        backgrounds: Photos on which to place them.
        photo_labels: The classes of the user's labelled photos, if there are any.
    """
    with Tree(path) as tree:
        classes = read_classes(tree)
    labels = tuple(one.label for one in classes if one.label.name != NO_KNOWN_SIGN)
    count = counted(sum(len(one.faces) for one in classes), "drawing")
    note(f"{path}: {count} of {name_some([label.name for label in labels])}.")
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
        "per_class": min(max(per_class, _FEWEST_PER_CLASS), _MOST_PER_CLASS),
        "has_unlabelled": bool(backgrounds or new),
    }
