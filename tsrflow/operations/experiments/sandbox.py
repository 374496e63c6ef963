"""A private DVC workspace, in which stages run without touching the user's files.

`dvc exp run --temp` makes such a copy too, but it runs all stages in one process, one after the
other, and deletes the copy afterwards. A flow needs a task per stage, stages that run side by side,
and a killed run's checkpoints still in place the next night.
"""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.locks import locked
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import Log
from tsrflow.core.workspace import Workspace, keep_folder
from tsrflow.operations.dvc_adapter.commands import Dvc
from tsrflow.operations.dvc_adapter.config import Storage, configure_private_workspace, read_storage
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, Lock, read_lock, write_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.stage_report import REPORTS_VARIABLE, read_stage_reports
from tsrflow.operations.git import Repository
from tsrflow.operations.linking import input_paths, link_inputs, link_package
from tsrflow.operations.watched_files import forget_missing_files

_OUTPUT_FOLDERS = ("data", "exports", "metrics", "models", "report")
_KEPT_BETWEEN_RUNS = {".dvc", LOCK_FILE, *_OUTPUT_FOLDERS}


class Sandbox:
    """A private workspace. Its outputs outlive a run, so the next run does only what has changed.

    Attributes:
        root: Its folder.
        workspace: The paths within it.
        dvc: DVC's commands in it.
        params: Its parameters, once `fill` has been called.
    """

    params: Params

    def __init__(self, root: Path, lock_descriptor: int) -> None:
        self.root = root
        self.workspace = Workspace(root)
        self.lock_file = root / LOCK_FILE
        self.params_file = root / "params.yaml"
        # The sandbox's copy of the code comes first, so that edits during a run do not reach it.
        python_path = filter(None, [str(root), os.environ.get("PYTHONPATH")])
        environment = {
            "PYTHONPATH": os.pathsep.join(python_path),
            # All DVC commands of this process share one preload helper.
            "TSRFLOW_PRELOAD_OWNER": os.environ.get("TSRFLOW_PRELOAD_OWNER") or str(os.getpid()),
        }
        self.dvc = Dvc(root, environment, locks=[lock_descriptor])

    @classmethod
    @contextmanager
    def open(cls, root: Path, log: Log) -> Iterator[Self]:
        """Wait until no other run uses the folder, nor any process that is left of one."""
        with locked(root.with_name(f"{root.name}.lock"), log) as lock_descriptor:
            root.mkdir(exist_ok=True)
            sandbox = cls(root, lock_descriptor)
            sandbox.dvc.forget_killed_commands()
            try:
                yield sandbox
            finally:
                sandbox.dvc.stop()

    def fill(
        self, repository: Repository, tree: str, overrides: Mapping[str, Any], storage: Storage
    ) -> None:
        """Replace the code and the parameters with those of a git tree.

        The tree's dvc.lock and scores are taken only if the sandbox has no valid lock file.

        Args:
            repository: The repository that holds `tree`.
            tree: A git tree or commit.
            overrides: Changes to the tree's params.yaml, by dotted key.
            storage: The DVC cache and remotes to use.
        """
        for path in self.root.iterdir():
            if path.name not in _KEPT_BETWEEN_RUNS or path.is_symlink():
                _remove(path)
        # These markers make a plain `dvc repro` list a linked data set anew. A flow checks the
        # files behind links itself.
        for marker in self.workspace.data("linked").glob("*@*.json"):
            marker.unlink()
        has_lock = bool(self.read_lock())
        if not has_lock:
            _remove(self.lock_file)

        def is_wanted(name: str) -> bool:
            if name == LOCK_FILE or name.startswith("metrics/"):
                return not has_lock
            if name in _OUTPUT_FOLDERS:  # a tracked link, through which outputs would leave
                return False
            # The user's data is linked in, and DVC must never check anything out over it.
            is_data = name.startswith("data/") and not name.startswith("data/linked/")
            return not (is_data or name.endswith(".dvc"))

        repository.extract(tree, self.root, is_wanted)
        self.workspace.data("linked").mkdir(parents=True, exist_ok=True)
        self.workspace.private().mkdir()
        link_package(self.root)
        configure_private_workspace(self.root, storage)
        self._override(overrides)
        for name in self.params.datasets:
            keep_folder(self.workspace.ledger(name))

    def link_inputs(self, home: Workspace) -> None:
        """Make the raw data, the parent models and the split history those of the user.

        With one history, the flows and the user's own runs put each image into the same split.
        """
        self._remove_input_links()
        self._override(outside_paths(self.params, home))
        for value in input_paths(self.params).values():
            # Git may track only some of a folder's files, so the snapshot's copy makes way.
            path = Path(os.path.normpath(self.root / value))
            is_own = path.parent.resolve().is_relative_to(self.root.resolve())
            if is_own and not path.is_relative_to(self.root / "data"):
                _remove(path)
        link_inputs(self.workspace, home, self.params)
        forget_missing_files(self.workspace)

    def write_inputs(self, files: Mapping[str, bytes]) -> None:
        """Write input files by their paths, on a worker that has no workspace to link to."""
        for name, content in files.items():
            path = self.root / name
            if path.resolve().is_relative_to(self.root.resolve()):  # never through a tracked link
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        forget_missing_files(self.workspace)

    def read_lock(self) -> Lock:
        """Return the stages that have run here. Do not call it while a stage is running."""
        return read_lock(self.lock_file)

    def adopt(self, stages: Lock) -> None:
        """Copy other runs' stages into dvc.lock. Their outputs must then be checked out."""
        if stages:
            write_lock(self.lock_file, self.read_lock() | stages)

    def reproduce(self, stages: Sequence[str], log: Log, force: bool = False) -> set[str]:
        """Run those of `stages` that have changed, in order, and return those that ran.

        Only tsrflow's stages report that they ran, and not those that a user has added.

        Raises:
            InputError: A stage stopped at something that the user must fix.
            RunError: A stage or DVC failed for another reason.
        """
        with tempfile.TemporaryDirectory(dir=self.workspace.private()) as folder:
            try:
                self.dvc.reproduce(stages, log, force=force, environment={REPORTS_VARIABLE: folder})
            except RunError:
                for message in filter(None, read_stage_reports(Path(folder)).values()):
                    raise InputError(message) from None
                raise
            return set(read_stage_reports(Path(folder)))

    def result_files(self, without: Iterable[str] = ()) -> dict[str, Path | None]:
        """Return the files that turn a snapshot into an experiment, for `Repository.changed_tree`.

        Args:
            without: Models whose scores are out of date, and so must not be in the experiment.
        """
        models = [*self.params.classifiers, *self.params.systems]
        outdated = [self.workspace.scores(name) for name in without]
        files: dict[str, Path | None] = {}
        ledgers = self.workspace.ledger().glob("*/*.csv")
        scores = map(self.workspace.scores, models)
        review_counts = self.root.glob("metrics/review/*.json")
        for path in (self.params_file, self.lock_file, *ledgers, *scores, *review_counts):
            is_kept = path.exists() and path not in outdated
            files[path.relative_to(self.root).as_posix()] = path if is_kept else None
        return files

    def _override(self, overrides: Mapping[str, Any]) -> None:
        self.params_file.write_bytes(apply_overrides(self.params_file.read_bytes(), overrides))
        self.params = load_params(self.params_file)

    def _remove_input_links(self) -> None:
        """Remove the links to an earlier run's inputs, so that no stage writes through one."""
        cache = read_storage(self.root).cache_folder.resolve()
        for folder in _OUTPUT_FOLDERS:
            for path in list((self.root / folder).rglob("*")):
                if not path.is_symlink() or path.is_relative_to(self.workspace.data("linked")):
                    continue
                # With cache.type=symlink the outputs are links too, but they lead into the cache.
                if path.readlink().is_absolute() and not path.resolve().is_relative_to(cache):
                    path.unlink()


def outside_paths(params: Params, home: Workspace) -> dict[str, str]:
    """Return overrides that make absolute each input path that no link in a sandbox can replace."""
    overrides = {}
    for key, value in input_paths(params).items():
        path = Path(os.path.normpath(value))
        if path.parts[:1] in ((), ("..",)):
            overrides[key] = os.path.normpath(home.root / path)
    return overrides


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
