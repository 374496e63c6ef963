"""One trial of a sweep. A worker needs only the git remote and the DVC remote to run it."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.process.progress import Log
from tsrflow.operations.dvc_adapter.config import Storage, read_storage
from tsrflow.operations.dvc_adapter.experiments import ExperimentRemote
from tsrflow.operations.dvc_adapter.lockfile import Lock
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    RAW_STAGES,
    scoring_stage,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.sandbox import Sandbox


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
        state_file = folder / "pulled.json"
        state = read_json(state_file) if state_file.exists() else {}
        if state.get("commit") != prepared.commit:  # the folder is new, or is of another sweep
            sandbox.lock_file.unlink(missing_ok=True)
            state = {"commit": prepared.commit, "stages": []}
        sandbox.fill(repository, prepared.commit, trial.overrides, origin.storage())
        graph = with_upstream(sandbox.dvc.graph(), [scoring_stage(sandbox.params, trial.model)])
        data_stages = stages_named(graph, *RAW_STAGES, *DATA_STAGES)
        state["stages"] += _pull_inputs(sandbox, trial, data_stages, state["stages"], log)
        write_json(state_file, state)
        sandbox.write_inputs(trial.files)

        stages = [stage for stage in graph if stage not in stages_named(graph, *RAW_STAGES)]
        sandbox.reproduce(stages, log)
        sandbox.dvc.push(stages, log=log)
        other_models = {*sandbox.params.classifiers, *sandbox.params.systems} - {trial.model}
        results = sandbox.result_files(without=other_models)
        remote.save(trial.name, repository.changed_tree(prepared.tree, results))


def _pull_inputs(
    sandbox: Sandbox, trial: Trial, data_stages: list[str], pulled: list[str], log: Log
) -> list[str]:
    """Pull the data and the reused stages that the sandbox lacks, and return those stages."""
    data = [stage for stage in data_stages if stage not in pulled]
    if data:
        sandbox.dvc.pull(data, log=log)
    replaced = sandbox.adopt(trial.reused)
    reused = [stage for stage in trial.reused if stage in replaced or stage not in pulled]
    if reused:
        with suppress(RunError):  # what the remote lacks is built again
            sandbox.dvc.pull(reused, log=log, allow_missing=True)
    return data + reused
