"""Make stored images and packs hard links to DVC's cache, so that their bytes are on disk once.

`cache.type = hardlink` would do this for every output, and for the user's own `dvc add`: all those
files would become read-only. So DVC keeps copying, and only these large files are linked, here.
DVC leaves such a link alone if `hardlink` is anywhere in its list of cache types.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tsrflow.core.workspace import IMAGE_FILES, PACKS
from tsrflow.operations.dvc_adapter.cache import cached_files
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, read_lock

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

CACHE_TYPES = "reflink,copy,hardlink"  # as in a new workspace's .dvc/config
_IMAGES = f"{IMAGE_FILES}*/{'[0-9a-f]' * 32}"
_PACKS = f"{PACKS}/*.bin"
_PACKED_OUTPUTS = ("data/ingest/", "data/preprocess/")
_MIN_PACK_BYTES = 2**20  # a smaller pack does not repay the time that DVC takes to start


class CacheLinks:
    """Links files with a workspace's cache. Get one from `cache_links`."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    @property
    def folder(self) -> Path:
        """The cache's folder, as `dvc cache dir` gives it."""
        return Path(self._cache.path).parents[1]

    @property
    def are_kept(self) -> bool:
        """Whether DVC's settings let it keep the links. If not, it replaces them with copies."""
        return not {"hardlink", "symlink"}.isdisjoint(self._cache.cache_types)

    def link(self, digests: Mapping[Path, str]) -> set[Path]:
        """Make each path a link to the cache's file of that MD5, and return those that now are."""
        linked = {}
        for path, digest in digests.items():
            with suppress(OSError):  # the cache may lack the file, or be on another disk
                _replace_with_link(path, self._intact_file(digest))
                linked[path] = digest
        self._tell_digests(linked)
        return set(linked)

    def add(self, digests: Mapping[Path, str]) -> None:
        """Put new files into the cache under their MD5, by a link where possible."""
        paths = [str(path.resolve()) for path in digests]
        self._cache.add(paths, self._cache.fs, list(digests.values()), hardlink=True)
        self._tell_digests(digests)

    def digest(self, path: Path) -> str:
        """Return a file's MD5. It is read only if it has changed since DVC last read it."""
        from dvc_data.hashfile.hash import hash_file

        _, found = hash_file(str(path.resolve()), self._cache.fs, "md5", state=self._cache.state)
        return str(found.value)

    def _intact_file(self, digest: str) -> Path:
        """Damage to a link is damage to the cache's file, which DVC trusts. So remove that."""
        path = Path(self._cache.oid_to_path(digest))
        if self.digest(path) != digest:
            path.unlink()
        return path

    def _tell_digests(self, digests: Mapping[Path, str]) -> None:
        """Spare DVC from reading the files to find their digests."""
        from dvc_data.hashfile.hash_info import HashInfo

        known = [(str(path.resolve()), HashInfo("md5", md5), None) for path, md5 in digests.items()]
        self._cache.state.save_many(known, self._cache.fs)


@contextmanager
def cache_links(root: Path) -> Iterator[CacheLinks | None]:
    """Open the cache of the workspace at `root`. Yields None if DVC does not manage it."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        repo = Repo(str(root))
    except DvcException:
        yield None
        return
    with repo:
        yield CacheLinks(repo.cache.local)


def link_packs(root: Path, output: Path) -> None:
    """Share with the cache the large packs that a stage has just written to `output`."""
    _share(root, _large_packs(output))


def link_copies(root: Path) -> None:
    """Replace with links the images and packs that `dvc pull` or `dvc checkout` has copied."""
    paths = list(root.glob(_IMAGES))
    for parent in _PACKED_OUTPUTS:
        paths += [pack for output in root.glob(f"{parent}*") for pack in _large_packs(output)]
    _share(root, [path for path in paths if not path.is_symlink() and path.stat().st_nlink == 1])


def link_locked_files(root: Path) -> None:
    """Link the images and packs that dvc.lock lists, so that a checkout need not copy them."""
    outputs = [
        one for stage in read_lock(root / LOCK_FILE).values() for one in stage.get("outs", ())
    ]
    outputs = [one for one in outputs if one["path"].startswith((IMAGE_FILES, *_PACKED_OUTPUTS))]
    if not outputs:
        return
    with cache_links(root) as links:
        if not links or not links.are_kept:
            return
        digests = {
            root / output["path"] / file["relpath"]: file["md5"]
            for output in outputs
            for listing in cached_files(links.folder, [output["md5"]])
            for file in json.loads(listing.read_bytes())
            if Path(file["relpath"]).match(_PACKS) or file["relpath"] == file["md5"]
        }
        links.link({path: md5 for path, md5 in digests.items() if _is_within(path, root)})


def _is_within(path: Path, root: Path) -> bool:
    return ".." not in path.relative_to(root).parts


def _large_packs(output: Path) -> list[Path]:
    return [pack for pack in output.glob(_PACKS) if pack.stat().st_size >= _MIN_PACK_BYTES]


def _share(root: Path, paths: list[Path]) -> None:
    if not paths:
        return
    with cache_links(root) as links:
        if links and links.are_kept:
            digests = {path: links.digest(path) for path in paths}
            linked = links.link(digests)
            links.add({path: md5 for path, md5 in digests.items() if path not in linked})


def _replace_with_link(path: Path, target: Path) -> None:
    if path.exists() and path.samefile(target):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.partial")
    scratch.unlink(missing_ok=True)
    os.link(target, scratch)
    scratch.replace(path)
