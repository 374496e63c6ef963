"""The one rule for what tsrflow writes outside DVC's outputs.

It never deletes or replaces a file that it did not write, or that the user has edited since. A
manifest, `.tsrflow.json`, holds the digest of each file as it was written. `Manifest` applies the
rule to single files among the user's own, and `owned_folder` to a folder that is replaced whole.
docs/your-files.md describes the rule for users.
"""

import hashlib
import itertools
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.locks import locked_folder
from tsrflow.core.io.storage import atomic_file, atomic_folder, follow_link, read_json, write_json
from tsrflow.core.process.progress import note

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

MANIFEST = ".tsrflow.json"
_BACKUPS = Path(".tsrflow", "backup")
_SYSTEM_FILES = {".ds_store", "thumbs.db", "desktop.ini"}  # left by a file browser
_SNIFFED_BYTES = 8000  # as in git, a file is text unless these hold a zero byte


class Author(Enum):
    """Whose content a file or folder holds."""

    TSRFLOW = auto()  # it is exactly as tsrflow wrote it, or there is nothing to lose
    UNVERIFIED = auto()  # it looks like our output, but there is no digest that would show an edit
    USER = auto()


# Judges by its content a path that no manifest lists, such as an earlier release's output.
Recognise = Callable[[Path], Author]


