"""Tell the class of each drawing from the name of its file or its folder."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

from tsrflow.core.labels import NO_KNOWN_SIGN
from tsrflow.core.params.schema import ClassFrom
from tsrflow.datasets.raw.tree import folded, parent_name, stem
from tsrflow.datasets.synthetic.drawings.face import Face
from tsrflow.inference.classes.mapping import spelling

_MAPILLARY_VARIANT = re.compile(r"(.+)--g[0-9]+")
_NUMBERED_VARIANT = re.compile(r"([0-9]+)_[0-9]")
# A sign's official code, such as 100_1, A4.1 or R1-1.
_SIGN_CODE = re.compile(r"[A-Za-z]{0,2}[-_ ]?[0-9].*")
_PREVIEW_FOLDER = re.compile(r"(preview|thumbnail|thumb)s?", re.IGNORECASE)
_MOST_DESIGNS = 8  # of one sign; a folder with more unlike drawings holds a family of signs
_COMPARED_PAIRS = 100  # are enough to tell how a collection is laid out


def preview_folders(files: list[str]) -> list[str]:
    """Return the folders that are named as previews, and so show the other drawings again."""
    common_folder = _common_folder(files)
    folders = {posixpath.dirname(file) for file in files} - {common_folder}
    return sorted(one for one in folders if _PREVIEW_FOLDER.fullmatch(posixpath.basename(one)))


def files_by_class(files: list[str], class_from: ClassFrom) -> dict[str, list[str]]:
    """Group drawings by the names of their classes.

    Args:
        files: The drawings' paths within their collection.
        class_from: With "folder", the innermost folder names the class, and 14_1 outside any
            folder is a variant of 14. With "file", folders are only families of signs, and 14_1
            is a sign of its own unless there is a 14_0 too.
    """
    common_folder = _common_folder(files)
    stems = set(map(stem, files))
    classes = defaultdict(list)
    spellings: dict[str, str] = {}  # of names that differ only in case, the first is kept
    for file in files:
        folders = _folders(file, common_folder)
        name = stem(file)
        numbered = _NUMBERED_VARIANT.fullmatch(name)
        if folders and class_from == "folder":
            name = folders[-1]
        elif variant := _MAPILLARY_VARIANT.fullmatch(name):
            name = variant[1]
        elif numbered and (class_from == "folder" or f"{numbered[1]}_0" in stems):
            name = numbered[1]
        if spelling(NO_KNOWN_SIGN) in map(spelling, [name, *folders]):
            name = NO_KNOWN_SIGN
        classes[spellings.setdefault(folded(name), name)].append(file)
    return classes


def guess_class_from(files: list[str], face_of: Callable[[str], Face]) -> ClassFrom:
    """Tell whether a collection's folders or its files name its classes.

    The files do if the folders would mostly join different signs, and the files would not.

    Args:
        files: The drawings' paths within their collection.
        face_of: Reads one of these files. It is called several times for some, and never for most.
    """
    by_folder = files_by_class(files, "folder")
    by_file = files_by_class(files, "file")
    own_class = {file: name for name, members in by_file.items() for file in members}
    folder_class = {file: members for members in by_folder.values() for file in members}

    common_folder = _common_folder(files)

    def are_unlike(first: str, second: str) -> bool:
        return face_of(first).is_unlike(face_of(second))

    def are_two_signs(first: str, second: str) -> bool:
        # Two designs of one sign can differ more than two speed limits do. So the more the names
        # suggest different signs, the less the pictures need to differ.
        have_codes = _is_named_by_code(first) and _is_named_by_code(second)
        is_large = len(folder_class[first]) > _MOST_DESIGNS
        if have_codes and (is_large or not _folders(first, common_folder)):
            return not face_of(first).is_alike(face_of(second))
        return (have_codes or is_large) and are_unlike(first, second)

    joined_by_folder = [(a, b) for a, b in _neighbours(by_folder) if own_class[a] != own_class[b]]
    # Such as stop/1.svg and yield/1.svg, whose names do not identify a sign.
    joined_by_file = [
        (a, b) for a, b in _neighbours(by_file) if folder_class[a] is not folder_class[b]
    ]
    wrong_by_folder = len(joined_by_folder) * _share(are_two_signs, joined_by_folder)
    wrong_by_file = len(joined_by_file) * _share(are_unlike, joined_by_file)
    are_mostly_wrong = 2 * wrong_by_folder >= len(joined_by_folder)
    return "file" if are_mostly_wrong and wrong_by_folder > 4 * wrong_by_file else "folder"


def _is_named_by_code(file: str) -> bool:
    """Say whether a file's name is like a sign's code, and not its folder's name with a counter."""
    name = stem(file)
    return bool(_SIGN_CODE.fullmatch(name)) and re.split("[-_ ]", name)[0] != parent_name(file)


def _common_folder(files: list[str]) -> str:
    """Return the folder that holds all these files. Its name says nothing about any of them."""
    return posixpath.commonpath([posixpath.dirname(file) for file in files] or [""])


def _folders(file: str, common_folder: str) -> list[str]:
    return file.removeprefix(common_folder).lstrip("/").split("/")[:-1]


def _neighbours(classes: dict[str, list[str]]) -> list[tuple[str, str]]:
    """Pair each file with the next one of its class."""
    return [pair for members in classes.values() for pair in pairwise(members)]


def _share(test: Callable[[str, str], bool], pairs: list[tuple[str, str]]) -> float:
    """Estimate the share of pairs that pass a test, from an evenly spaced sample."""
    sample = pairs[:: len(pairs) // _COMPARED_PAIRS + 1]
    return sum(test(*pair) for pair in sample) / max(len(sample), 1)
