"""Which split a folder or a file is named after."""

import posixpath
import re
from collections.abc import Iterable
from typing import Literal

from tsrflow.datasets.raw.tree import Tree, folded, stem

Side = Literal["train", "validation", "test"]
_WORDS: dict[str, Side] = {
    **dict.fromkeys(("train", "training", "trainval", "trainset", "trainingset"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing", "testset"), "test"),
}


def split_named(name: str) -> Side | None:
    """As in `Final_Test`, `instances_val2017.json` or `TestIJCNN`; not as in `latest`."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return next((_WORDS[word] for word in map(str.lower, words) if word in _WORDS), None)


def side_of(path: str) -> Side | None:
    """By the innermost part of the path that names one."""
    return next(filter(None, map(split_named, reversed(path.split("/")))), None)


def wrapper(names: Iterable[str]) -> str:
    """The folders, with a closing slash, that hold all these files and so say nothing of any."""
    common = posixpath.commonpath([posixpath.dirname(name) for name in names] or [""])
    return f"{common}/" if common else ""


def listed_sides(tree: Tree) -> dict[str, Side]:
    """By image name, from lists such as test.txt, but not VOC's stop_train.txt for one class."""
    sides = {}
    for kind in ("trainval", "train", "val", "valid", "test"):
        for name in tree.named(f"{kind}.txt"):
            for line in filter(None, map(str.strip, tree.text(name).splitlines())):
                sides[folded(line)] = sides[folded(stem(line))] = split_named(kind) or "train"
    return sides
