"""Tell each image's split and class from the folders that it lies in."""

import posixpath
from dataclasses import dataclass

from tsrflow.core.errors import InputError
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.split_names import (
    Split,
    SplitFolders,
    common_folder,
    enclosing_paths,
    split_named,
    words,
)
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.raw.tree import IMAGE_FOLDERS, Tree, folded

MAX_STRAYS = 2  # images beside the class folders, such as a preview


@dataclass(frozen=True, slots=True)
class Location:
    """What an image's folders say about it."""

    split: Split | None
    label: str | None


def locate_images(
    tree: Tree, images: list[str], has_tables: bool, findings: Findings
) -> dict[str, Location]:
    """Return the location of each image.

    Raises:
        InputError: If several levels of folders could be the classes, and no table gives them.
    """
    folders = _inner_folders(images)
    split_folders = SplitFolders(folders.values())
    splits: dict[str, Split | None] = {}
    class_paths: dict[str, list[str]] = {}  # of the folders that may give a folder's class
    for folder in sorted(set(folders.values())):
        paths = enclosing_paths(folder)
        of_splits = list(filter(split_folders.is_split, paths))
        splits[folder] = split_named(posixpath.basename(of_splits[0])) if of_splits else None
        # Folders around a split's are wrappers, unless the classes come first: stop/train/.
        if of_splits and of_splits[0] != folder:
            paths = paths[paths.index(of_splits[0]) :]
        class_paths[folder] = [
            path
            for path in paths
            if path not in of_splits
            and not split_folders.is_wrapper(path)
            and folded(posixpath.basename(path)) not in IMAGE_FOLDERS
        ]
    strays = _folders_beside_the_classes(class_paths, splits)
    levels = {
        folder: () if folder in strays else tuple(map(posixpath.basename, paths))
        for folder, paths in class_paths.items()
    }

    choice = tree.options.class_folder
    nested = [name for name, folder in folders.items() if len(levels[folder]) > 1]
    if nested and choice == "auto" and not has_tables:
        if not _inner_folders_are_classes(set(levels.values())):
            outer, *_, inner = levels[folders[nested[0]]]
            raise InputError(
                f"{tree.locate(nested[0])} lies within both '{outer}' and '{inner}', so its class "
                f"cannot be told. Give {setting('class_folder', 'outer')} for '{outer}', or "
                f"class_folder=inner for '{inner}'. Or else add its annotations: a CSV of filename "
                "and class, or for LISA its allAnnotations.csv."
            )
        choice = "inner"
        findings.add("nested_class_folders", *sorted({folders[name] for name in nested}))

    def label(names: tuple[str, ...]) -> str | None:
        if not names or (len(names) > 1 and choice == "auto"):
            return None
        return names[0] if choice == "outer" else names[-1]

    return {
        name: Location(splits[folder], label(levels[folder])) for name, folder in folders.items()
    }


def _folders_beside_the_classes(
    class_paths: dict[str, list[str]], splits: dict[str, Split | None]
) -> set[str]:
    """Return the folders that lie further out than the class folders, and so are not classes.

    An example is new/, with images directly in it, beside data/stop/ and data/yield/.
    """
    further_out: set[str] = set()
    for folder, paths in class_paths.items():
        if paths and splits[folder] in (None, "train"):
            holders = enclosing_paths(posixpath.dirname(paths[0]))
            further_out.update(map(posixpath.dirname, holders))
    return {
        folder
        for folder, paths in class_paths.items()
        if len(paths) == 1 and posixpath.dirname(paths[0]) in further_out
    }


def _inner_folders_are_classes(levels: set[tuple[str, ...]]) -> bool:
    """Tell classes within families, as in warning/bend/, from clips or days within classes."""
    nested = [names for names in levels if len(names) > 1]
    inner = [folded(names[-1]) for names in nested]
    outer_holds_images = any(names[:-1] in levels for names in nested)
    is_repeated = len(set(inner)) < len(inner)  # stop/day/ and yield/day/
    is_numbered = all(any(map(str.isdecimal, name)) for name in inner)
    share_a_word = bool(set.intersection(*(set(words(name)) for name in inner)))  # drive_a, drive_b
    return not (outer_holds_images or is_repeated or is_numbered or share_a_word)


def _inner_folders(images: list[str]) -> dict[str, str]:
    """Return each image's folder, without those that wrap the whole data set."""
    # A preview or two beside the data would hide the wrapping folders, so they are not counted.
    depths = sorted(name.count("/") for name in images)
    only_strays_differ = len(depths) > 2 * MAX_STRAYS and depths[MAX_STRAYS] == depths[-1]
    usual_depth = depths[-1] if only_strays_differ else 0
    outer = common_folder(name for name in images if name.count("/") >= usual_depth)
    return {
        name: posixpath.dirname(name.removeprefix(outer)) if name.startswith(outer) else ""
        for name in images
    }
