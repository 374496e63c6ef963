"""Plan the trials of a sweep, and publish the data that they start from."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import ClassifierParams
from tsrflow.core.process.progress import Log
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    scoring_stage,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository, experiment_ref
from tsrflow.operations.experiments.sandbox import dvc_settings
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.experiments.stage_reuse import (
    Experiment,
    sweep_experiments,
    wanted_inputs,
)
from tsrflow.operations.experiments.trial import Origin, Trial

_RAW_KEYS = ("profile", "datasets", "demo")


def plan_trials(
    session: Session,
    name: str,
    models: Sequence[str],
    grid: Sequence[Mapping[str, Any]],
    seeds: Sequence[int] = (),
    folds: bool = False,
) -> list[Trial]:
    """Models x grid points x seeds x folds, each checked before any of them runs.

    A key such as `train.epochs` is taken to be within the block of the model's classifier.
    """
    params, content = session.sandbox.params, (session.sandbox.root / "params.yaml").read_bytes()
    by_fold = [{"select.fold": fold} for fold in range(params.split.folds)] if folds else [{}]
    trials: list[Trial] = []
    for model, point, seed, fold in itertools.product(models, grid, seeds or (None,), by_fold):
        scoring_stage(params, model)
        classifier, overrides = classifier_of(params, model), {}
        for key, value in {**point, **fold}.items():
            section = key.partition(".")[0]
            if section in _RAW_KEYS:
                raise InputError(f"'{key}' changes the raw data, which all trials must share.")
            is_own = section in ClassifierParams.model_fields
            overrides[f"classifiers.{classifier}.{key}" if is_own else key] = value
        changed = parse_params(apply_overrides(content, overrides))
        if seed is not None:
            overrides |= seed_overrides(changed, model, seed)
            parse_params(apply_overrides(content, overrides))
        variant = ", ".join(f"{key}={json.dumps(value)}" for key, value in point.items())
        trials.append(Trial(f"{name}-{len(trials) + 1}", model, variant, overrides))
    return trials


def publish_data(
    session: Session, name: str, git_remote: str | None, log: Log, is_local: bool = True
) -> Origin:
    """Push the prepared sandbox as an experiment. With no `git_remote`, the workspace is it."""
    session.require_remote()
    session.save(experiment := f"{name}-data")
    session.sandbox.dvc("push", log=log)
    url = str(session.home.root)
    if git_remote:
        repository, ref = (
            Repository(session.home.root),
            experiment_ref(session.baseline, experiment),
        )
        try:
            url = repository.git("remote", "get-url", git_remote)
        except RunError:
            url = git_remote
        if (session.home.root / url).exists():  # workers run in other folders
            url = str((session.home.root / url).resolve())
        repository.git("push", "--quiet", url, f"{ref}:{ref}")
    remote = session.settings["core"]["remote"]
    remote_url = str(session.settings["remote"][remote]["url"])
    workspace = session.home.root if is_local else None
    return Origin(url, remote, remote_url, session.baseline, experiment, workspace)


def with_built(session: Session, origin: Origin, trials: Sequence[Trial]) -> list[Trial]:
    """Give each trial the stages that the user, or an earlier trial of its model, has run alike."""
    repository, sandbox = Repository(session.home.root), session.sandbox
    prepared = Experiment(repository, experiment_ref(origin.baseline, origin.experiment))
    content, earlier = (sandbox.root / "params.yaml").read_bytes(), sweep_experiments(repository)
    planned = []
    for trial in trials:
        params = parse_params(apply_overrides(content, trial.overrides))
        graph = with_upstream(session.graph, [scoring := scoring_stage(params, trial.model)])
        wanted = wanted_inputs(params, prepared.lock, graph)
        runs = [prepared, *(run for run in earlier if run.scores(trial.model))]
        found = {}
        for stage in sorted(wanted.keys() - stages_named(graph, *DATA_STAGES)):
            chain = {s: wanted[s] for s in with_upstream(graph, [stage]) if s in wanted}
            if run := next((run for run in runs if run.ran_with(chain)), None):
                found[stage] = run
        built = {stage: run.lock[stage] for stage, run in found.items()}
        scores = found[scoring].scores(trial.model) if scoring in found else None
        planned.append(replace(trial, built=built, scores=scores))
    return planned


def fetch_outputs(root: Path, origin: Origin, trials: Sequence[Trial]) -> None:
    """Bring the trials' outputs into the workspace's cache, which `dvc exp apply` needs."""
    from dvc.repo import Repo

    refs = [experiment_ref(origin.baseline, trial.name) for trial in trials]
    commits = [Repository(root).git("rev-parse", ref) for ref in refs]
    if commits:
        with Repo(str(root), _wait_for_lock=True) as repo:
            # Said outright: within a commit, DVC resolves a relative remote path wrongly.
            config = {"remote": dvc_settings(root)["remote"]}
            repo.fetch(revs=commits, workspace=False, config=config)
