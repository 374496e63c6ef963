"""One run over a snapshot of the user's workspace, which it leaves as it was."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import load_params, parse_params
from tsrflow.core.process.progress import Log
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.graph import Graph, read_graph, sound_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.sandbox import Sandbox, dvc_settings
from tsrflow.operations.experiments.stage_reuse import fresher_stages
from tsrflow.operations.retention import nightly_experiments, note_stored


@dataclass(frozen=True)
class Session:
    home: Workspace  # the user's
    sandbox: Sandbox
    graph: Graph
    baseline: str
    tree: str
    settings: dict[str, Any]

    def save(self, name: str, without: Iterable[str] = ()) -> str:
        """Save the sandbox as a DVC experiment in the user's repository; return its commit."""
        changes = self.sandbox.results(without)
        return Repository(self.home.root).save_experiment(name, self.baseline, self.tree, changes)

    def save_nightly(self, without: Iterable[str]) -> tuple[str, str]:
        """Its name and commit. A night that has changed nothing gives the last one's again."""
        repository = Repository(self.home.root)
        tree = repository.changed_tree(self.tree, self.sandbox.results(without))
        for name, ref in list(nightly_experiments(repository).items())[-1:]:
            commit, *facts = repository.git("rev-parse", ref, f"{ref}^", f"{ref}^{{tree}}").split()
            if facts == [self.baseline, tree]:
                return name, commit
        return (name := new_name("retrain")), self.save(name, without)

    def require_remote(self) -> None:
        if "remote" not in self.settings["core"]:
            raise InputError(
                f"{self.home.root / '.dvc' / 'config'} names no default remote. "
                "Add one with `dvc remote add -d storage FOLDER`."
            )


def new_name(kind: str) -> str:
    return f"{kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@contextmanager
def open_session(root: Path, overrides: Mapping[str, Any], log: Log) -> Iterator[Session]:
    home, repository = Workspace(root.resolve()), Repository(root.resolve())
    path = home.root / "params.yaml"
    load_params(path)
    profile = parse_params(apply_overrides(path.read_bytes(), overrides)).profile
    # One sandbox a profile, so that trying the demo does not outdate the real models.
    with Sandbox.open(home.private("workspaces", profile), log) as sandbox:
        baseline, tree, settings = repository.head(), repository.snapshot(), dvc_settings(home.root)
        lock = sandbox.root / "dvc.lock"
        note_stored(home, lock)  # by a run that was killed
        before = lock.read_bytes() if lock.exists() else None
        sandbox.fill(repository, tree, overrides)
        sandbox.configure(settings)
        sandbox.link_sources(home.root)
        sandbox.share_history(home)
        graph = read_graph(sandbox.root)
        # Start from what the user has built. What the cache lacks is simply built again.
        theirs = sound_lock(home.root / "dvc.lock")
        if fresher := fresher_stages(sandbox.params, graph, sandbox.stages(), theirs):
            sandbox.adopt(fresher)
        if lock.exists() and lock.read_bytes() != before:
            with suppress(RunError):
                sandbox.dvc("checkout", "--force", "--allow-missing", log=lambda _: None)
        try:
            yield Session(home, sandbox, graph, baseline, tree, settings)
        finally:
            note_stored(home, lock)
