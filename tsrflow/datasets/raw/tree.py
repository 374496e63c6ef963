"""One view of a data set's files, whether they lie in folders, in zips or in both."""

import functools
import io
import os
import posixpath
import re
import tempfile
import threading
import unicodedata
import zipfile
import zlib
from collections import defaultdict
from pathlib import Path
from typing import IO, Self

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.core.io.files import LFS_POINTER_BYTES, is_clutter, list_files, refuse_lfs_pointer
from tsrflow.core.io.text import decode
from tsrflow.datasets.raw.archives import member_name, open_archive

READ_FAULTS = (OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
DERIVED_FOLDER = re.compile(r"visuali[sz]|overlay|preview|thumb|mask|segmentation", re.IGNORECASE)
_ORIGINALS = (".jfif", ".heic", ".heif", ".avif")  # beside a converted copy, which is then meant
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,16}[^\x00-\x7f][^\x00-@]{0,16}")


def stem(name: str) -> str:
    """The file name without folders or its last suffix."""
    return posixpath.splitext(posixpath.basename(name.replace("\\", "/")))[0]


def folded(text: str) -> str:
    """Equal for names that differ only in letter case, or in how macOS writes accents."""
    return unicodedata.normalize("NFC", text).casefold()


def _image_key(name: str) -> str:
    # Annotations often keep the suffix and letter case of files that were since converted.
    name = folded(name)
    return name.rpartition(".")[0] if name.endswith(IMAGE_SUFFIXES) else name


def path_parts(reference: str) -> list[str]:
    return [part for part in reference.replace("\\", "/").split("/") if part not in ("", ".")]


