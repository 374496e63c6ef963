"""YOLO text: one file per image, with lines of `class x y width height` normalised to 0..1."""

import posixpath
import re

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.box_conventions import to_corners
from tsrflow.datasets.annotations.class_names import CLASS_LISTS, read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.formats import refuse_unsupported_line
from tsrflow.datasets.annotations.label_tables import starts_like_table
from tsrflow.datasets.annotations.outlines import box_around_points
from tsrflow.datasets.annotations.references import scenes_without_signs
from tsrflow.datasets.annotations.split_names import Split, listed_images
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.listing import RELATIVE_SIZE, Entry, Listing
from tsrflow.datasets.raw.structured import as_text, expecting, read_json, read_yaml
from tsrflow.datasets.raw.tree import Tree, folded, path_parts, stem
from tsrflow.datasets.registry import Precedence, Reader

_SLACK = 0.25  # by which a value may lie outside 0..1, since a box may overhang its image
_USUAL_CONVENTION = "cxcywh"
_GIVE_FRACTIONS = "Give fractions of the image's sides, not pixels."
_LABELS_FOLDER = re.compile(r"(^|/)labels(?=/|$)", re.IGNORECASE)
# Training comes first: a folder that is named for several splits has been trained on.
_YAML_SPLITS: dict[str, Split] = {"train": "train", "val": "validation", "test": "test"}


class YoloReader(Reader):
    title = "YOLO"
    precedence = Precedence.EXPORT
    options = ("bbox_format",)

    def files(self, tree: Tree) -> list[str]:

        def holds_labels(name: str) -> bool:
            if posixpath.basename(name).lower() in CLASS_LISTS:
                return False
            if tree.is_named_after_image(name):
                return True
            # Its image may be missing. A table or a list of images belongs to another layout.
            return "labels" in name.lower().split("/")[:-1] and not starts_like_table(tree, name)

        return list(filter(holds_labels, tree.ending(".txt")))

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "scenes")
        names = read_class_names(tree) or _label_studio_names(tree)
        label_files = self.files(tree)
        splits = _splits(collector)
        convention = _stated_convention(tree)
        images = _find_images(collector, label_files)
        for name, source in images.items():
            entry = collector.add_image(
                source, split=splits.get(source), size=RELATIVE_SIZE, annotation=name
            )
            _add_signs(collector, entry, name, names, convention)
        for source in scenes_without_signs(tree, set(images.values()), splits):
            collector.add_image(source, split=splits.get(source))
        return collector.finish(names, class_list="data.yaml or classes.txt")


def _find_images(collector: Collector, label_files: list[str]) -> dict[str, str]:
    """Return the image of each label file that has one, and record the others as missing."""
    tree = collector.tree
    label_stems = set(map(stem, label_files))
    images: dict[str, str] = {}
    taken: set[str] = set()
    for name in label_files:
        folder = posixpath.dirname(name)
        twin_folder = _LABELS_FOLDER.sub(r"\1images", folder)
        reference = f"{stem(name)}.jpg"
        found = tree.find_image(folder, reference) or tree.find_image(twin_folder, reference)
        if found is None and twin_folder not in tree.image_folders:
            found = tree.find_anywhere(name, reference)
        if found is None:
            # Label Studio names label files after uploads, which may be beside the originals.
            original = collector.resolver.by_upload_name(reference)
            if original and original not in taken and stem(original) not in label_stems:
                collector.findings.add("renamed_uploads", original)
                found = original
        if found is None:
            collector.listing.missing[posixpath.join(twin_folder, reference)] = None
        else:
            images[name] = found
            taken.add(found)
    return images


def _stated_convention(tree: Tree) -> str | None:
    """Return the boxes' convention if each line is known to start with a box, not an outline."""
    if tree.options.bbox_format != "auto":
        return tree.options.bbox_format
    if any("kpt_shape" in read_yaml(tree, name) for name in tree.ending(".yaml", ".yml")):
        return _USUAL_CONVENTION
    return None


def _add_signs(
    collector: Collector, entry: Entry, name: str, names: dict[int, str], convention: str | None
) -> None:
    tree = collector.tree
    file = tree.locate(name)
    for number, line in enumerate(tree.text(name, limits.SMALL_ANNOTATION_BYTES).splitlines(), 1):
        if not line.strip():
            continue
        place = f"{file}, line {number}"
        try:
            class_id, values = _parse_line(line.strip(), place)
            corners = _corners(values, convention, collector.findings, place)
        except InputError:
            refuse_unsupported_line(tree, name, line)
            raise
        if names and class_id not in names:
            raise InputError(f"{place} has the class {class_id}, which has no name. Add one.")
        collector.add_sign(entry, corners, class_id, place)


