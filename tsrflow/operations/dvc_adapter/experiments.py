"""Save, list, share and remove DVC experiments.

An experiment is a commit under refs/exps/, as DVC documents. `dvc exp` pushes, pulls and removes
them. Each function that uses git instead says why.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tsrflow.core.errors import RunError
from tsrflow.operations.dvc_adapter.commands import Dvc
from tsrflow.operations.dvc_adapter.config import read_storage
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, Lock, parse_lock
from tsrflow.operations.git import Repository


@dataclass(frozen=True)
class Experiment:
    """A saved experiment: a commit whose parent is its baseline."""

    repository: Repository
    ref: str
    commit: str
    tree: str
    baseline: str

    @property
    def name(self) -> str:
        return self.ref.rpartition("/")[2]

    @cached_property
    def lock(self) -> Lock:
        """The stages that the experiment ran."""
        return parse_lock(self.read(LOCK_FILE) or b"")

    def read(self, path: str) -> bytes | None:
        """Return the content of a file in the experiment, or None if it has no such file."""
        return self.repository.read(self.commit, path) if path in self._paths else None

    @cached_property
    def _paths(self) -> set[str]:
        return set(self.repository.paths(self.commit))


def list_experiments(repository: Repository, pattern: str = "*") -> list[Experiment]:
    """Return the experiments whose names match a glob pattern, newest first.

    `dvc exp list` gives neither their dates nor their references.
    """
    listing = repository.git(
        "for-each-ref",
        "--sort=-creatordate",
        "--format=%(refname) %(objectname) %(tree) %(parent)",
        f"refs/exps/*/*/{pattern}",
    )
    return [Experiment(repository, *line.split(" ", 3)) for line in listing.splitlines()]


def find_experiment(repository: Repository, name: str, baseline: str) -> Experiment:
    """Return the experiment with this name on the commit `baseline`."""
    for experiment in list_experiments(repository, name):
        if experiment.baseline == baseline:
            return experiment
    raise RunError(f"{repository.root} has no experiment {name} on the commit {baseline[:7]}.")


def save_experiment(repository: Repository, name: str, baseline: str, tree: str) -> Experiment:
    """Save a git tree, with its dvc.lock, as an experiment on the commit `baseline`.

    This writes the commit and the reference that `dvc exp save` would. That command does not serve
    an unattended run, for three reasons:

    - It records its targets as up to date without running them, including stages that failed.
    - It stashes and resets the workspace, so a kill can lose dvc.lock, and with it every model.
    - It commits .dvc/tmp/repro.dat, a pickle that holds any DVC Studio token of the user's.
    """
    commit = repository.commit_tree(tree, parent=baseline, message=name)
    ref = _reference(baseline, name)
    repository.git("update-ref", ref, commit)
    return Experiment(repository, ref, commit, tree, baseline)


def remove_experiments(repository: Repository, experiments: Sequence[Experiment]) -> None:
    """Remove the commits of experiments from a workspace. Their outputs stay in the cache."""
    if experiments:
        Dvc(repository.root).run("exp", "remove", *(one.name for one in experiments))


def push_experiment(experiment: Experiment, url: str) -> None:
    """Push an experiment's commit from a workspace to the git repository at `url`.

    Push its outputs with `Dvc.push` beforehand. `dvc exp push` would send them after the commit,
    so a kill could leave an experiment whose outputs are in no remote.
    """
    Dvc(experiment.repository.root).run("exp", "push", "--no-cache", url, experiment.name)


def pull_experiments(repository: Repository, url: str, names: Sequence[str], baseline: str) -> None:
    """Bring experiments from `url` into a workspace, and their outputs into its cache."""
    from dvc.repo import Repo

    if url != str(repository.root):
        Dvc(repository.root).run("exp", "pull", "--no-cache", url, *names)
    # DVC resolves a remote's relative path wrongly when it reads it from a commit, so that
    # `dvc exp pull` finds no outputs in the default remote. Only this call takes the right path.
    config = {"remote": read_storage(repository.root).remotes}
    commits = [find_experiment(repository, name, baseline).commit for name in names]
    with Repo(str(repository.root), _wait_for_lock=True) as repo:
        repo.fetch(revs=commits, workspace=False, config=config)


@dataclass(frozen=True)
class ExperimentRemote:
    """The experiments on one baseline in the git repository at `url`, as a worker reaches them.

    A worker has only a git repository without files, in which `dvc exp` does not run.
    """

    repository: Repository
    url: str
    baseline: str

    def has(self, name: str) -> bool:
        """Return whether the remote has an experiment of this name."""
        return bool(self.repository.git("ls-remote", self.url, _reference(self.baseline, name)))

    def fetch(self, name: str) -> Experiment:
        """Fetch an experiment's commit, without its outputs."""
        ref = _reference(self.baseline, name)
        self.repository.git("fetch", "--quiet", "--update-shallow", self.url, f"+{ref}:{ref}")
        return find_experiment(self.repository, name, self.baseline)

    def save(self, name: str, tree: str) -> None:
        """Save a git tree as an experiment in the remote."""
        ref = save_experiment(self.repository, name, self.baseline, tree).ref
        self.repository.git("push", "--quiet", self.url, f"{ref}:{ref}")


def _reference(baseline: str, name: str) -> str:
    return f"refs/exps/{baseline[:2]}/{baseline[2:]}/{name}"
