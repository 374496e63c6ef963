"""YOLO text: for each image, a file of `class x y width height` as shares of its sides."""

import posixpath
import re

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import LISTS, read_class_names, read_yaml
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import refuse_foreign_line
from tsrflow.datasets.annotations.references import Finder, scenes_without_signs
from tsrflow.datasets.annotations.split_names import Side, split_named
from tsrflow.datasets.listing import RELATIVE_SIZE, Listing
from tsrflow.datasets.raw.structured import as_text, expecting, read_json
from tsrflow.datasets.raw.tree import Tree, folded, path_parts, stem

_SLACK = 0.25  # by which a share may lie outside 0 to 1, as a box may overhang


def files(tree: Tree) -> list[str]:
    stems = {folded(stem(name)) for name in tree.images}
    return [
        name
        for name in tree.ending(".txt")
        if posixpath.basename(name).lower() not in LISTS
        and (folded(stem(name)) in stems or "labels" in name.lower().split("/")[:-1])
    ]


def read(tree: Tree) -> Listing:
    collector, finder = Collector(tree, "yolo", "scenes"), Finder(tree)
    names, labelled = read_class_names(tree)[0] or _label_studio_names(tree), set()
    label_files, image_folders = files(tree), set(map(posixpath.dirname, tree.images))
    sides, stems = _listed_sides(tree, set(label_files)), set(map(stem, label_files))
    for name in label_files:
        folder = re.sub(r"(?i)(^|/)labels(?=/|$)", r"\1images", posixpath.dirname(name))
        reference = f"{stem(name)}.jpg"
        found = tree.find_image(posixpath.dirname(name), reference) or tree.find_image(
            folder, reference
        )
        if found is None and folder not in image_folders:
            found = tree.find_anywhere(name, reference)
        if found is None and (found := finder.uploaded(reference)):
            found = None if found in labelled or stem(found) in stems else found
            collector.findings.add("renamed_uploads", *filter(None, [found]))
        if found is None:
            collector.listing.missing[posixpath.join(folder, reference)] = None
            continue
        entry = collector.image(found, sides.get(found), RELATIVE_SIZE)
        labelled.add(found)
        text = tree.text(name, limits.SMALL_ANNOTATION_BYTES)
        for number, line in enumerate(text.splitlines(), 1):
            place = f"{tree.locate(name)}, line {number}"
            if line.strip():
                try:
                    class_id, corners = _parse(line, place)
                except InputError:
                    refuse_foreign_line(tree, name, line)
                    raise
                if names and class_id not in names:
                    raise InputError(
                        f"{place} has the class {class_id}, which has no name. Add one."
                    )
                collector.sign(entry, corners, class_id, place)
    for source in scenes_without_signs(tree, labelled, sides):
        collector.image(source, sides.get(source))
    if not names:
        collector.findings.add("unnamed_classes", "no data.yaml or classes.txt")
    return collector.finish(names)


def _label_studio_names(tree: Tree) -> dict[int, str]:
    for name in tree.named("notes.json"):
        content = read_json(tree, name)
        if isinstance(content, dict) and "categories" in content:
            with expecting("Label Studio", tree.locate(name)):
                return {int(one["id"]): as_text(one["name"]) for one in content["categories"]}
    return {}


def _parse(line: str, place: str) -> tuple[int, list[float]]:
    # Commas part the values only where nothing else does; otherwise they are decimal commas.
    cells = (
        re.split(r"[\s;]+", line.strip()) if re.search(r"[\s;]", line.strip()) else line.split(",")
    )
    try:
        label, *values = (float(cell.strip(",").replace(",", ".")) for cell in cells)
    except ValueError:
        label, values = -1.0, []
    is_outline = len(values) >= 6 and len(values) % 2 == 0
    if not (0 <= label < 1e9 and label.is_integer()) or not (len(values) == 4 or is_outline):
        raise InputError(
            f"{place} is not a class and four numbers, or a class and an outline. Mend it."
        )
    if not all(-_SLACK <= value <= 1 + _SLACK for value in values):
        raise InputError(
            f"{place} has values outside 0 to 1. Give shares of the image's sides, not pixels."
        )
    if is_outline:
        corners = [min(values[::2]), min(values[1::2]), max(values[::2]), max(values[1::2])]
    else:
        x, y, width, height = values
        corners = [x - width / 2, y - height / 2, x + width / 2, y + height / 2]
    return int(label), [corner * RELATIVE_SIZE[0] for corner in corners]


def _listed_sides(tree: Tree, label_files: set[str]) -> dict[str, Side]:
    """From the folders and lists that data.yaml names, and Darknet's train.txt and test.txt."""
    places = _named_places(tree)
    sides = {}
    for image in tree.images:
        folder = f"/{folded(posixpath.dirname(image))}/"
        if within := [place for place in places if f"/{place}/" in folder]:
            sides[image] = places[max(within, key=len)]
    for name in sorted(set(tree.ending(".txt")) - label_files):
        named = (side for place, side in places.items() if f"/{folded(name)}".endswith(f"/{place}"))
        if side := next(named, split_named(stem(name))):
            for line in tree.text(name).splitlines():
                if found := tree.find_anywhere(name, line.strip()):
                    sides[found] = side
    return sides


def _named_places(tree: Tree) -> dict[str, Side]:
    """The end of each split's path, as far as it exists here."""
    here = {f"/{folded(posixpath.dirname(name))}/" for name in tree.images}
    here |= {f"/{folded(name)}/" for name in tree.ending(".txt")}
    places: dict[str, Side] = {}
    for name in tree.ending(".yaml", ".yml"):
        content = read_yaml(tree, name)
        # Training comes first: a folder that is named for several splits has been trained on.
        for key in ("train", "val", "test"):
            paths = content.get(key)
            for path in paths if isinstance(paths, list) else [paths]:
                parts = path_parts(folded(path))[-limits.NESTING :] if isinstance(path, str) else []
                endings = ("/".join(parts[start:]) for start in range(len(parts)))
                place = next((e for e in endings if any(f"/{e}/" in one for one in here)), "")
                # A bare `images` may be all that is left of a split that is absent.
                if place and (place != "images" or len(parts) == 1):
                    places.setdefault(place, split_named(key) or "train")
    return places
