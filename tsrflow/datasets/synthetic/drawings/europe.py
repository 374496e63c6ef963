"""The classes of `europe`, from two public collections of drawings.

For each code, europe.csv lists those of Mapillary's variants that stand on European roads, and the
national drawings. Rows with no code hold signs that should get no name.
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
    speed_on,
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
_TONNES = [
    "2t",
    "2.5t",
    "3t",
    "3.5t",
    "3,5t",
    "5t",
    "6t",
    "7.5t",
    "7,5t",
    "10t",
    "12t",
    "20t",
    "40t",
]
_TEXTS = {"weight limit": _TONNES} | {f"minimum speed {s}": [str(s)] for s in range(10, 140, 10)}


def read_europe(tree: Tree) -> list[DrawnClass]:
    # Mapillary's collection has small copies of its signs under the same names.
    names = sorted(drawing_files(tree), key=lambda name: "package_signs/" in name)
    paths, faces = {stem(name): name for name in names}, dict[str, list[Face]]()
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(lines):
        variants = [f"{row['code']}--g{number}" for number in row["variants"].split()]
        for wanted in [*variants, *row["files"].split()]:
            if wanted not in paths:
                raise InputError(
                    f"{tree.path} has no {wanted}.svg. Put these in it, zipped or not: "
                    + " and ".join(download.url for download in DOWNLOADS)
                )
            faces.setdefault(row["code"], []).append(load_face(tree, paths[wanted]))
    class_ids = {sign.code: class_id for class_id, sign in enumerate(known_signs())}
    classes = []
    for sign in known_signs():
        label = Label(sign.name, None, sign.category, sign.category, class_ids.get(sign.mirror))
        mirrored = [face.mirrored() for face in faces[sign.mirror]] if sign.mirror else []
        own = faces[sign.code] * 2  # as letters and slashes are mirrored too
        classes.append(
            DrawnClass(label, own + mirrored, _TEXTS.get(sign.name, speed_on(sign.name)))
        )
    return [*classes, DrawnClass(Label(NO_KNOWN_SIGN), faces[""])]
