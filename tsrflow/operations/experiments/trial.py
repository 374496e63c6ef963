"""One trial of a sweep. A worker needs only the git remote and the DVC remote to run it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tsrflow.core.process.progress import Log
from tsrflow.operations.dvc_adapter.config import Storage, read_storage
from tsrflow.operations.dvc_adapter.experiments import ExperimentRemote
from tsrflow.operations.dvc_adapter.lockfile import Lock
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    RAW_STAGES,
    Graph,
    scoring_stage,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.sandbox import Sandbox
from tsrflow.operations.git import Repository


@dataclass(frozen=True)
class Origin:
    """Where a worker finds a sweep's code and prepared data.

    Attributes:
        git_url: The git repository that holds `experiment`, and that receives the trials.
        remote: The name of the DVC remote.
        remote_url: The address of the DVC remote.
        baseline: The commit on which all experiments of the sweep are based.
        experiment: The name of the experiment that holds the prepared data.
        workspace: The user's workspace, if the workers are on its machine.
    """

    git_url: str
    remote: str
    remote_url: str
    baseline: str
    experiment: str
    workspace: Path | None = None

    def storage(self) -> Storage:
        """Return a worker's DVC settings. They are read on the worker, so no login is sent."""
        if self.workspace:
            return Storage(self.remote, read_storage(self.workspace).remotes)
        return Storage(self.remote, {self.remote: {"url": self.remote_url}})


@dataclass(frozen=True)
class Trial:
    """One model with one set of overrides.

    Attributes:
        name: The name of its experiment.
        model: The classifier or system to train and score.
        variant: The point of the grid. Trials of one model and variant differ only in seed or fold.
        overrides: Changes to params.yaml, by dotted key.
        reused: The stages that another run has already run with the same inputs.
        files: Files that the trial needs and that neither remote holds, by their paths in the
            workspace: the parent models, and the scores if the scoring stage is reused.
    """

    name: str
    model: str
    variant: str
    overrides: dict[str, Any]
    reused: Lock = field(default_factory=dict, repr=False)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)


def run_trial(origin: Origin, trial: Trial, folder: Path, log: Log) -> None:
    """Train and score in `folder`, push the outputs, and then push the trial's experiment.

    A worker gives the same folder to all its trials, so that they share what they have in common.
    """
    with Sandbox.open(folder / "workspace", log) as sandbox:
        repository = Repository(folder / "git")
        repository.root.mkdir(exist_ok=True)
        repository.git("init", "--quiet")
        remote = ExperimentRemote(repository, origin.git_url, origin.baseline)
        if remote.has(trial.name):
            return  # a worker finished it, but died before it could say so

        prepared = remote.fetch(origin.experiment)
        # The marker names the commit whose data the sandbox holds.
        marker = folder / "prepared-commit"
        has_data = marker.exists() and marker.read_text() == prepared.commit
        if not has_data:
            sandbox.lock_file.unlink(missing_ok=True)
        sandbox.fill(repository, prepared.commit, trial.overrides, origin.storage())
        if not has_data:
            sandbox.dvc.pull(log, up_to="audit")
            marker.write_text(prepared.commit)
        sandbox.adopt(trial.reused)
        if trial.reused:  # what the remote lacks is built again
            sandbox.dvc.pull_available(list(trial.reused), log)
        sandbox.write_inputs(trial.files)

        scoring = scoring_stage(sandbox.params, trial.model)
        graph = with_upstream(sandbox.dvc.graph(), [scoring])
        sandbox.reproduce(_targets(graph), log)
        sandbox.dvc.push(log, up_to=scoring)
        other_models = {*sandbox.params.classifiers, *sandbox.params.systems} - {trial.model}
        results = sandbox.result_files(without=other_models)
        remote.save(trial.name, repository.changed_tree(prepared.tree, results))


def _targets(graph: Graph) -> list[str]:
    """Return what a worker runs, in order: every stage of `graph` that needs no raw files.

    The data stages are given as groups, such as `split`, because DVC is slow with many targets.
    """
    first = stages_named(graph, "link", "fingerprint")
    others = set(first + stages_named(graph, *RAW_STAGES, *DATA_STAGES))
    return [*first, *DATA_STAGES, *(stage for stage in graph if stage not in others)]
