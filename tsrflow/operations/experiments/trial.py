"""One trial of a sweep. A worker needs only the git remote and the DVC remote to run it."""

import json
import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import write_text
from tsrflow.core.process.progress import Log
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    RAW_STAGES,
    Lock,
    read_graph,
    scoring_stage,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.repository import Repository, experiment_ref
from tsrflow.operations.experiments.sandbox import Sandbox, dvc_settings


@dataclass(frozen=True)
class Origin:
    """Where a sweep's code and prepared data are."""

    git_url: str
    remote: str
    remote_url: str
    baseline: str
    experiment: str  # the one that holds the prepared data
    workspace: Path | None = None  # for workers on its machine

    def remotes(self) -> dict[str, Any]:
        """As DVC settings. They are read where they are needed, so that no login travels."""
        if self.workspace:
            return dvc_settings(self.workspace)["remote"]
        return {self.remote: {"url": self.remote_url}}


@dataclass(frozen=True)
class Trial:
    name: str
    model: str
    variant: str  # trials of one model and variant differ only in seed or fold
    overrides: dict[str, Any]
    built: Lock = field(default_factory=dict)  # the stages that have run alike before
    scores: str | None = None  # if its scoring is among those; git holds them, and DVC does not


def run_trial(origin: Origin, trial: Trial, folder: Path, log: Log) -> None:
    """Train and score in `folder`; push the outputs with DVC, and then the experiment with git."""
    with Sandbox.open(folder / "workspace", log) as sandbox:
        (folder / "git").mkdir(exist_ok=True)
        repository = Repository(folder / "git")
        repository.git("init", "--quiet")
        ref = experiment_ref(origin.baseline, trial.name)
        if repository.git("ls-remote", origin.git_url, ref):
            return  # a worker finished it, but died before it could say so

        start = experiment_ref(origin.baseline, origin.experiment)
        repository.git("fetch", "--quiet", "--force", origin.git_url, f"{start}:{start}")
        prepared, marker = repository.git("rev-parse", start), folder / "pulled"
        held_start, *held = marker.read_text().split() if marker.exists() else [""]
        if held_start != prepared:
            (sandbox.root / "dvc.lock").unlink(missing_ok=True)
            held = []
        sandbox.fill(repository, prepared, trial.overrides)
        sandbox.configure({"core": {"remote": origin.remote}, "remote": origin.remotes()})
        graph = with_upstream(
            read_graph(sandbox.root), [scoring_stage(sandbox.params, trial.model)]
        )
        data = stages_named(graph, *RAW_STAGES, *DATA_STAGES)
        if wanted := [stage for stage in data if stage not in held]:
            sandbox.dvc("pull", "--force", *wanted, log=log)
        replaced = sandbox.adopt(trial.built)
        if spare := [stage for stage in trial.built if stage in replaced or stage not in held]:
            with suppress(RunError):  # what the remote lacks is built again
                sandbox.dvc("pull", "--force", "--allow-missing", *spare, log=log)
        if trial.scores:
            write_text(sandbox.workspace.scores(trial.model), trial.scores)
        marker.write_text(" ".join([prepared, *held, *wanted, *spare]))

        stages = [stage for stage in graph if stage not in stages_named(graph, *RAW_STAGES)]
        sandbox.reproduce(stages, log)
        sandbox.dvc("push", *stages, log=log)
        others = {*sandbox.params.classifiers, *sandbox.params.systems} - {trial.model}
        repository.save_experiment(trial.name, origin.baseline, prepared, sandbox.results(others))
        repository.git("push", "--quiet", origin.git_url, f"{ref}:{ref}")


def read_scores(repository: Repository, origin: Origin, trial: Trial) -> dict[str, Any]:
    ref = experiment_ref(origin.baseline, trial.name)
    repository.git("fetch", "--quiet", "--no-write-fetch-head", origin.git_url, f"{ref}:{ref}")
    return json.loads(repository.read(ref, f"metrics/{trial.model}.json"))


def summarise(results: Sequence[tuple[Trial, dict[str, Any]]]) -> list[dict[str, Any]]:
    """For each model and variant: every score's values, mean and standard deviation."""
    rows = []
    for model, variant in dict.fromkeys((trial.model, trial.variant) for trial, _ in results):
        runs = [(t, scores) for t, scores in results if (t.model, t.variant) == (model, variant)]
        rows.append(
            {
                "model": model,
                "variant": variant,
                "synthetic": runs[0][1].get("synthetic"),
                "experiments": [trial.name for trial, _ in runs],
                "scores": spreads_of([scores for _, scores in runs]),
            }
        )
    return rows


def spreads_of(runs: Sequence[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    spreads = {}
    for key in runs[0]:
        values: list[Any] = [scores.get(key) for scores in runs]
        if all(isinstance(value, float) for value in values):
            spread = round(statistics.stdev(values), 5) if len(values) > 1 else None
            mean = round(statistics.mean(values), 5)
            spreads[key] = {"mean": mean, "std": spread, "values": values}
    return spreads
