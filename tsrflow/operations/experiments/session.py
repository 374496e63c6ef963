"""One run on a snapshot of the user's workspace, which it leaves as it was but for the ledger."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.params.load import load_params, parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import Log
from tsrflow.core.workspace import CORRECTIONS, Workspace
from tsrflow.operations.dvc_adapter.config import Storage, read_storage
from tsrflow.operations.dvc_adapter.experiments import Experiment, save_experiment
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, read_lock
from tsrflow.operations.experiments.graph import Graph
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.sandbox import Sandbox
from tsrflow.operations.experiments.stage_reuse import stages_to_adopt
from tsrflow.operations.git import Repository
from tsrflow.operations.retention import add_to_journal, nightly_experiments
from tsrflow.operations.stage_code import network_files

# A snapshot takes these even if git does not track them yet.
_ALWAYS_IN_SNAPSHOT = ("tsrflow", "flows", CORRECTIONS, LOCK_FILE)


@dataclass(frozen=True)
class Session:
    """A sandbox that holds a snapshot of the user's workspace.

    Attributes:
        home: The user's workspace.
        sandbox: The private copy in which stages run.
        graph: The stages of the snapshot, with the overrides applied.
        baseline: The user's current commit, on which experiments are based.
        snapshot: The git tree of the user's files when the session began.
        storage: The user's DVC cache and remotes, which the sandbox shares.
    """

    home: Workspace
    sandbox: Sandbox
    graph: Graph
    baseline: str
    snapshot: str
    storage: Storage

    @property
    def repository(self) -> Repository:
        return Repository(self.home.root)

    def result_tree(self, without: Iterable[str] = ()) -> str:
        """Return the snapshot with the sandbox's results, but without some models' scores."""
        return self.repository.changed_tree(self.snapshot, self.sandbox.result_files(without))

    def save(self, name: str, tree: str) -> Experiment:
        """Save a tree from `result_tree` as a DVC experiment in the user's repository."""
        return save_experiment(self.repository, name, self.baseline, tree)

    def save_nightly(self, without: Iterable[str]) -> Experiment:
        """Save the night's experiment. If nothing has changed, return the last night's instead."""
        tree = self.result_tree(without)
        earlier = nightly_experiments(self.repository)
        if earlier and earlier[-1].baseline == self.baseline and earlier[-1].tree == tree:
            return earlier[-1]
        return self.save(new_name("retrain"), tree)

    def require_remote(self) -> str:
        """Return the name of the default DVC remote, or raise `InputError` if there is none."""
        if not self.storage.default_remote:
            raise InputError(
                f"{self.home.root / '.dvc' / 'config'} names no default remote. "
                "Add one with `dvc remote add -d storage FOLDER`."
            )
        return self.storage.default_remote


def new_name(kind: str) -> str:
    """Return a name for an experiment, such as retrain-20270105-020312-9f3a."""
    return f"{kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@contextmanager
def open_session(root: Path, overrides: Mapping[str, Any], log: Log) -> Iterator[Session]:
    """Wait for the workspace's sandbox, and fill it with the user's files as they are now.

    Args:
        root: The user's workspace.
        overrides: Changes to params.yaml for this run, by dotted key.
        log: Receives a line if the session has to wait for another run.
    """
    home = Workspace(root.resolve())
    repository = Repository(home.root)
    params_file = home.root / "params.yaml"
    load_params(params_file)  # so that a fault in the file is not blamed on an override
    params = parse_params(apply_overrides(params_file.read_bytes(), overrides))
    # There is one sandbox per profile, so that trying the demo does not outdate the real models.
    with Sandbox.open(home.private("workspaces", params.profile), log) as sandbox:
        baseline = repository.head()
        snapshot = with_user_code(repository, repository.snapshot(_ALWAYS_IN_SNAPSHOT), params)
        storage = read_storage(home.root)
        add_to_journal(home, sandbox.lock_file)  # in case the last run was killed
        lock_before = _content(sandbox.lock_file)
        sandbox.fill(repository, snapshot, overrides, storage)
        sandbox.link_inputs(home)
        graph = sandbox.dvc.graph()

        # Start from what the user has built. What the cache lacks is simply built again.
        users_lock = read_lock(home.root / LOCK_FILE)
        sandbox_lock = sandbox.read_lock()
        sandbox.adopt(
            stages_to_adopt(sandbox.workspace, sandbox.params, graph, sandbox_lock, users_lock)
        )
        if _content(sandbox.lock_file) not in (None, lock_before):
            sandbox.dvc.checkout()
        try:
            yield Session(home, sandbox, graph, baseline, snapshot, storage)
        finally:
            add_to_journal(home, sandbox.lock_file)


def with_user_code(repository: Repository, tree: str, params: Params) -> str:
    """Add to a tree the files of the user's own networks that git does not track yet."""
    untracked = set(network_files(repository.root, params)) - set(repository.paths(tree))
    return repository.changed_tree(tree, {name: repository.root / name for name in untracked})


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None
