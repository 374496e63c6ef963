"""The files that give numbered classes their names."""

from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core import limits
from tsrflow.core.errors import InputError, yaml_fault
from tsrflow.datasets.raw.delimited import find_rows
from tsrflow.datasets.raw.tree import Tree

LISTS = ("classes.txt", "labels.txt", "names.txt", "class_names.txt", "_classes.txt")
FILE_COLUMN = ("filename", "file", "path", "filepath", "image", "imagepath", "imagename", "img")
_NUMBER = ("classid", "id", "labelid", "classnumber", "index", "number", "class", "label")
_NAME = ("name", "signname", "classname", "labelname", "description", "label", "class", "sign")
_YAML_BYTES = 2**19  # its parser is slow


def read_class_names(tree: Tree) -> tuple[dict[int, str], list[str]]:
    """The names by number, and the files that give them."""
    found = {name: _from_yaml(tree, name) for name in tree.ending(".yaml", ".yml")}
    for name in [*tree.named(*LISTS), *tree.ending(".names", ".labels")]:
        text = tree.text(name, limits.SMALL_ANNOTATION_BYTES)
        found[name] = dict(enumerate(filter(None, map(str.strip, text.splitlines()))))
    for name in tree.ending(".csv", ".tsv"):
        if not tree.text(name).strip():  # Kaggle's GTSRB comes with an empty table
            continue
        rows = find_rows(tree, name, {"number": _NUMBER, "name": _NAME}, unless=FILE_COLUMN)
        found[name] = {row.integer("number"): row.text("name") for row in rows or ()}
    found = {name: names for name, names in found.items() if names}
    fullest = max(found, key=lambda name: len(found[name]), default="")
    for name, names in found.items():
        if not names.items() <= found[fullest].items():
            raise InputError(
                f"{tree.locate(name)} and {tree.locate(fullest)} name the classes differently. "
                "Remove the one that is out of date."
            )
    if len(found.get(fullest, ())) > limits.CLASSES:
        raise InputError(
            f"{tree.locate(fullest)} has more than {limits.CLASSES:,} classes. Check it."
        )
    return found.get(fullest, {}), list(found)


def read_yaml(tree: Tree, name: str) -> dict[Any, Any]:
    """Every scalar as text, so that a class named `no` or `30` keeps its name."""
    text = tree.text(name, _YAML_BYTES)
    parser = YAML(typ="base", pure=True)
    try:
        depth = 0
        for event in parser.parse(text):
            kind = type(event).__name__
            depth += kind.endswith("StartEvent") - kind.endswith("EndEvent")
            if depth > limits.NESTING:
                raise ValueError(f"it is nested past the limit of {limits.NESTING}")
        content = YAML(typ="base", pure=True).load(text)
    except (YAMLError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"{tree.locate(name)} {yaml_fault(error)}") from None
    return content if isinstance(content, dict) else {}


def _from_yaml(tree: Tree, name: str) -> dict[int, str]:
    names = read_yaml(tree, name).get("names", [])
    if isinstance(names, list):
        names = {str(number): title for number, title in enumerate(names)}
    pairs = names.items() if isinstance(names, dict) else [(None, None)]
    if not all(
        isinstance(t, str) and isinstance(n, str) and n.isdecimal() and len(n) < 10
        for n, t in pairs
    ):
        raise InputError(
            f"{tree.locate(name)}: 'names' is not a list of the classes' names. Mend it."
        )
    return {int(number): title for number, title in names.items()}
