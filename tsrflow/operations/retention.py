"""Remove what old nightly runs have left, unless something else still needs it."""

import re
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.errors import counted
from tsrflow.core.io.storage import remove_folder, write_text
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter import cache
from tsrflow.operations.dvc_adapter.experiments import (
    Experiment,
    list_experiments,
    remove_experiments,
)
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE
from tsrflow.operations.git import Repository
from tsrflow.operations.production.store import productions

_NIGHTLY_NAME = re.compile(r"retrain-\d{8}-\d{6}-[0-9a-f]{4}")
# The journal lists the digests that flows have put into DVC's cache. Nothing else is ever removed
# from the cache, because other projects may share it.
_JOURNAL = "stored.txt"


@dataclass(frozen=True)
class Surplus:
    """What can be removed. It is false if there is nothing.

    Attributes:
        experiments: Old nightly experiments.
        versions: The folders of old production versions.
        edited_versions: Old versions that stay, because they hold the user's files or edits.
        reports: The reports of those experiments, and the links to them.
        cached_files: The files in DVC's cache that only those experiments or failed runs used.
        remaining_digests: What the journal lists once the rest is removed.
    """

    experiments: list[Experiment]
    versions: list[Path]
    edited_versions: list[Path]
    reports: list[Path]
    cached_files: list[Path]
    remaining_digests: set[str]

    def __bool__(self) -> bool:
        return bool(self.experiments or self.versions or self.reports or self.cached_files)

    def __str__(self) -> str:
        files = [*self.reports, *self.cached_files]
        for version in self.versions:
            files += version.rglob("*")
        return (
            f"{counted(len(self.experiments), 'experiment')}, "
            f"{counted(len(self.versions), 'production version')}, "
            f"{counted(len({path.resolve() for path in self.reports}), 'report')} and "
            f"{counted(len(self.cached_files), 'cached file')}: "
            f"{sum(path.lstat().st_size for path in files) / 1e6:,.1f} MB"
        )


def nightly_experiments(repository: Repository) -> list[Experiment]:
    """Return the nightly experiments, oldest first. One that was renamed is not among them."""
    found = [one for one in list_experiments(repository) if _NIGHTLY_NAME.fullmatch(one.name)]
    return sorted(found, key=lambda experiment: experiment.name)


def add_to_journal(home: Workspace, lock_file: Path) -> None:
    """Record that a flow has stored the outputs in a lock file, so they may be removed later."""
    if lock_file.exists():
        stored = cache.output_digests(lock_file.read_text(errors="replace"))
        _write_journal(home, _read_journal(home) | stored)


def find_surplus(home: Workspace, cache_folder: Path, nights: int | None) -> Surplus:
    """Find what can be removed, without removing it.

    Args:
        home: The user's workspace.
        cache_folder: DVC's cache.
        nights: How many of the newest nightly experiments to keep. With None all are kept, and
            only what failed runs have left is surplus.
    """
    repository = Repository(home.root)
    nightly = nightly_experiments(repository)
    recent = {experiment.name for experiment in (nightly[-nights:] if nights else nightly)}

    kept = set(recent)
    old_versions = []
    edited_versions = []
    for production in productions(home).values():
        needed_versions = production.needed_versions()
        for version, lineage in production.versions().items():
            if not nights or version in needed_versions or lineage.get("experiment") in recent:
                kept.add(lineage.get("experiment", ""))
            elif production.has_users_files(version):
                kept.add(lineage.get("experiment", ""))
                edited_versions.append(production.folder / version)
            else:
                old_versions.append(production.folder / version)
    expired = [experiment for experiment in nightly if experiment.name not in kept]
    # A report is named after its experiment, and each flow run has a link to one.
    pages = home.private("reports").glob("*.html")

    stored = _read_journal(home)
    expired_refs = [experiment.ref for experiment in expired]
    for text in repository.texts(["--no-walk", *expired_refs], cache.refers_to_cache):
        stored |= cache.output_digests(text)
    stored = cache.with_folder_contents(cache_folder, stored)
    needed = cache.with_folder_contents(cache_folder, _digests_in_use(home, expired_refs))
    return Surplus(
        experiments=expired,
        versions=old_versions,
        edited_versions=edited_versions,
        reports=[page for page in pages if page.resolve().stem not in kept],
        cached_files=cache.cached_files(cache_folder, stored - needed),
        remaining_digests=stored & needed,
    )


def remove_surplus(home: Workspace, surplus: Surplus) -> None:
    """Remove what `find_surplus` found. The caller must hold the production lock."""
    repository = Repository(home.root)
    remove_experiments(repository, surplus.experiments)
    repository.git("-c", "gc.autoDetach=false", "gc", "--auto", "--quiet")
    for version in surplus.versions:
        remove_folder(version)
    for path in (*surplus.reports, *surplus.cached_files):
        path.unlink(missing_ok=True)
    _write_journal(home, surplus.remaining_digests)


def _digests_in_use(home: Workspace, expired_refs: list[str]) -> set[str]:
    """Return the digests in all other commits, in the user's files and in the sandboxes."""
    repository = Repository(home.root)
    refs = set(repository.git("for-each-ref", "--format=%(refname)").split()) - set(expired_refs)
    texts = list(repository.texts([*refs, "HEAD", "--reflog"], cache.refers_to_cache))
    listing = repository.git("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    paths = [home.root / name for name in listing.split("\0") if cache.refers_to_cache(name)]
    paths += home.private("workspaces").glob(f"*/{LOCK_FILE}")
    texts += [path.read_text(errors="replace") for path in paths if path.is_file()]
    return {digest for text in texts for digest in cache.all_digests(text)}


def _read_journal(home: Workspace) -> set[str]:
    path = home.private(_JOURNAL)
    return set(path.read_text().split()) if path.exists() else set()


def _write_journal(home: Workspace, digests: set[str]) -> None:
    write_text(home.private(_JOURNAL), "\n".join(sorted(digests)))
