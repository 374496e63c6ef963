"""Remove what old nightly runs have left, and nothing that anything else still needs."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.errors import counted
from tsrflow.core.io.storage import write_text
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.production.store import productions

_NIGHTLY = re.compile(r"retrain-\d{8}-\d{6}-[0-9a-f]{4}")
_HASH = re.compile(r'md5"?: "?([0-9a-f]{32}(?:\.dir)?)')
_OUTPUTS = re.compile(r"^    outs:\n((?:    [- ].*\n)*)", re.MULTILINE)
_JOURNAL = "stored.txt"


@dataclass(frozen=True)
class Surplus:
    experiments: list[str]  # their git references
    versions: list[Path]
    reports: list[Path]
    objects: list[Path]  # in DVC's cache
    still_stored: set[str]

    def __bool__(self) -> bool:
        return bool(self.experiments or self.versions or self.reports or self.objects)

    def __str__(self) -> str:
        files = [*self.reports, *self.objects, *(f for v in self.versions for f in v.rglob("*"))]
        return (
            f"{counted(len(self.experiments), 'experiment')}, "
            f"{counted(len(self.versions), 'production version')}, "
            f"{counted(len({path.resolve() for path in self.reports}), 'report')} and "
            f"{counted(len(self.objects), 'cached file')}: "
            f"{sum(path.lstat().st_size for path in files) / 1e6:,.1f} MB"
        )


def nightly_experiments(repository: Repository) -> dict[str, str]:
    """The references by name, oldest first. One that the user has renamed is not among them."""
    refs = repository.git("for-each-ref", "--format=%(refname)", "refs/exps").split()
    named = {ref.rpartition("/")[2]: ref for ref in refs}
    return {name: named[name] for name in sorted(filter(_NIGHTLY.fullmatch, named))}


def note_stored(home: Workspace, lock: Path) -> None:
    """Only what a flow has stored is ever removed, as other projects may share the cache."""
    if lock.exists():
        stored = _journal(home) | _outputs(lock.read_text(errors="replace"))
        write_text(home.private(_JOURNAL), "\n".join(sorted(stored)))


def find_surplus(home: Workspace, cache: Path, nights: int | None) -> Surplus:
    """With `nights` of None, only what no experiment holds, as of runs that failed."""
    repository = Repository(home.root)
    nightly = nightly_experiments(repository)
    kept = set(list(nightly)[-nights:] if nights else nightly)
    recent, versions = set(kept), []
    for production in productions(home).values():
        needed = production.needed_versions()
        for version, lineage in production.versions().items():
            if version in needed or not nights or lineage.get("experiment") in recent:
                kept.add(lineage.get("experiment", ""))
            else:
                versions.append(production.folder / version)
    ended = [ref for name, ref in nightly.items() if name not in kept]
    pages = home.private("reports").glob("*.html")  # with a link to one for each run
    reports = [path for path in pages if path.resolve().stem not in kept]

    ours = _journal(home)
    for text in repository.texts(ended, _names_objects, with_history=False):
        ours |= _outputs(text)
    others = set(repository.git("for-each-ref", "--format=%(refname)").split()) - set(ended)
    texts = list(repository.texts([*others, "HEAD", "--reflog"], _names_objects))
    listed = repository.git("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    paths = [home.root / name for name in listed.split("\0") if _names_objects(name)]
    paths += home.private("workspaces").glob("*/dvc.lock")
    texts += [path.read_text(errors="replace") for path in paths if path.is_file()]
    needed = _with_contents(cache, {name for text in texts for name in _HASH.findall(text)})
    # A folder's listing goes last, so that a killed run leaves the next a way to its files.
    unneeded = sorted(_with_contents(cache, ours) - needed, key=lambda name: "." in name)
    objects = [path for name in unneeded if (path := _object(cache, name)).exists()]
    return Surplus(ended, versions, reports, objects, _with_contents(cache, ours) & needed)


def remove(home: Workspace, surplus: Surplus) -> None:
    repository = Repository(home.root)
    for ref in surplus.experiments:
        repository.git("update-ref", "-d", ref)
    repository.git("-c", "gc.autoDetach=false", "gc", "--auto", "--quiet")
    for version in surplus.versions:
        shutil.rmtree(version.rename(version.with_name(f".{version.name}.replaced")))
    for path in (*surplus.reports, *surplus.objects):
        path.unlink(missing_ok=True)
    write_text(home.private(_JOURNAL), "\n".join(sorted(surplus.still_stored)))


def _journal(home: Workspace) -> set[str]:
    path = home.private(_JOURNAL)
    return set(path.read_text().split()) if path.exists() else set()


def _names_objects(path: str) -> bool:
    return path.endswith((".dvc", "dvc.lock"))


def _outputs(lock: str) -> set[str]:
    """By pattern, as a kill can leave half a lock file."""
    return set(_HASH.findall("".join(_OUTPUTS.findall(lock))))


def _object(cache: Path, name: str) -> Path:
    return cache / "files" / "md5" / name[:2] / name[2:]


def _with_contents(cache: Path, names: Iterable[str]) -> set[str]:
    def contents(name: str) -> Iterator[str]:
        yield name
        if name.endswith(".dir"):
            with suppress(FileNotFoundError):
                yield from _HASH.findall(_object(cache, name).read_text())

    return {inner for name in names for inner in contents(name)}