def digest_content(path: Path) -> str:
    """Return a file's digest for a manifest. Git may change line ends, which is not an edit."""
    with path.open("rb") as file:
        if b"\0" in file.read(_SNIFFED_BYTES):
            return digest_files(path)
        file.seek(0)
        digest = hashlib.sha256()
        for line in file:
            digest.update(line.replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def digest_text(text: str) -> str:
    """Return what `digest_content` gives for a file with this text."""
    return hashlib.sha256(text.encode().replace(b"\r\n", b"\n")).hexdigest()


def back_up(path: Path, copy: Path) -> Path:
    """Copy a file that is about to be replaced, under a number if `copy` is taken. Returns it."""
    unused = copy
    number = 1
    while os.path.lexists(unused):
        number += 1
        unused = copy.with_name(f"{copy.stem}-{number}{copy.suffix}")
    with atomic_file(unused) as scratch:
        shutil.copyfile(path, scratch)
    return unused


class Manifest:
    """The files that tsrflow has written in a folder, which may hold the user's files too.

    Args:
        folder: The folder, which need not exist yet. The files may lie at any depth below it.
        recognise: Judges a file that is not listed. By default, such a file is the user's.
        overwrite: Whether the user has asked to replace even their own files.
        name: The manifest's file name.
        backups: Where unverified files are copied before they are replaced. By default this is
            .tsrflow/backup in the folder.
    """

    def __init__(
        self,
        folder: Path,
        recognise: Recognise | None = None,
        *,
        overwrite: bool = False,
        name: str = MANIFEST,
        backups: Path | None = None,
    ) -> None:
        self.folder = folder
        self._recognise = recognise
        self._overwrite = overwrite
        self._path = folder / name
        self._backups = backups or folder / _BACKUPS
        self.digests = _read_digests(self._path)  # by each file's path within the folder

    def author(self, path: Path) -> Author:
        """Say whose content a path holds."""
        if not os.path.lexists(path):
            return Author.TSRFLOW
        recorded = self.digests.get(self._name(path))
        if recorded:
            return Author.TSRFLOW if _has_digest(path, recorded) else Author.USER
        if self._recognise and path.is_file() and not path.is_symlink():
            return _recognised(self._recognise, path)
        return Author.USER

    def may_replace(self, path: Path) -> bool:
        """Say whether the rule lets tsrflow write to a path."""
        return self._overwrite or self.author(path) is not Author.USER

    def require_replaceable(self, *paths: Path, advice: str) -> None:
        """Raise an InputError, which ends in `advice`, unless all the paths may be written."""
        for path in paths:
            if not self.may_replace(path):
                raise InputError(
                    f"{path} would be overwritten, but tsrflow did not write it or it has been "
                    f"edited. {advice}"
                )

    def atomic_file(self, path: Path) -> AbstractContextManager[Path]:
        """Write a file as `storage.atomic_file` does, and list it.

        Call `require_replaceable` before the work. If the user's content is there by the end all
        the same, it stays, and the new file is put beside it with a note.
        """
        return atomic_file(path, install=self._install)

    def write_text(self, path: Path, text: str) -> Path:
        """Write a text file, or put it beside `path` if that is the user's.

        Returns:
            `path`, or the path beside it: NAME.new, or NAME.new2 and so on if that is taken too.
        """
        digest = digest_text(text)
        place = self._place_for(path, digest)
        # A file beside it that the user is editing, and that started as this text, is left alone.
        if self.may_replace(place):
            with self.atomic_file(place) as scratch:
                scratch.write_text(text, encoding="utf-8")
        elif _has_digest(place, digest):
            self._update({self._name(place): digest})
        return place

    def remove(self, path: Path) -> bool:
        """Stop listing a file, and delete it if it is unedited. Returns whether it was deleted."""
        is_inside = path.resolve().is_relative_to(self.folder.resolve())
        is_deleted = is_inside and path.is_file() and self.author(path) is Author.TSRFLOW
        if is_deleted:
            path.unlink()
        self._update({self._name(path): None})
        return is_deleted

    def back_up(self, path: Path) -> None:
        """Keep a copy of an unverified file that is about to be replaced, and say so."""
        copy = back_up(path, self._backups / self._name(path))
        note(f"{path} had no checksum that would show an edit, so a copy is kept as {copy}.")

    def _place_for(self, path: Path, digest: str) -> Path:
        if self.may_replace(path) or _has_digest(path, digest):
            return path
        for number in itertools.count(1):
            place = path.with_name(f"{path.name}.new{number if number > 1 else ''}")
            has_been_offered = self.digests.get(self._name(place)) == digest
            if has_been_offered or self.may_replace(place) or _has_digest(place, digest):
                break
        return place

    def _install(self, scratch: Path, path: Path) -> None:
        digest = digest_content(scratch)
        self.digests = _read_digests(self._path)  # another run may have written here meanwhile
        author = self.author(path)
        if author is Author.USER and not self._overwrite:
            kept = path
            path = self._place_for(kept, digest)
            if path != kept:
                note(f"Kept {kept}, which was changed during the run. The new one is {path}.")
            if not self.may_replace(path):
                return
        elif author is Author.UNVERIFIED and not _has_digest(path, digest):
            self.back_up(path)
        # If the run is killed between these steps, the file is unlisted and not seemingly edited.
        self._update({self._name(path): None})
        scratch.replace(path)
        self._update({self._name(path): digest})

    def _update(self, changes: Mapping[str, str | None]) -> None:
        """Store these digests, and drop the names that have None."""
        with locked_folder(self.folder):
            stored = _read_digests(self._path)
            merged = {**stored, **changes}
            self.digests = {name: digest for name, digest in sorted(merged.items()) if digest}
            if self.digests != stored:
                write_json(self._path, {"files": self.digests})

    def _name(self, path: Path) -> str:
        return _as_key(path.relative_to(self.folder))


@dataclass(frozen=True)
class FolderKind:
    """A kind of folder that tsrflow writes whole, with its manifest inside it.

    Attributes:
        name: Is stored in the manifest, so that one kind of output never replaces another.
        recognise: Judges a folder of this kind that has no manifest.
    """

    name: str
    recognise: Recognise

    def author(self, folder: Path) -> Author:
        """Say whose content a folder holds. One file of the user's makes it the user's."""
        return self._inspect(folder)[0]

    def require_replaceable(self, folder: Path, advice: str) -> None:
        """Raise an InputError, which ends in `advice`, if the folder holds the user's files."""
        author, users_files = self._inspect(folder)
        if author is Author.USER:
            which = f": {name_some(users_files)}" if users_files else ""
            raise InputError(
                f"{folder} would be overwritten, but it holds files that tsrflow did not write or "
                f"that have been edited{which}. {advice}"
            )

    def _inspect(self, folder: Path) -> tuple[Author, list[str]]:
        """Return the folder's author, and the user's files in it as far as they are known."""
        if not folder.is_dir():
            return (Author.USER if folder.exists() else Author.TSRFLOW), []
        files = content_files(folder)
        if not files:
            return Author.TSRFLOW, []
        try:
            stored = read_json(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
        except InputError:
            return Author.USER, [MANIFEST]
        if "files" not in stored:
            return _recognised(self.recognise, folder), []
        if stored.get("kind") != self.name:
            return Author.USER, []
        users_files = [
            _as_key(name)
            for name in files
            if not _has_digest(folder / name, stored["files"].get(_as_key(name)))
        ]
        return (Author.USER if users_files else Author.TSRFLOW), users_files


@contextmanager
def owned_folder(
    folder: Path,
    kind: FolderKind,
    *,
    advice: str,
    overwrite: bool = False,
    backups: Path | None = None,
) -> Iterator[Path]:
    """Yield an empty folder that replaces `folder`, whole, only if the block succeeds.

    Args:
        folder: The folder, or a link to it.
        kind: What is written there.
        advice: What the error tells the user to do.
        overwrite: Whether the user has asked to replace even their own files.
        backups: Where an unverified folder's files are copied before they are replaced. By default
            this is .tsrflow/backup beside the folder.

    Raises:
        InputError: If the folder holds the user's files, before the block or after it.
    """
    if not overwrite:
        kind.require_replaceable(folder, advice)
    with atomic_folder(follow_link(folder).resolve()) as scratch:
        yield scratch
        digests = {_as_key(name): digest_content(scratch / name) for name in content_files(scratch)}
        write_json(scratch / MANIFEST, {"kind": kind.name, "files": digests})
        author = kind.author(folder)  # again, as the block may have taken long
        if author is Author.USER and not overwrite:
            kind.require_replaceable(folder, advice)
        elif author is Author.UNVERIFIED:
            real = folder.resolve()
            back_up_folder(folder, (backups or real.parent / _BACKUPS) / real.name, digests)


def content_files(folder: Path) -> list[Path]:
    """Return the relative path of all that would be lost with a folder, hidden files included.

    A link counts as a file. The folder's manifest and a file browser's own files do not count.
    """
    found = []
    for path in sorted(folder.rglob("*")):
        is_file = path.is_symlink() or not path.is_dir()
        if is_file and path != folder / MANIFEST and path.name.lower() not in _SYSTEM_FILES:
            found.append(path.relative_to(folder))
    return found


def back_up_folder(
    folder: Path, copies: Path, new_digests: Mapping[str, str] | None = None
) -> None:
    """Copy an unverified folder's files, except those that will keep their content, and say so."""
    new_digests = new_digests or {}
    differing = [
        name
        for name in content_files(folder)
        if not _has_digest(folder / name, new_digests.get(_as_key(name)))
    ]
    for name in differing:
        back_up(folder / name, copies / name)
    if differing:
        note(
            f"{folder} had no checksums that would show an edit, so copies of the files that "
            f"change are kept in {copies}."
        )


def _read_digests(manifest: Path) -> dict[str, str]:
    if not manifest.is_file():
        return {}
    try:
        return dict(read_json(manifest)["files"])
    except (InputError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{manifest} should list the files that tsrflow has written, but this release cannot "
            "read it. Restore it, or resolve its merge conflict by taking either side."
        ) from None


def _as_key(name: Path) -> str:
    """A file's name may hold bytes that are not UTF-8, which JSON cannot store."""
    return os.fsencode(name.as_posix()).decode(errors="backslashreplace")


def _has_digest(path: Path, digest: str | None) -> bool:
    with suppress(OSError):
        return digest is not None and path.is_file() and digest_content(path) == digest
    return False


def _recognised(recognise: Recognise, path: Path) -> Author:
    try:
        return recognise(path)
    except (OSError, InputError):
        return Author.USER
