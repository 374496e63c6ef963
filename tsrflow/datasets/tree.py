"""One view of a data set's files, whether they lie in folders, in zips or in both."""

import os
import posixpath
import threading
import zipfile
import zlib
from pathlib import Path
from typing import Self

from tsrflow.errors import InputError
from tsrflow.images import IMAGE_SUFFIXES

_CLUTTER = {"__macosx", "thumbs.db", "desktop.ini"}


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _CLUTTER


def list_files(folder: Path) -> list[str]:
    """The files below `folder` as sorted relative paths, without hidden and system files."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}. Make the folder readable.")

    names: list[str] = []
    visited = set()
    for parent, folders, files in os.walk(folder, followlinks=True, onerror=refuse):
        real = os.path.realpath(parent)
        if real in visited:  # a link back to a folder that we have walked
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        names += (prefix + name for name in files if not is_clutter(name))
    return sorted(names)


def stem(name: str) -> str:
    """The file name without folders or its last suffix."""
    return posixpath.splitext(posixpath.basename(name.replace("\\", "/")))[0]


def _image_key(name: str) -> str:
    # Annotations often keep the suffix and letter case of files that were since converted.
    name = name.lower()
    return name.rpartition(".")[0] if name.endswith(IMAGE_SUFFIXES) else name


class Tree:
    """Files by relative name; a zip reads as a folder, as in `set.zip/00000/GT-00000.csv`.

    Only listed names can be read, so no path in an annotation or archive reaches outside.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the data set's folder or zip.")
        self.path = path
        self._root = path if path.is_dir() else path.parent
        self._archives: list[zipfile.ZipFile] = []
        self._members: dict[str, tuple[zipfile.ZipFile, zipfile.ZipInfo]] = {}
        self._archive_lock = threading.Lock()
        files = list_files(path) if path.is_dir() else [path.name]
        loose = {name for name in files if not name.lower().endswith(".zip")}
        for name in files:
            if name not in loose:
                self._mount(name, loose)
        self.names = sorted([*loose, *self._members])
        self._images: dict[str, str] = {}
        for name in self.names:
            if name.lower().endswith(IMAGE_SUFFIXES):
                self._images.setdefault(_image_key(name), name)
        self.images = list(self._images.values())

    def _mount(self, name: str, loose: set[str]) -> None:
        try:
            archive = zipfile.ZipFile(self._root / name)
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            raise InputError(
                f"{self.locate(name)} is empty, cut off or not a zip. Copy or download it again."
            ) from None
        self._archives.append(archive)
        beside = posixpath.dirname(name)
        for member in archive.infolist():
            inner = member.filename.replace("\\", "/").removeprefix("./")
            if inner.endswith("/") or any(map(is_clutter, inner.split("/"))):
                continue
            if posixpath.join(beside, inner) in loose or f"{name[:-4]}/{inner}" in loose:
                continue  # already unpacked beside the zip
            self._members[f"{name}/{inner}"] = archive, member

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for archive in self._archives:
            archive.close()

    def locate(self, name: str) -> str:
        """The name as a path that the user can follow."""
        return str(self._root / name)

    def read(self, name: str) -> bytes:
        try:
            if name not in self._members:
                return (self._root / name).read_bytes()
            archive, member = self._members[name]
            with self._archive_lock:
                stream = archive.open(member)
            content = stream.read()
            with self._archive_lock:
                stream.close()
            return content
        except (OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"{self.locate(name)} cannot be read ({error}). Copy or download it again."
            ) from None

    def find_image(self, folder: str, reference: str) -> str | None:
        """The image that `reference` means, seen from `folder`, past any stale leading path."""
        parts = [part for part in reference.replace("\\", "/").split("/") if part not in ("", ".")]
        for start in range(len(parts)):
            if found := self._images.get(_image_key(posixpath.join(folder, *parts[start:]))):
                return found
        return None
