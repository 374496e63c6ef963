"""Tell an image's split from the names of its folders, or from lists such as test.txt."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal

from tsrflow.datasets.findings import Findings
from tsrflow.datasets.raw.tree import Tree, folded, is_image_name, stem

Split = Literal["train", "validation", "test"]

_SPLIT_WORDS: dict[str, Split] = {
    **dict.fromkeys(("train", "training", "trainval", "trainset", "trainingset"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing", "testset"), "test"),
}
# Beside a split's word, these say nothing more.
_FILLERS = {"data", "dataset", "final", "images", "img", "imgs", "list", "set", "split", "zip"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # also splits CamelCase
# If lists share an image, the later one here decides. What was trained on is no fair test.
_LIST_PRIORITY = ("trainval", "validation", "test", "train")


def words(name: str) -> list[str]:
    """Return the words of a name such as `Final_Test` or `ClassId`, in lower case."""
    return [word.lower() for word in _WORD.findall(name)]


def split_named(name: str) -> Split | None:
    """Return the split that a word of the name stands for.

    `Final_Test`, `instances_val2017` and `TestIJCNN` name a split, but `latest` does not.
    """
    for word in words(name):
        if word in _SPLIT_WORDS:
            return _SPLIT_WORDS[word]
    return None


def is_split_name(name: str) -> bool:
    """Say whether a name means a split and nothing else: `test_set` does, `test track` does not."""
    return bool(split_named(name)) and set(words(name)) <= _SPLIT_WORDS.keys() | _FILLERS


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


class SplitFolders:
    """Tells the folders of splits from those that only have such a word in their names.

    In `test/train_crossing/`, the evidence is the folders beside each: `test` has `train` beside
    it, and `train_crossing` has other signs.

    Args:
        folders: The paths of all folders with images, without their `common_folder`.
    """

    def __init__(self, folders: Iterable[str]) -> None:
        self._children: dict[str, set[str]] = defaultdict(set)
        for folder in set(folders):
            for path in enclosing_paths(folder):
                parent, name = posixpath.split(path)
                self._children[parent].add(name)
        self._splits_within = {
            parent: set(map(split_named, names)) for parent, names in self._children.items()
        }

    def is_split(self, path: str) -> bool:
        """Say whether the folder at `path` is surely that of a split."""
        parent, name = posixpath.split(path)
        splits = self._splits_within.get(parent, {None})
        if not is_split_name(name):
            is_within_split = any(map(self.is_split, enclosing_paths(parent)))
            return None not in splits and len(self._children[parent]) > 1 and not is_within_split
        # Among class folders, a sign may be called "train". Its folder holds only images.
        return splits != {"train", None} or path in self._children

    def is_wrapper(self, path: str) -> bool:
        """Say whether a folder holds others, and has only splits beside it: `signs/` by `test/`."""
        parent, name = posixpath.split(path)
        others = self._children[parent] - {name}
        return path in self._children and bool(others) and all(map(is_split_name, others))

    def split_of(self, folder: str) -> Split | None:
        """Return the split that the `likeliest` folder names."""
        return split_named(posixpath.basename(self.likeliest(folder) or ""))

    def likeliest(self, folder: str) -> str | None:
        """Return the path of the folder, or of one around it, that most likely names its split."""

        def evidence(path: str) -> tuple[int, bool]:
            parent, name = posixpath.split(path)
            return len(self._splits_within.get(parent, set()) - {None}), is_split_name(name)

        named = [path for path in enclosing_paths(folder) if split_named(posixpath.basename(path))]
        return max(named, key=evidence, default=None)  # the outermost wins a tie


def enclosing_paths(folder: str) -> list[str]:
    """Return "a", "a/b" and "a/b/c" for the folder "a/b/c"."""
    parts = folder.split("/") if folder else []
    return ["/".join(parts[: depth + 1]) for depth in range(len(parts))]


def listed_splits(tree: Tree, findings: Findings) -> dict[str, Split]:
    """Return the split of each image that a list such as test.txt names, as `listed_images`."""
    lists = {
        name: split
        for name in tree.ending(".txt")
        if (split := split_named(stem(name))) and not tree.is_named_after_image(name)
    }

    def priority(name: str) -> tuple[bool, int]:
        kind = "trainval" if "trainval" in words(stem(name)) else lists[name]
        return is_split_name(stem(name)), _LIST_PRIORITY.index(kind)

    splits: dict[str, Split] = {}
    for name in sorted(lists, key=priority):
        split = lists[name]
        for image in listed_images(tree, name):
            if contradict(splits.get(image), split):
                findings.add("split_conflicts", f"{image} ({split})")
            splits[image] = split
    return splits


def listed_images(tree: Tree, name: str) -> Iterator[str]:
    """Yield the images that a list names, or the folded stems of those that are not files."""
    for line in tree.text(name).splitlines():
        reference = line.strip()
        first_word = reference.partition(" ")[0]
        if is_split_name(stem(name)) and is_image_name(first_word):  # its class may follow
            reference = first_word
        if reference:
            yield from tree.namesakes(name, reference) or [folded(stem(reference))]


def contradict(one: Split | None, other: Split | None) -> bool:
    """Say whether one is the test split and the other is not. Validation joins training anyway."""
    return bool(one and other) and (one == "test") != (other == "test")
