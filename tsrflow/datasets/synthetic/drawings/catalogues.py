"""The classes of `classes: europe` and `classes: world`, from two public collections of drawings.

The table catalogues.NAME.csv decides which classes there are, and in which order. Its columns are:

    code      the sign's code in signs.csv; rows with none make the class "no known sign"
    variants  the numbers of Mapillary's drawings of that code
    files     other drawings, by their files' stems; one that is listed twice is used twice as often
    designs   signs for `typesetting` to draw, with "|" between them
    repeats   how many times `per_class` signs the class gets; common and varied signs get more
    flip      "no" if the mirror image that signs.csv gives does not hold for these drawings

The last three are optional. A class of `world` also has all the drawings that `europe` has for it.

signs.csv supplies only each class's name, category and mirror image. So a sign that is added to it
changes nothing here, and retrains no model.
"""

import csv
import functools
from dataclasses import dataclass, field
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.labels import NO_KNOWN_SIGN, Label
from tsrflow.datasets.raw.download import Download
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.synthetic.drawings.classes import (
    DrawnClass,
    drawing_files,
    load_face,
    speed_limit_texts,
)
from tsrflow.datasets.synthetic.drawings.face import Face
from tsrflow.datasets.synthetic.drawings.typesetting import typeset
from tsrflow.datasets.synthetic.randomness import generator_for
from tsrflow.inference.classes.signs import known_signs

DOWNLOADS = tuple(
    Download(f"https://github.com/{repository}/archive/{commit}.zip")
    for repository, commit in (
        ("mapillary/mapillary_sprite_source", "1465defa53e47e24b4cfb49e03288cc38652407b"),
        ("osmberlin/osm-traffic-sign-tool", "8721afe776d29c0e196ad173b5d424df41534d48"),
    )
)
_EXTENDS = {"world": "europe"}
_FACES_PER_DESIGN = 4
# The texts that may replace the number on a drawing, by class. Speed limits need no entry.
_TEXTS = {
    "weight limit": [
        "2t", "2.5t", "3t", "3.5t", "3,5t", "5t", "6t", "7.5t", "7,5t", "10t", "12t", "20t", "40t",
    ],
    **{f"minimum speed {speed}": [str(speed)] for speed in range(10, 140, 10)},
}  # fmt: skip


@dataclass
class ListedClass:
    """What a catalogue's table says of one class. `stems` covers its variants and its files."""

    stems: list[str] = field(default_factory=list)
    designs: list[str] = field(default_factory=list)
    repeats: int = 1
    may_flip: bool = True


def listed_classes(catalogue: str) -> dict[str, ListedClass]:
    """Return a catalogue's classes by their codes, in order. The code "" is "no known sign"."""
    lines = Path(__file__).with_suffix(f".{catalogue}.csv").read_text(encoding="utf-8").splitlines()
    classes: dict[str, ListedClass] = {}
    for row in csv.DictReader(lines):
        listed = classes.setdefault(row["code"], ListedClass())
        listed.stems += [f"{row['code']}--g{number}" for number in row["variants"].split()]
        listed.stems += row["files"].split()
        listed.designs += filter(None, row.get("designs", "").split("|"))
        listed.repeats = int(row.get("repeats") or 1)
        listed.may_flip = row.get("flip") != "no"
    if catalogue in _EXTENDS:
        for code, inherited in listed_classes(_EXTENDS[catalogue]).items():
            if code:  # what is unknown to the smaller catalogue may be a class of this one
                classes[code].stems += inherited.stems
    return classes


def read_catalogue(tree: Tree, catalogue: str) -> list[DrawnClass]:
    """Return the classes of "europe" or "world" in their order, followed by "no known sign"."""
    listed = listed_classes(catalogue)
    drawing = functools.cache(functools.partial(_load, tree, _files_by_stem(tree)))
    drawings = {code: list(map(drawing, one.stems)) for code, one in listed.items()}

    def designed(code: str) -> list[Face]:
        rng = generator_for("designs", code)
        designs = listed[code].designs * _FACES_PER_DESIGN
        return [typeset(design, drawing, drawings[code], rng) for design in designs]

    class_ids = {code: class_id for class_id, code in enumerate(filter(None, listed))}
    signs = {sign.code: sign for sign in known_signs()}
    classes = []
    for code in class_ids:
        sign = signs[code]
        mirror = class_ids.get(sign.mirror) if listed[code].may_flip else None
        label = Label(sign.name, category=sign.category, group=sign.category, mirror=mirror)
        mirrored = [] if mirror is None else [face.mirrored() for face in drawings[sign.mirror]]
        # A class's own drawings count twice, since mirroring also reverses letters and slashes.
        faces = 2 * drawings[code] + mirrored + designed(code)
        texts = _TEXTS.get(sign.name, speed_limit_texts(sign.name))
        classes.append(DrawnClass(label, faces, texts, listed[code].repeats))
    return [*classes, DrawnClass(Label(NO_KNOWN_SIGN), drawings[""] + designed(""))]


def _files_by_stem(tree: Tree) -> dict[str, str]:
    # Mapillary's collection also has small copies under the same names. The originals, in
    # package_signs/, are sorted last so that they win.
    names = sorted(drawing_files(tree), key=lambda name: "package_signs/" in name)
    return {stem(name): name for name in names}


def _load(tree: Tree, files: dict[str, str], wanted: str) -> Face:
    if wanted not in files:
        raise InputError(
            f"{tree.path} has no {wanted}.svg. Put these in it, zipped or not: "
            + " and ".join(download.url for download in DOWNLOADS)
        )
    return load_face(tree, files[wanted])