def _parse_line(line: str, place: str) -> tuple[int, list[float]]:
    """Return the class, and the numbers after it."""
    # Commas separate the values only where nothing else does. Otherwise they are decimal commas.
    cells = re.split(r"[\s;]+", line) if re.search(r"[\s;]", line) else line.split(",")
    try:
        label, *values = (float(cell.strip(",").replace(",", ".")) for cell in cells)
    except ValueError:
        label, values = -1.0, []
    if not (0 <= label < 1e9 and label.is_integer()) or len(values) < 4:
        raise InputError(
            f"{place} is not a class and four numbers, or a class and an outline. Fix the line."
        )
    return int(label), values


def _corners(
    values: list[float], convention: str | None, findings: Findings, place: str
) -> list[float]:
    """Return the corners of a line's box or outline, within an image of `RELATIVE_SIZE`."""
    if len(values) > 4 and convention:
        findings.add("attributes_ignored", "keypoints or other values after a box")
        values = values[:4]
    elif len(values) == 5 and 0 <= values[4] <= 1:
        findings.add("scores_ignored", place)
        values = values[:4]

    if len(values) == 4:
        if not _are_fractions([*values[:2], *map(abs, values[2:])]):
            raise InputError(f"{place} has values outside 0 to 1. {_GIVE_FRACTIONS}")
        corners = to_corners(values, convention or _USUAL_CONVENTION, findings, place)
    elif len(values) % 2 == 0 and _are_fractions(values):
        findings.add("outlines_as_boxes", place)
        corners = box_around_points(zip(values[::2], values[1::2], strict=True))
    else:
        raise InputError(
            f"{place} is not a class and four numbers, or a class and an outline. "
            f"{_GIVE_FRACTIONS} If the lines start with a box, and keypoints or other values "
            f"follow it, give {setting('bbox_format', 'cxcywh')}."
        )
    return [corner * RELATIVE_SIZE[0] for corner in corners]


def _are_fractions(values: list[float]) -> bool:
    return all(-_SLACK <= value <= 1 + _SLACK for value in values)


def _label_studio_names(tree: Tree) -> dict[int, str]:
    for name in tree.named("notes.json"):
        content = read_json(tree, name)
        if isinstance(content, dict) and "categories" in content:
            with expecting("Label Studio", tree.locate(name)):
                return {int(one["id"]): as_text(one["name"]) for one in content["categories"]}
    return {}


def _splits(collector: Collector) -> dict[str, Split]:
    """Return the split of each image that data.yaml, or Darknet's train.txt or test.txt, gives."""
    tree = collector.tree
    split_paths = _paths_in_yaml(tree)
    splits = {}
    for image in tree.images:
        folder = f"/{folded(posixpath.dirname(image))}/"
        enclosing = [path for path in split_paths if f"/{path}/" in folder]
        if enclosing:
            splits[image] = split_paths[max(enclosing, key=len)]

    splits |= collector.listed_splits
    for path, split in reversed(split_paths.items()):
        for name in tree.ending(".txt"):
            if f"/{folded(name)}".endswith(f"/{path}"):
                splits |= dict.fromkeys(listed_images(tree, name), split)
    return splits


def _paths_in_yaml(tree: Tree) -> dict[str, Split]:
    """Return the split of each folder or list that data.yaml names, as far as it exists here."""
    existing = {f"/{folded(folder)}/" for folder in tree.image_folders}
    existing |= {f"/{folded(name)}/" for name in tree.ending(".txt")}
    split_paths: dict[str, Split] = {}
    for name in tree.ending(".yaml", ".yml"):
        content = read_yaml(tree, name)
        for key, split in _YAML_SPLITS.items():
            paths = content.get(key)
            for path in paths if isinstance(paths, list) else [paths]:
                ending = _existing_ending(path, existing) if isinstance(path, str) else None
                if ending:
                    split_paths.setdefault(ending, split)
    return split_paths


def _existing_ending(path: str, existing: set[str]) -> str | None:
    """Return the longest ending of a path that is part of an existing one."""
    parts = path_parts(folded(path))[-limits.NESTING :]
    for start in range(len(parts)):
        ending = "/".join(parts[start:])
        if ending == "images" and start > 0:
            return None  # this may be all that is left of a split that is absent
        if any(f"/{ending}/" in other for other in existing):
            return ending
    return None
