"""A private DVC workspace, filled from a git tree, in which stages run apart from the user's."""

import json
import os
import re
import shutil
import subprocess
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.locks import locked
from tsrflow.core.io.storage import write_text
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import Log
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.raw.watching import raw_paths, reading_stages
from tsrflow.operations.experiments.commands import release, start_tethered
from tsrflow.operations.experiments.graph import Lock, format_lock, sound_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.stage_kinds import KINDS
from tsrflow.operations.template import link_package

_KEPT_BETWEEN_RUNS = {".dvc", "data", "dvc.lock", "exports", "metrics", "models", "report"}
_DVC_CHATTER = re.compile(
    r"> |Running stage|(Updating|Generating) lock file|Use `dvc push`|To track|To enable|$"
)


class Sandbox:
    """Its outputs and dvc.lock outlive a run, so the next one does only what has changed."""

    def __init__(self, root: Path, lock: int) -> None:
        self.workspace, self.root = Workspace(root), root
        self._lock = lock
        self._children: set[subprocess.Popen[str]] = set()
        self._children_lock = threading.Lock()
        self._closed = False

    @classmethod
    @contextmanager
    def open(cls, root: Path, log: Log) -> Iterator[Self]:
        """Wait until no other run, nor any process left of one, uses the folder."""
        with locked(root.with_name(f"{root.name}.lock"), log) as lock:
            root.mkdir(exist_ok=True)
            # DVC's own record of who is writing what; with our lock held, nobody is.
            (root / ".dvc" / "tmp" / "rwlock").unlink(missing_ok=True)
            sandbox = cls(root, lock)
            try:
                yield sandbox
            finally:
                sandbox.stop()

    def stop(self) -> None:
        """End all running commands, and refuse new ones."""
        with self._children_lock:
            self._closed = True
            for child in self._children:
                release(child)

    def fill(self, repository: Repository, tree: str, overrides: Mapping[str, Any]) -> None:
        """Take code and parameters from `tree`, and its dvc.lock if we have no sound one."""
        for path in self.root.iterdir():
            if path.name not in _KEPT_BETWEEN_RUNS:
                _remove(path)
        _remove(self.workspace.data("linked"))  # a flow looks behind links by itself
        if not (has_lock := bool(self.stages())):
            _remove(self.root / "dvc.lock")

        def is_wanted(name: str) -> bool:
            is_result = name == "dvc.lock" or name.startswith("metrics/")
            # The user's data is linked in, and DVC must never check anything out over it.
            is_data = name.startswith("data/") and not name.startswith("data/linked/")
            return not (is_data or name.endswith(".dvc") or (is_result and has_lock))

        repository.extract(tree, self.root, is_wanted)
        self.workspace.data("linked").mkdir(parents=True, exist_ok=True)
        if not (self.root / "tsrflow").exists():  # a workspace of an installed package
            link_package(self.root)
        self.override(overrides)

    def override(self, overrides: Mapping[str, Any]) -> None:
        path = self.root / "params.yaml"
        path.write_bytes(apply_overrides(path.read_bytes(), overrides))
        self.params = load_params(path)

    def stages(self) -> Lock:
        return sound_lock(self.root / "dvc.lock")

    def adopt(self, stages: Lock) -> list[str]:
        """Enter other runs' stages in dvc.lock, to be pulled. Returns those that were otherwise.

        DVC still runs any whose inputs or outputs are then not as its entry says.
        """
        lock = self.stages()
        if changed := [stage for stage, entry in stages.items() if lock.get(stage) != entry]:
            write_text(self.root / "dvc.lock", format_lock(lock | stages))
        return changed

    def configure(self, settings: Mapping[str, Any]) -> None:
        """Lay DVC settings, such as the cache folder, over those that the tree holds."""
        from dvc.config import Config

        (self.root / ".dvc" / "config.local").unlink(missing_ok=True)
        with Config(str(self.root / ".dvc")).edit("local") as local:
            for section, values in settings.items():
                local[section].update(values)
            local["core"].update(no_scm=True, analytics=False, check_update=False, autostage=False)

    def link_sources(self, origin: Path) -> None:
        """Make each path of raw files lead to the same files as it does in `origin`."""
        outputs = {*KINDS, "fingerprint", "pins"}  # links too, under cache.type=symlink
        for link in (self.root / "data").glob("**/*"):
            if link.is_symlink() and link.relative_to(self.root).parts[1] not in outputs:
                link.unlink()
        stages = reading_stages(self.params)
        for key, raw in (pair for one in stages for pair in raw_paths(self.params, one).items()):
            path = Path(os.path.normpath(raw))
            if path.is_absolute() or path.parts[:2] in {("data", kind) for kind in outputs}:
                continue
            if path.parts[:1] in ((), ("..",)):  # no link inside the sandbox can stand for it
                self.override({key: os.path.normpath(origin / path)})
                continue
            link = self.root / path
            if link.resolve().is_relative_to(self.root.resolve()):  # else a parent is linked
                _remove(link)
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(origin / path)

    def share_history(self, home: Workspace) -> None:
        """So that this and the user's own runs cannot put one image on different sides."""
        home.history().mkdir(parents=True, exist_ok=True)
        self.workspace.private().mkdir()
        self.workspace.history().symlink_to(home.history())

    def dvc(self, *arguments: str, log: Log) -> list[str]:
        """Run DVC and return its lines. Raises InputError where a stage asked for a mend."""
        # The sandbox's copy of the code comes first, so edits during a run do not reach it.
        python_path = [str(self.root), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = {"PYTHONPATH": os.pathsep.join(python_path)}
        environment["TSRFLOW_PRELOAD"] = os.environ.get("TSRFLOW_PRELOAD", str(os.getpid()))
        with self._children_lock:
            if self._closed:
                raise InputError("The run was stopped.")
            command = ["dvc", "--wait-for-lock", *arguments]
            child = start_tethered(command, self.root, environment, held=[self._lock])
            self._children.add(child)
        lines = []
        try:
            for line in map(str.rstrip, child.stdout or ()):
                lines.append(line)
                if not _DVC_CHATTER.match(line) and not line.startswith("\t"):
                    log(line)
            status = child.wait()
        finally:
            with self._children_lock:
                self._children.discard(child)
                release(child)
        if status:
            raise _failure(lines, f"dvc {arguments[0]} ended with status {status}")
        return lines

    def reproduce(self, stages: Sequence[str], log: Log, force: bool = False) -> bool:
        """Run just these stages, in order, where they are out of date. True if any ran."""
        lines = self.dvc("repro", "--single-item", *["--force"] * force, *stages, log=log)
        return any(line.startswith("Running stage") for line in lines)

    def changed_stages(self, stages: Iterable[str]) -> set[str]:
        lines = self.dvc("status", "--json", *stages, log=lambda _: None)
        return set(json.loads(next(line for line in reversed(lines) if line.startswith("{"))))

    def results(self, without: Iterable[str] = ()) -> dict[str, Path | None]:
        """The files that make an experiment of this sandbox, less some models' scores."""
        files: dict[str, Path | None] = {}
        names = [*self.params.classifiers, *self.params.systems]
        paths = [self.root / "params.yaml", self.root / "dvc.lock"]
        dropped = [self.workspace.scores(name) for name in without]
        for path in [*paths, *map(self.workspace.scores, names)]:
            is_kept = path.exists() and path not in dropped
            files[path.relative_to(self.root).as_posix()] = path if is_kept else None
        return files


def dvc_settings(root: Path) -> dict[str, Any]:
    """A workspace's cache and remotes, with absolute paths, for a sandbox to share."""
    from dvc.config import Config

    config = Config(str(root / ".dvc"))
    cache = {"dir": str(root / ".dvc" / "cache")} | dict(config["cache"])
    default = {"remote": config["core"]["remote"]} if "remote" in config["core"] else {}
    return {"cache": cache, "core": default, "remote": dict(config["remote"])}


def _failure(lines: list[str], fallback: str) -> Exception:
    starts = [i for i, line in enumerate(lines) if line.startswith("Error: ")]
    if starts and any(line.endswith("exited with 2") for line in lines):
        message = [line for line in lines[starts[-1] :] if line and not line.startswith("ERROR")]
        return InputError("\n".join(message).removeprefix("Error: "))
    return RunError("\n".join([f"{fallback}:", *filter(None, lines[-6:])]))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
