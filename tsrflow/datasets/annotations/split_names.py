"""Tell an image's split from the names of its folders, or from lists such as test.txt."""

import posixpath
import re
from collections.abc import Iterable
from typing import Literal

from tsrflow.datasets.raw.tree import Tree, folded, stem

Split = Literal["train", "validation", "test"]

_SPLIT_WORDS: dict[str, Split] = {
    **dict.fromkeys(("train", "training", "trainval", "trainset", "trainingset"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing", "testset"), "test"),
}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # also splits CamelCase


def split_named(name: str) -> Split | None:
    """Return the split that a word of the name stands for.

    `Final_Test`, `instances_val2017` and `TestIJCNN` name a split, but `latest` does not.
    """
    for word in _WORD.findall(name):
        if word.lower() in _SPLIT_WORDS:
            return _SPLIT_WORDS[word.lower()]
    return None


def split_of_path(path: str) -> Split | None:
    """Return the split of the innermost part of the path that names one."""
    for part in reversed(path.split("/")):
        if split := split_named(part):
            return split
    return None


def common_folder(names: Iterable[str]) -> str:
    """Return the path, with a closing slash, that holds all these files.

    Such folders say nothing about any one file, even if they are called "my test export".
    """
    common = posixpath.commonpath([posixpath.dirname(name) for name in names] or [""])
    return f"{common}/" if common else ""


def listed_splits(tree: Tree) -> dict[str, Split]:
    """Return the split of each image, by its folded name, that lists such as test.txt give.

    Pascal VOC's lists for single classes, such as stop_train.txt, are not read.
    """
    splits = {}
    for word in ("trainval", "train", "val", "valid", "test"):  # a later list overrides
        for name in tree.named(f"{word}.txt"):
            for line in tree.text(name).splitlines():
                if image := line.strip():
                    splits[folded(image)] = _SPLIT_WORDS[word]
                    splits[folded(stem(image))] = _SPLIT_WORDS[word]
    return splits
