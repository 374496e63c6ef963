"""The classes of `classes: europe`, drawn from two public collections of sign drawings.

europe.csv decides which classes there are, and in which order. For each sign's code it lists the
variants of Mapillary's that stand on European roads, and the national drawings. Rows with no code
list the drawings of the class "no known sign".

The catalogue of known signs supplies only each class's name, category and mirror image. So a sign
that is added to the catalogue changes nothing here, and retrains no model.
"""

import csv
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
from tsrflow.inference.classes.signs import known_signs

DOWNLOADS = tuple(
    Download(f"https://github.com/{repository}/archive/{commit}.zip")
    for repository, commit in (
        ("mapillary/mapillary_sprite_source", "1465defa53e47e24b4cfb49e03288cc38652407b"),
        ("osmberlin/osm-traffic-sign-tool", "8721afe776d29c0e196ad173b5d424df41534d48"),
    )
)
# The texts that may replace the number on a drawing, by class. Speed limits need no entry.
_TEXTS = {
    "weight limit": [
        "2t", "2.5t", "3t", "3.5t", "3,5t", "5t", "6t", "7.5t", "7,5t", "10t", "12t", "20t", "40t",
    ],
    **{f"minimum speed {speed}": [str(speed)] for speed in range(10, 140, 10)},
}  # fmt: skip


def read_europe(tree: Tree) -> list[DrawnClass]:
    """Return the classes in the order of europe.csv, followed by "no known sign"."""
    faces = _faces_by_code(tree)
    unknown_faces = faces.pop("")
    class_ids = {code: class_id for class_id, code in enumerate(faces)}
    catalogue = {sign.code: sign for sign in known_signs()}
    classes = []
    for code, own_faces in faces.items():
        sign = catalogue[code]
        label = Label(
            sign.name,
            category=sign.category,
            group=sign.category,
            mirror=class_ids.get(sign.mirror),
        )
        mirrored_faces = [face.mirrored() for face in faces.get(sign.mirror, [])]
        # A class's own drawings count twice, since mirroring also reverses letters and slashes.
        all_faces = 2 * own_faces + mirrored_faces
        texts = _TEXTS.get(sign.name, speed_limit_texts(sign.name))
        classes.append(DrawnClass(label, all_faces, texts))
    return [*classes, DrawnClass(Label(NO_KNOWN_SIGN), unknown_faces)]


def listed_drawings() -> dict[str, list[str]]:
    """Return the file stems that europe.csv lists per code. The code "" is "no known sign"."""
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    stems: dict[str, list[str]] = {}
    for row in csv.DictReader(lines):
        variants = [f"{row['code']}--g{number}" for number in row["variants"].split()]
        stems.setdefault(row["code"], []).extend([*variants, *row["files"].split()])
    return stems


def _faces_by_code(tree: Tree) -> dict[str, list[Face]]:
    # Mapillary's collection also has small copies under the same names. The originals, in
    # package_signs/, are sorted last so that they win.
    names = sorted(drawing_files(tree), key=lambda name: "package_signs/" in name)
    files = {stem(name): name for name in names}

    def load(wanted: str) -> Face:
        if wanted not in files:
            raise InputError(
                f"{tree.path} has no {wanted}.svg. Put these in it, zipped or not: "
                + " and ".join(download.url for download in DOWNLOADS)
            )
        return load_face(tree, files[wanted])

    return {code: [load(wanted) for wanted in stems] for code, stems in listed_drawings().items()}
