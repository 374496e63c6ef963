"""Find the files in DVC's cache that lock files and .dvc files refer to.

`dvc gc` cannot do the nightly cleaning. It removes all that the given revisions do not use, which
includes the files of other projects that share the cache, and it cannot be told to remove only
what certain runs have stored.

The texts are searched by pattern and not parsed, because a kill can leave half a lock file, and
because a long history holds thousands of them.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE

_DIGEST = re.compile(r'md5"?: "?([0-9a-f]{32}(?:\.dir)?)')
_OUTPUTS = re.compile(r"^    outs:\n((?:    [- ].*\n)*)", re.MULTILINE)
_LISTING_SUFFIX = ".dir"  # of the object that lists a folder's files


def refers_to_cache(path: str) -> bool:
    """Return whether a file of this name can refer to objects in the cache."""
    return path.endswith((".dvc", LOCK_FILE))


def all_digests(text: str) -> set[str]:
    """Return every digest in a lock file, a .dvc file or a folder's listing."""
    return set(_DIGEST.findall(text))


def output_digests(lock_text: str) -> set[str]:
    """Return the digests of the outputs in a lock file."""
    return all_digests("".join(_OUTPUTS.findall(lock_text)))


def with_folder_contents(cache: Path, digests: Iterable[str]) -> set[str]:
    """Return `digests` together with those of the files in each folder among them."""
    found = set()
    for digest in digests:
        found.add(digest)
        if digest.endswith(_LISTING_SUFFIX) and _object_path(cache, digest).exists():
            found |= all_digests(_object_path(cache, digest).read_text())
    return found


def cached_files(cache: Path, digests: Iterable[str]) -> list[Path]:
    """Return the files that the cache holds for `digests`, in the order in which to remove them.

    Folders' listings come last, so that after a kill the next run can still find their files.
    """
    ordered = sorted(digests, key=lambda digest: digest.endswith(_LISTING_SUFFIX))
    paths = (_object_path(cache, digest) for digest in ordered)
    return [path for path in paths if path.exists()]


def _object_path(cache: Path, digest: str) -> Path:
    return cache / "files" / "md5" / digest[:2] / digest[2:]
