"""One view of a data set's files, whether they are in folders, in zips or in both."""

import functools
import hashlib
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
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO, NoReturn, Self

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.core.io.files import LFS_POINTER_BYTES, is_clutter, list_files, refuse_lfs_pointer
from tsrflow.core.io.text import decode
from tsrflow.core.io.user_cache import KnownDigests, stamp_of
from tsrflow.core.params.reading import ReadOptions, setting
from tsrflow.datasets.raw.archives import member_name, open_archive

READ_ERRORS = (OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
# Folders of pictures that were made from the real images, and have the same names.
DERIVED_FOLDER = re.compile(r"visuali[sz]|overlay|preview|thumb|mask|segmentation", re.IGNORECASE)
# Folders with these names hold the images, and say nothing about them.
IMAGE_FOLDERS = ("images", "imgs", "img", "data", "jpegimages")
# If one of these has a converted copy beside it, annotations mean the copy.
_ORIGINAL_SUFFIXES = (".jfif", ".heic", ".heif", ".avif")
_NON_ASCII_WORD = re.compile(r"[A-Za-z]{0,16}[^\x00-\x7f][^\x00-@]{0,16}")


def stem(name: str) -> str:
    """Return the file name without its folders and its last suffix."""
    return posixpath.splitext(posixpath.basename(name.replace("\\", "/")))[0]


def parent_name(name: str) -> str:
    """Return the name of the innermost folder that holds a file, or "" if there is none."""
    return posixpath.basename(posixpath.dirname(name))


def path_parts(reference: str) -> list[str]:
    """Split a path that was written on any system."""
    return [part for part in reference.replace("\\", "/").split("/") if part not in ("", ".")]


def folded(text: str) -> str:
    """Return a key that ignores letter case, and how accents are composed (macOS differs)."""
    return unicodedata.normalize("NFC", text).casefold()


def is_image_name(text: str) -> bool:
    """Say whether the text ends as an image's name does."""
    return text.lower().endswith(IMAGE_SUFFIXES)


def mentions_image(text: str) -> bool:
    """Say whether the suffix of an image occurs anywhere in the text."""
    lowered = text.lower()
    return any(suffix in lowered for suffix in IMAGE_SUFFIXES)


def _image_key(name: str) -> str:
    # Annotations often keep the suffix and letter case of files that were since converted.
    name = folded(name)
    return name.rpartition(".")[0] if name.endswith(IMAGE_SUFFIXES) else name


def _is_shared(folder: str, annotation: str) -> bool:
    """The folder train2017/ goes with any file within it, and with instances_train2017.json."""
    *folders, name = folded(annotation).split("/")
    return folder in folders or folder in name


def _best(names: list[str], score: Callable[[str], tuple[int, int]]) -> list[str]:
    """Return all names that tie for the highest score."""
    if len(names) < 2:
        return names
    scores = list(map(score, names))
    highest = max(scores)
    return [name for name, one in zip(names, scores, strict=True) if one == highest]


class Tree:
    """A data set's files by relative name. Use it as a context manager.

    A zip reads as a folder, as in `set.zip/00000/GT-00000.csv`. The `find_` methods return only
    listed names, so no path in an annotation or an archive reaches outside the data set.

    Attributes:
        path: The folder or zip that was opened.
        options: What the user has settled about how to read the data set.
        names: All files, sorted, other than those that `options` exclude.
        every_image: The files with the suffix of an image.
        images: The same, but only one of any images that differ only in suffix or letter case.
        image_folders: The folders that hold `images`.
        other_files: The files that are not images.
        guesses: For each file read so far whose encoding was guessed, how it was read.
    """

    def __init__(self, path: Path, options: ReadOptions | None = None) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the data set's folder or zip.")
        self.path = path
        self.options = options or ReadOptions()
        self.guesses: dict[str, str] = {}
        self._root = path if path.is_dir() else path.parent
        self._open_files: list[zipfile.ZipFile | IO[bytes]] = []
        self._members: dict[str, tuple[zipfile.ZipFile, zipfile.ZipInfo]] = {}
        self._embedded: dict[str, tuple[int, int]] = {}  # offset and length in the spool
        self._digests = KnownDigests(path, "md5")
        self._lock = threading.RLock()  # opening and closing a zip's members is not thread-safe

        files = list_files(path) if path.is_dir() else [path.name]
        for name in files:
            if name != name.encode(errors="replace").decode():
                raise InputError(f"The name of {self.locate(name)!a} is not UTF-8. Rename it.")
        loose = {name for name in files if not name.lower().endswith(".zip")}
        excluded = self.options.exclude
        for name in files:
            if name not in loose and not any(self._matches(name, one) for one in excluded):
                self._mount(name, loose)

        self.names = sorted([*loose, *self._members])
        for pattern in excluded:
            if not any(self._matches(name, pattern) for name in [*files, *self._members]):
                raise InputError(f"exclude={pattern} matches no file in {path}. Correct it.")
            self.names = [name for name in self.names if not self._matches(name, pattern)]
        self.every_image = [name for name in self.names if is_image_name(name)]
        self._image_names = set(self.every_image)
        self.other_files = [name for name in self.names if name not in self._image_names]
        self._images_by_key: dict[str, str] = {}
        for name in self.every_image:
            key = _image_key(name)
            earlier = self._images_by_key.get(key)
            if earlier is None or earlier.lower().endswith(_ORIGINAL_SUFFIXES):
                self._images_by_key[key] = name
        self.images = list(self._images_by_key.values())
        self.image_folders = frozenset(map(posixpath.dirname, self.images))

    def _mount(self, name: str, loose: set[str]) -> None:
        archive = open_archive(self._root / name)
        self._open_files.append(archive)
        folder = posixpath.dirname(name)
        namesake_folder = name[: -len(".zip")]
        for member in archive.infolist():
            decoded = member_name(member)
            if decoded.guess:
                self._record_guess(name, decoded.guess, decoded.text)
            inner = "/".join(path_parts(decoded.text))
            if member.filename.endswith(("/", "\\")) or any(map(is_clutter, inner.split("/"))):
                continue
            if posixpath.join(folder, inner) in loose or f"{namesake_folder}/{inner}" in loose:
                continue  # it has already been unpacked beside the zip
            self._members[f"{name}/{inner}"] = archive, member

    def _matches(self, name: str, pattern: str) -> bool:
        """Say whether the pattern names the file or a folder around it, at any depth."""
        # Messages give a file's whole path, which the user may have copied.
        inner = pattern.removeprefix(f"{self._root}/")
        part = folded(f"/{'/'.join(path_parts(inner))}/")
        path = folded(f"/{name}/")
        return part in path or fnmatchcase(path, f"*{part}*")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._open_files:
            file.close()
        self._digests.save()

    def locate(self, name: str) -> str:
        """Return the name as a path that the user can follow, for messages."""
        return str(self._root / name)

    def named(self, *names: str) -> list[str]:
        """Return the files, in any folder and letter case, that have these lower-case names."""
        return [name for name in self.other_files if posixpath.basename(name).lower() in names]

    def ending(self, *suffixes: str) -> list[str]:
        """Return the files, other than images, that have these lower-case suffixes."""
        return [name for name in self.other_files if name.lower().endswith(suffixes)]

    def is_zipped(self, name: str) -> bool:
        """Say whether the file is a member of a zip."""
        return name in self._members

    def size(self, name: str) -> int:
        """Return a file's size in bytes, after unpacking."""
        if name in self._embedded:
            _, length = self._embedded[name]
            return length
        if name in self._members:
            _, member = self._members[name]
            return member.file_size
        return (self._root / name).stat().st_size

    def read(self, name: str, limit: int = limits.ANNOTATION_BYTES) -> bytes:
        """Return a file's bytes. Raises an InputError if it is unreadable or exceeds `limit`."""
        if name in self._embedded:
            offset, length = self._embedded[name]
            return os.pread(self._spool.fileno(), length, offset)
        stream = self.open(name, limit)
        try:
            if name not in self._members:
                return stream.read()
            # Only up to the stated size, or a member that lies about it would be unpacked whole.
            _, member = self._members[name]
            return stream.read(member.file_size + 1)
        except READ_ERRORS as error:
            self.refuse_unreadable(name, error)
        finally:
            with self._lock:
                stream.close()

    def read_image(self, name: str) -> tuple[bytes, str]:
        """Return the bytes of an image file, and their MD5, by which DVC names a file too."""
        stamp = self._stamp(name)
        content = self.read(name, limits.IMAGE_BYTES)
        digest = self.known_digest(name)
        if digest is None:
            digest = hashlib.md5(content, usedforsecurity=False).hexdigest()
            self._digests.put(name, stamp, digest)
        return content, digest

    def known_digest(self, name: str) -> str | None:
        """Return the MD5 that `read_image` gave in any earlier run, if the file is unchanged."""
        return self._digests.get(name, self._stamp(name))

    def _stamp(self, name: str) -> str | None:
        if name in self._members:
            archive, _ = self._members[name]
            return stamp_of(Path(str(archive.filename)))
        return None if name in self._embedded else stamp_of(self._root / name)

    def text(self, name: str, limit: int = limits.ANNOTATION_BYTES) -> str:
        """Return a file's text, whatever its encoding. A guessed one is reported to the user."""
        decoded = decode(self.read(name, limit), self.options.encoding)
        if decoded.guess:
            self._record_guess(name, decoded.guess, decoded.text)
        return decoded.text.rstrip("\x1a")  # DOS ends a file with this byte

    def start(self, name: str, size: int) -> bytes:
        """Return a file's first bytes, or none if it is unreadable: it may be of no concern."""
        try:
            with self._lock, self._stream(name, self._root / name) as stream:
                return stream.read(size)
        except READ_ERRORS:
            return b""

    def text_start(self, name: str, size: int) -> str:
        """Return about the first `size` bytes of a file as text, or "" if it is unreadable."""
        return decode(self.start(name, size), self.options.encoding).text

    def open(self, name: str, limit: int) -> IO[bytes]:
        """Open a file as a stream. Raises an InputError if it has more than `limit` bytes."""
        try:
            _, member = self._members.get(name, (None, None))
            path = self._root / name  # made once, since that costs as much as reading a crop
            size = member.file_size if member else path.stat().st_size
            if size > limit:
                raise InputError(
                    f"{self.locate(name)} is past the limit of {limits.in_megabytes(limit)}. "
                    "Split or remove it."
                )
            if size > LFS_POINTER_BYTES:
                return self._stream(name, path)
            with self._lock, self._stream(name, path) as stream:
                content = stream.read(LFS_POINTER_BYTES)
            refuse_lfs_pointer(self.locate(name), content)
            return io.BytesIO(content)
        except READ_ERRORS as error:
            self.refuse_unreadable(name, error)

    def refuse_unreadable(self, name: str, error: Exception) -> NoReturn:
        """Raise the InputError for a file whose reading failed with `error`."""
        is_forbidden = isinstance(error, PermissionError)
        raise InputError(
            f"{self.locate(name)} cannot be read ({str(error)[:200]}). "
            f"{'Make it readable' if is_forbidden else 'Copy or download it again'}."
        ) from None

    def _stream(self, name: str, path: Path) -> IO[bytes]:
        if name in self._members:
            archive, member = self._members[name]
            with self._lock:
                return archive.open(member)
        if not path.is_file():
            raise OSError("it is not a regular file")
        return path.open("rb")

    def _record_guess(self, name: str, guess: str, text: str) -> None:
        example = _NON_ASCII_WORD.search(text)
        self.guesses[name] = f"{guess}: {example[0]!r}" if example else guess

    def embed(self, name: str, encoded: bytes) -> None:
        """Make an encoded image from within another file readable under a new `name`."""
        self._embedded[name] = self._spool.tell(), len(encoded)
        self._spool.write(encoded)

    @functools.cached_property
    def _spool(self) -> IO[bytes]:
        spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._open_files.append(spool)
        return spool

    def image_size(self, name: str) -> tuple[int, int] | None:
        """Return the (width, height) in an image's header, or None if that is damaged."""
        return stated_size(self.read(name, limits.IMAGE_BYTES))

    def is_named_after_image(self, name: str) -> bool:
        """Say whether a file has an image's name apart from the suffix, as its annotation does."""
        return folded(stem(name)) in self._images_by_stem

    def find_image(self, folder: str, reference: str) -> str | None:
        """Find the image at the path `reference` within `folder`, or return None.

        The reference may have stale leading folders, another suffix or another letter case.
        """
        parts = path_parts(reference)[-limits.NESTING :]
        for start in range(len(parts)):
            name = posixpath.join(folder, *parts[start:])
            if name in self._image_names:
                return name
            if found := self._images_by_key.get(_image_key(name)):
                return found
        return None

    def find_anywhere(self, annotation: str, reference: str) -> str | None:
        """Find the image with the file name of `reference` in any folder, or return None.

        Among several `namesakes`, one that lies where images are expected is chosen, rather than
        a preview or a kept original. A tie raises an InputError.
        """
        namesakes = self.namesakes(annotation, reference)
        if not namesakes:
            return None

        def is_expected(name: str) -> tuple[bool, bool]:
            folders = folded(name).split("/")[:-1]
            usual = [one in IMAGE_FOLDERS or _is_shared(one, annotation) for one in folders]
            return not DERIVED_FOLDER.search(parent_name(name)), all(usual)

        first, *others = _best(namesakes, is_expected)
        if others:
            raise InputError(
                f"{self.locate(annotation)} names '{reference}', which may be {self.locate(first)} "
                f"or {self.locate(others[0])}. Leave one's folder out, as with "
                f"{setting('exclude', posixpath.dirname(others[0]))}."
            )
        return self.find_image(posixpath.dirname(first), path_parts(reference)[-1])

    def namesakes(self, annotation: str, reference: str) -> list[str]:
        """Return the images with the file name of `reference` that it most likely means.

        They are those whose folders best match the reference's, and then those that share the
        most folders with the file `annotation`.
        """
        parts = path_parts(reference)
        namesakes = self._images_by_stem.get(_image_key(parts[-1]), []) if parts else []
        stated_folders = [folded(part) for part in reversed(parts[:-1])]

        def similarity(name: str) -> tuple[int, int]:
            folders = folded(name).split("/")[:-1]
            matching_ending = len(posixpath.commonprefix([stated_folders, folders[::-1]]))
            return matching_ending, sum(_is_shared(one, annotation) for one in folders)

        return _best(namesakes, similarity)

    @functools.cached_property
    def _images_by_stem(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.images:
            found[_image_key(posixpath.basename(name))].append(name)
        return found
