"""Read the files that give numbered classes their names: data.yaml, classes.txt or a CSV."""

from typing import Any

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.raw.delimited import find_rows
from tsrflow.datasets.raw.structured import read_yaml
from tsrflow.datasets.raw.tree import Tree

CLASS_LISTS = ("classes.txt", "labels.txt", "names.txt", "class_names.txt", "_classes.txt")
FILE_TITLES = (
    *("filename", "file", "path", "filepath", "image", "imagepath", "imagename", "img"),
    *("imagefile", "imagefilename", "imgname", "imgpath", "fname"),
)
_COLUMNS = {
    "number": ("classid", "id", "labelid", "classnumber", "index", "number", "class", "label"),
    "name": ("name", "signname", "classname", "labelname", "description", "label", "class", "sign"),
}


def read_class_names(tree: Tree) -> dict[int, str]:
    """Return the classes' names by number, or an empty dictionary if no file gives them.

    Raises:
        InputError: If two files contradict each other.
    """
    by_file = class_names_by_file(tree)
    if not by_file:
        return {}
    fullest = max(by_file, key=lambda name: len(by_file[name]))
    for name, names in by_file.items():
        if not names.items() <= by_file[fullest].items():
            raise InputError(
                f"{tree.locate(name)} and {tree.locate(fullest)} name the classes differently. "
                f"Leave out the one that is out of date, as with {setting('exclude', name)}."
            )
    if len(by_file[fullest]) > limits.CLASSES:
        raise InputError(
            f"{tree.locate(fullest)} has more than {limits.CLASSES:,} classes. Check it."
        )
    return by_file[fullest]


def class_names_by_file(tree: Tree) -> dict[str, dict[int, str]]:
    """Return each file that names classes, with its names by number."""
    by_file = {name: _from_yaml(tree, name) for name in tree.ending(".yaml", ".yml")}
    for name in [*tree.named(*CLASS_LISTS), *tree.ending(".names", ".labels")]:
        lines = tree.text(name, limits.SMALL_ANNOTATION_BYTES).splitlines()
        by_file[name] = dict(enumerate(line.strip() for line in lines if line.strip()))
    for name in tree.ending(".csv", ".tsv"):
        # Kaggle's GTSRB comes with an empty table. One that names files labels images.
        if tree.text(name).strip() and not find_rows(tree, name, {"file": FILE_TITLES}):
            rows = find_rows(tree, name, _COLUMNS) or ()
            by_file[name] = {row.integer("number"): row.text("name") for row in rows}
    return {name: names for name, names in by_file.items() if names}


def _from_yaml(tree: Tree, name: str) -> dict[int, str]:
    names = read_yaml(tree, name).get("names", [])
    if isinstance(names, list):
        names = {str(number): title for number, title in enumerate(names)}
    if not isinstance(names, dict) or not all(_is_numbered_name(*pair) for pair in names.items()):
        raise InputError(
            f"{tree.locate(name)}: 'names' is not a list of the classes' names. Make it one."
        )
    return {int(number): title for number, title in names.items()}


def _is_numbered_name(number: Any, title: Any) -> bool:
    is_number = isinstance(number, str) and number.isdecimal() and len(number) < 10
    return is_number and isinstance(title, str)
