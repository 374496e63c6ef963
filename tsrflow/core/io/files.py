"""List and open a user's files, ignoring hidden and system files."""

import os
import re
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path

from tsrflow.core.errors import InputError

_CLUTTER = {"__macosx", "thumbs.db", "desktop.ini"}
LFS_POINTER_BYTES = 200  # no Git LFS pointer file is larger


def is_clutter(name: str) -> bool:
    """Say whether a file or folder is hidden, or was left by an operating system."""
    return name.startswith(".") or name.lower() in _CLUTTER


def list_files(folder: Path) -> list[str]:
    """Return the files below `folder` as sorted relative paths, without hidden and system files."""
    return sorted(prefix + name for prefix, files in _walk(folder) for name in files)


def list_linked_folders(folder: Path) -> list[str]:
    """Return the links that `list_files` follows into a folder, as relative paths."""
    subfolders = [prefix.removesuffix("/") for prefix, _ in _walk(folder) if prefix]
    return [name for name in subfolders if (folder / name).is_symlink()]


def _walk(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each folder's relative path, as "" or "a/b/", with the names of its files."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}. Make the folder readable.")

    visited = set()
    for parent, folders, files in os.walk(folder, followlinks=True, onerror=refuse):
        real = os.path.realpath(parent)
        if real in visited:  # a link back to a folder that we have walked
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        yield prefix, [name for name in files if not is_clutter(name)]


def counting_order(name: str) -> list:
    """Return a key for natural sorting, under which frame2 comes before frame10."""
    parts = re.split(r"([0-9]{1,99})", name)  # text and digits alternate, starting with text
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def open_file(path: Path) -> BufferedReader:
    """Open a user's file for reading bytes, or raise an InputError that names it."""
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Correct the path.") from None


def refuse_lfs_pointer(place: Path | str, start: bytes) -> None:
    """Raise an InputError if a file's first bytes are those of a Git LFS pointer.

    A clone made without Git LFS holds such a pointer in place of each large file.
    """
    if start.startswith(b"version https://git-lfs"):
        raise InputError(
            f"{place} is only a Git LFS pointer to its content. Run `git lfs pull` in a clone."
        )