class Tree:
    """Files by relative name; a zip reads as a folder, as in `set.zip/00000/GT-00000.csv`.

    Only listed names can be read, so no path in an annotation or archive reaches outside.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the data set's folder or zip.")
        self.path = path
        self._root = path if path.is_dir() else path.parent
        self._open: list[zipfile.ZipFile | IO[bytes]] = []
        self._members: dict[str, tuple[zipfile.ZipFile, zipfile.ZipInfo]] = {}
        self._embedded: dict[str, tuple[int, int]] = {}
        self._lock = threading.RLock()
        self.guesses: dict[str, str] = {}  # for each file of an unmarked code page: how it was read
        files = list_files(path) if path.is_dir() else [path.name]
        for name in files:
            if name != name.encode(errors="replace").decode():
                raise InputError(f"The name of {self.locate(name)!a} is not UTF-8. Rename it.")
        loose = {name for name in files if not name.lower().endswith(".zip")}
        for name in files:
            if name not in loose:
                self._mount(name, loose)
        self.names = sorted([*loose, *self._members])
        self.every_image = [name for name in self.names if name.lower().endswith(IMAGE_SUFFIXES)]
        self._exact = set(self.every_image)
        self.other_files = [name for name in self.names if name not in self._exact]
        self._images: dict[str, str] = {}
        for name in self.every_image:
            first = self._images.setdefault(key := _image_key(name), name)
            if first is not name and first.lower().endswith(_ORIGINALS):
                self._images[key] = name
        self.images = list(self._images.values())  # without copies under another suffix

    def _mount(self, name: str, loose: set[str]) -> None:
        archive = open_archive(self._root / name)
        self._open.append(archive)
        beside = posixpath.dirname(name)
        for member in archive.infolist():
            stated, guess = member_name(member)
            if guess:
                self._note_guess(name, guess, stated)
            inner = "/".join(path_parts(stated))
            if member.filename.endswith(("/", "\\")) or any(map(is_clutter, inner.split("/"))):
                continue
            if posixpath.join(beside, inner) in loose or f"{name[:-4]}/{inner}" in loose:
                continue  # already unpacked beside the zip
            self._members[f"{name}/{inner}"] = archive, member

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._open:
            file.close()

    def locate(self, name: str) -> str:
        """The name as a path that the user can follow."""
        return str(self._root / name)

    def named(self, *names: str) -> list[str]:
        """The files of these lower-case names, in any folder."""
        return [name for name in self.other_files if posixpath.basename(name).lower() in names]

    def ending(self, *suffixes: str) -> list[str]:
        """The files of these suffixes, which are not those of images."""
        return [name for name in self.other_files if name.lower().endswith(suffixes)]

    def is_zipped(self, name: str) -> bool:
        return name in self._members

    def start(self, name: str, size: int) -> bytes:
        """The first bytes of a file that may be of no concern, and so need not be readable."""
        try:
            with self._lock, self._stream(name, self._root / name) as stream:
                return stream.read(size)
        except READ_FAULTS:
            return b""

    def open(self, name: str, limit: int) -> IO[bytes]:
        """A stream of a file that is no larger than `limit`."""
        try:
            _, member = self._members.get(name, (None, None))
            path = self._root / name  # once, as making it costs as much as reading a crop
            size = member.file_size if member else path.stat().st_size
            if size > limit:
                most = limits.in_megabytes(limit)
                raise InputError(
                    f"{self.locate(name)} is past the limit of {most}. Split or remove it."
                )
            if size > LFS_POINTER_BYTES:
                return self._stream(name, path)
            with self._lock, self._stream(name, path) as stream:
                content = stream.read(LFS_POINTER_BYTES)
            refuse_lfs_pointer(self.locate(name), content)
            return io.BytesIO(content)
        except READ_FAULTS as error:
            raise self.unreadable(name, error) from None

    def _stream(self, name: str, path: Path) -> IO[bytes]:
        if name in self._members:
            archive, member = self._members[name]
            with self._lock:
                return archive.open(member)
        if not path.is_file():
            raise OSError("it is no regular file")
        return path.open("rb")

    def read(self, name: str, limit: int = limits.ANNOTATION_BYTES) -> bytes:
        if name in self._embedded:
            offset, length = self._embedded[name]
            return os.pread(self._spool.fileno(), length, offset)
        stream = self.open(name, limit)
        try:
            # Up to the stated size only, or a member that lies about it would be unpacked whole.
            return stream.read(
                self._members[name][1].file_size + 1 if name in self._members else -1
            )
        except READ_FAULTS as error:
            raise self.unreadable(name, error) from None
        finally:
            with self._lock:
                stream.close()

    def text(self, name: str, limit: int = limits.ANNOTATION_BYTES) -> str:
        text, guess = decode(self.read(name, limit))
        if guess:
            self._note_guess(name, guess, text)
        return text.rstrip("\x1a")  # DOS's end of file

    def _note_guess(self, name: str, guess: str, text: str) -> None:
        example = _FOREIGN_WORD.search(text)
        self.guesses[name] = f"as {guess}, giving {example and example[0]!r}"

    def unreadable(self, name: str, error: Exception) -> InputError:
        mend = (
            "Make it readable"
            if isinstance(error, PermissionError)
            else "Copy or download it again"
        )
        return InputError(f"{self.locate(name)} cannot be read ({str(error)[:200]}). {mend}.")

    @functools.cached_property
    def _spool(self) -> IO[bytes]:
        self._open.append(spool := tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        return spool

    def embed(self, name: str, encoded: bytes) -> None:
        """Make an image from within another file readable under `name`."""
        self._embedded[name] = self._spool.tell(), len(encoded)
        self._spool.write(encoded)

    def find_image(self, folder: str, reference: str) -> str | None:
        """The image that `reference` means, seen from `folder`, past any stale leading path."""
        parts = path_parts(reference)[-limits.NESTING :]
        for start in range(len(parts)):
            name = posixpath.join(folder, *parts[start:])
            if found := name if name in self._exact else self._images.get(_image_key(name)):
                return found
        return None

    def find_anywhere(self, annotation: str, reference: str) -> str | None:
        """The image of that name whose folders are most like the reference's and the file's."""
        parts = path_parts(reference)
        if not parts or not (found := self._by_stem.get(_image_key(parts[-1]))):
            return None
        said, near = [folded(part) for part in parts[-2::-1]], folded(annotation)

        def likeness(name: str) -> tuple[int, int, bool]:
            folders = folded(name).split("/")[:-1]
            ending = len(posixpath.commonprefix([said, folders[::-1]]))
            around = near.split("/")
            shared = sum(folder in around[:-1] or folder in around[-1] for folder in folders)
            return ending, shared, not DERIVED_FOLDER.search("".join(folders[-1:]))

        best = max(map(likeness, found))
        first, *rivals = [name for name in found if likeness(name) == best]
        if rivals:
            raise InputError(
                f"{self.locate(annotation)} names '{reference}', which may be {self.locate(first)} "
                f"or {self.locate(rivals[0])}. Rename one, or give its folder too."
            )
        return self.find_image(posixpath.dirname(first), parts[-1])

    @functools.cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.images:
            found[_image_key(posixpath.basename(name))].append(name)
        return found
