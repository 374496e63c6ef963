"""Make the files of an output hard links to DVC's cache, so that their bytes are on disk once.

`cache.type = hardlink` would do this for every output, and for the user's own `dvc add`: all those
files would become read-only. So DVC keeps copying, and only the stored images are linked, here.
DVC leaves such a link alone if `hardlink` is anywhere in its list of cache types.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tsrflow.core.workspace import IMAGE_FILES
from tsrflow.operations.dvc_adapter.cache import cached_files
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, read_lock

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

CACHE_TYPES = "reflink,copy,hardlink"  # as in a new workspace's .dvc/config
_MD5_NAME = "[0-9a-f]" * 32


class CacheLinks:
    """Links files, each named by its MD5, with a workspace's cache. Get one from `cache_links`."""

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

    def link(self, paths: Iterable[Path]) -> set[Path]:
        """Make each path a link to the cache's file, where possible, and return those paths."""
        linked = set()
        for path in paths:
            # The cache may lack the file, or be on another disk.
            with suppress(OSError):
                _replace_with_link(path, self._intact_file(path.name))
                linked.add(path)
        self._tell_digests(linked)
        return linked

    def add(self, paths: list[Path]) -> None:
        """Put new files into the cache, by a link where possible."""
        names = [path.name for path in paths]
        self._cache.add([str(path.resolve()) for path in paths], self._cache.fs, names, True)
        self._tell_digests(paths)

    def _intact_file(self, digest: str) -> Path:
        """Damage to a link is damage to the cache's file, which DVC trusts. So remove that."""
        from dvc_data.hashfile.hash import hash_file

        path = self._cache.oid_to_path(digest)
        # This reads the file only if its size or time has changed since DVC last did.
        _, found = hash_file(path, self._cache.fs, "md5", state=self._cache.state)
        if found.value != digest:
            Path(path).unlink()
        return Path(path)

    def _tell_digests(self, paths: Iterable[Path]) -> None:
        """Spare DVC from reading the files to find their digests."""
        from dvc_data.hashfile.hash_info import HashInfo

        known = [(str(path.resolve()), HashInfo("md5", path.name), None) for path in paths]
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


def link_copied_images(root: Path) -> None:
    """Replace with links the copies of stored images that `dvc pull` or `dvc checkout` has made."""
    paths = (root / IMAGE_FILES).glob(f"*/{_MD5_NAME}")
    copies = [path for path in paths if not path.is_symlink() and path.stat().st_nlink == 1]
    if copies:
        with cache_links(root) as links:
            if links and links.are_kept:
                links.link(copies)


def link_locked_images(root: Path) -> None:
    """Link the stored images that dvc.lock lists, so that a checkout need not copy them."""
    outputs = (
        item for stage in read_lock(root / LOCK_FILE).values() for item in stage.get("outs", ())
    )
    folders = {one["path"]: one["md5"] for one in outputs if one["path"].startswith(IMAGE_FILES)}
    if not folders:
        return
    with cache_links(root) as links:
        if links and links.are_kept:
            for folder, digest in folders.items():
                for listing in cached_files(links.folder, [digest]):
                    files = json.loads(listing.read_bytes())
                    images = [file["md5"] for file in files if file["relpath"] == file["md5"]]
                    links.link(root / folder / name for name in images)


def _replace_with_link(path: Path, target: Path) -> None:
    if path.exists() and path.samefile(target):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.partial")
    scratch.unlink(missing_ok=True)
    os.link(target, scratch)
    scratch.replace(path)
