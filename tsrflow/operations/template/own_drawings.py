"""What a new workspace's params.yaml says of the user's drawings, which are all read first."""

from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.process.progress import note
from tsrflow.datasets.class_mapping import matching_ids
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.drawings.classes import read_classes
from tsrflow.datasets.synthetic.drawings.photos import read_photos
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.operations.template.own_data import absolute

NO_BACKGROUNDS = "data/raw/backgrounds"
_SIGNS, _PER_CLASS = 18_000, (120, 600)


def drawings_values(
    path: Path, backgrounds: Path | None, photographed: LabelSet | None
) -> dict[str, Any]:
    with Tree(path) as tree:
        classes = read_classes(tree)
    labels = tuple(one.label for one in classes if one.label.name != NO_KNOWN_SIGN)
    count = counted(sum(len(one.faces) for one in classes), "drawing")
    note(f"{path}: {count} of {name_some([label.name for label in labels])}.")
    new = []
    if photographed:
        ids = matching_ids(labels, photographed, by_number=True)
        new = [label.name for label, i in zip(labels, ids, strict=True) if i == NO_CLASS]
        if new:
            note(f"- no class of the photos has these names, so they are added: {name_some(new)}")
    if backgrounds:
        if backgrounds.resolve().is_relative_to(path.resolve()):
            raise InputError(f"{backgrounds} lies within {path}, as if it were a class. Move it.")
        note(f"{backgrounds}: {counted(len(read_photos(backgrounds)), 'background')}.")
    return {
        "drawings": absolute(path),
        "backgrounds": absolute(backgrounds) if backgrounds else NO_BACKGROUNDS,
        "per_class": min(max(round(_SIGNS // len(labels), -1), _PER_CLASS[0]), _PER_CLASS[1]),
        "has_unlabelled": bool(backgrounds or new),
    }
