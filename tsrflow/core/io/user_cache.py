"""What is remembered about a data set's files outside any workspace. It is safe to delete.

`inspect` has no workspace, so this is where it leaves its work for `init` and the pipeline. The
cache only ever saves time: if it cannot be read or written, everything works without it.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.locks import locked_folder
from tsrflow.core.io.storage import read_json, write_json

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

CACHE_VARIABLE = "TSRFLOW_CACHE"
_KEPT_DATA_SETS = 16
_MIN_STAMPED_BYTES = 2**17  # a smaller file is hashed about as fast as it is looked up
# File systems keep times coarsely, so a file this new could change again under the same stamp.
_MIN_STAMPED_AGE_SECONDS = 2.0


def cache_of(source: Path) -> Path:
    """Return the cache's folder for the data set at `source`. It may not exist."""
    root = Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("tsrflow"))
    name = hashlib.sha256(os.fsencode(os.path.realpath(source))).hexdigest()[:16]
    return root / "datasets" / f"set-{name}"


@contextmanager
def _writing_cache(source: Path) -> Iterator[Path]:
    """Yield the folder `cache_of(source)`, locked, and drop the oldest data sets' folders."""
    folder = cache_of(source)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds parts of the user's photos
    with locked_folder(folder):
        yield folder
    by_age = sorted(folder.parent.glob("set-*"), key=lambda path: path.stat().st_mtime)
    for old in by_age[:-_KEPT_DATA_SETS]:
        shutil.rmtree(old)


def copy_to_cache(source: Path, folder: Path, name: str) -> None:
    """Make `cache_of(source) / name` a copy of `folder`, if that is possible."""
    with suppress(OSError), _writing_cache(source) as cache:
        shutil.rmtree(cache / name, ignore_errors=True)
        shutil.copytree(folder, cache / name)


def stamp_of(path: Path) -> str | None:
    """Return a text that changes whenever the file does, or None if it should be read anyway."""
    try:
        status = path.stat()
    except OSError:
        return None
    is_settled = time.time() - status.st_ctime >= _MIN_STAMPED_AGE_SECONDS
    if status.st_size < _MIN_STAMPED_BYTES or not is_settled:
        return None
    # Unlike the time of modification, the time of change cannot be set back by a program.
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


class KnownDigests:
    """The digests of a data set's files, by which an unchanged file need not be read again.

    Args:
        source: The data set's folder or zip.
        algorithm: The name of the hash function. Each has digests of its own.
    """

    def __init__(self, source: Path, algorithm: str) -> None:
        self._source = source
        self._file_name = f"{algorithm}.json"
        self._has_changed = False
        try:
            self._files = read_json(cache_of(source) / self._file_name)["files"]
        except (InputError, KeyError):
            self._files = {}

    def get(self, name: str, stamp: str | None) -> str | None:
        """Return a file's digest, if it was taken when the file had this `stamp_of`."""
        known_stamp, digest = self._files.get(name, (None, None))
        return digest if stamp == known_stamp else None

    def put(self, name: str, stamp: str | None, digest: str) -> None:
        """Note a file's digest. The stamp must have been taken before the file was read."""
        if stamp:
            self._files[name] = stamp, digest
            self._has_changed = True

    def save(self) -> None:
        """Write the digests to the cache, if there are new ones and that is possible."""
        if self._has_changed:
            # A file's name that is not UTF-8 gives a UnicodeError.
            failures = OSError, UnicodeError, InputError, RunError
            with suppress(*failures), _writing_cache(self._source) as cache:
                write_json(cache / self._file_name, {"files": self._files})
