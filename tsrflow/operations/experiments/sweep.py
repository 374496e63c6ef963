"""Plan the trials of a sweep, publish the data that they start from, and collect their scores."""

import itertools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import ClassifierParams, Params
from tsrflow.core.process.progress import Log
from tsrflow.models.parents import PARENT_FILES, external_parent
from tsrflow.operations.dvc_adapter.experiments import (
    Experiment,
    find_experiment,
    list_experiments,
    pull_experiments,
    push_experiment,
)
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    scoring_stage,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.sandbox import outside_paths
from tsrflow.operations.experiments.scores import read_scores, scores_file, spreads_of
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.session import Session, with_user_code
from tsrflow.operations.experiments.stage_reuse import expected_inputs, ran_with
from tsrflow.operations.experiments.trial import Origin, Trial
from tsrflow.operations.git import Repository
from tsrflow.operations.linking import input_paths
from tsrflow.operations.validation import check_references

# These sections of params.yaml choose the raw data, which all trials share.
_RAW_DATA_SECTIONS = ("profile", "datasets", "drawings", "demo")


def sweep_experiments(repository: Repository) -> list[Experiment]:
    """Return the experiments of all earlier sweeps, newest first."""
    return list_experiments(repository, "sweep-*")


def plan_trials(
    session: Session,
    name: str,
    models: Sequence[str],
    grid: Sequence[Mapping[str, Any]],
    seeds: Sequence[int] = (),
    folds: bool = False,
) -> list[Trial]:
    """Return one trial per model, grid point, seed and fold. All are checked before any runs.

    Args:
        session: The session whose parameters the trials change.
        name: The sweep's name. The trials are NAME-1, NAME-2 and so on.
        models: Classifiers and systems.
        grid: The overrides of each point. A key of a classifier's block, such as `train.epochs`,
            applies to the model's classifier.
        seeds: The seeds to repeat each point with. Without any, params.yaml decides.
        folds: Whether to repeat each point on every fold.
    """
    params = session.sandbox.params
    by_fold = [{"select.fold": fold} for fold in range(params.split.folds)] if folds else [{}]
    by_seed: list[int | None] = [*seeds] or [None]
    trials: list[Trial] = []
    for model, point, seed, fold in itertools.product(models, grid, by_seed, by_fold):
        scoring_stage(params, model)  # refuses an unknown model
        classifier = classifier_of(params, model)
        overrides = {_full_key(key, classifier): value for key, value in {**point, **fold}.items()}
        if seed is not None:
            overrides |= seed_overrides(_params_with(session, overrides), model, seed)
        trial_params = _params_with(session, overrides)
        check_references(session.home.root, trial_params)
        overrides |= outside_paths(trial_params, session.home)
        variant = ", ".join(f"{key}={json.dumps(value)}" for key, value in point.items())
        trials.append(Trial(f"{name}-{len(trials) + 1}", model, variant, overrides))
    return trials


def publish_data(
    session: Session,
    name: str,
    trials: Sequence[Trial],
    log: Log,
    *,
    git_remote: str | None = None,
    is_local: bool = True,
) -> Origin:
    """Save and push the sandbox as the experiment NAME-data, from which the trials start.

    Args:
        session: A session in which the data has been prepared.
        name: The sweep's name.
        trials: The trials. The experiment holds the files of any user's network that they name.
        log: Receives DVC's output.
        git_remote: The name or address of a git remote that the workers can reach. By default
            they use the workspace's own repository.
        is_local: Whether the workers are on this machine.
    """
    remote = session.require_remote()
    tree = session.result_tree()
    for trial in trials:
        tree = with_user_code(session.repository, tree, _params_with(session, trial.overrides))
    experiment = session.save(f"{name}-data", tree)
    session.sandbox.dvc.push(log)
    git_url = str(session.home.root)
    if git_remote:
        git_url = _remote_url(session.repository, git_remote)
        push_experiment(experiment, git_url)
    return Origin(
        git_url=git_url,
        remote=remote,
        remote_url=str(session.storage.remotes[remote]["url"]),
        baseline=session.baseline,
        experiment=experiment.name,
        workspace=session.home.root if is_local else None,
    )


def with_inputs(session: Session, origin: Origin, trials: Sequence[Trial]) -> list[Trial]:
    """Give each trial its parent models, and the stages that it can take from other runs.

    Those runs are the sandbox's, and earlier trials of the same model.
    """
    prepared = find_experiment(session.repository, origin.experiment, origin.baseline)
    earlier = sweep_experiments(session.repository)
    completed = []
    for trial in trials:
        params = _params_with(session, trial.overrides)
        scoring = scoring_stage(params, trial.model)
        runs = [prepared, *(run for run in earlier if scores_file(run, trial.model))]
        sources = _find_reusable_stages(session, params, scoring, runs)
        files = _parent_files(session.home.root, params)
        scores = scores_file(sources[scoring], trial.model) if scoring in sources else None
        if scores:  # git holds the scores, so DVC cannot pull them with the stage
            path = session.home.scores(trial.model).relative_to(session.home.root)
            files[path.as_posix()] = scores
        reused = {stage: run.lock[stage] for stage, run in sources.items()}
        completed.append(replace(trial, reused=reused, files=files))
    return completed


def collect_results(
    session: Session, origin: Origin, trials: Sequence[Trial]
) -> list[dict[str, Any]]:
    """Pull finished trials into the user's workspace, so that `dvc exp apply` works on them.

    Returns:
        One row per model and variant, with its experiments and the spread of each score.
    """
    if trials:
        names = [trial.name for trial in trials]
        pull_experiments(session.repository, origin.git_url, names, origin.baseline)
    groups: dict[tuple[str, str], list[str]] = {}
    for trial in trials:
        groups.setdefault((trial.model, trial.variant), []).append(trial.name)
    rows = []
    for (model, variant), names in groups.items():
        experiments = [find_experiment(session.repository, name, origin.baseline) for name in names]
        runs = [read_scores(experiment, model) for experiment in experiments]
        rows.append(
            {
                "model": model,
                "variant": variant,
                "synthetic": runs[0].get("synthetic"),
                "experiments": names,
                "scores": spreads_of(runs),
            }
        )
    return rows


def _params_with(session: Session, overrides: Mapping[str, Any]) -> Params:
    return parse_params(apply_overrides(session.sandbox.params_file.read_bytes(), overrides))


def _full_key(key: str, classifier: str) -> str:
    section = key.partition(".")[0]
    if section in _RAW_DATA_SECTIONS:
        raise InputError(
            f"'{key}' changes the raw data, which all trials must share. "
            "Give it with --set, and not as an axis of the grid."
        )
    return f"classifiers.{classifier}.{key}" if section in ClassifierParams.model_fields else key


def _remote_url(repository: Repository, git_remote: str) -> str:
    try:
        url = repository.git("remote", "get-url", git_remote)
    except RunError:  # it is not the name of a remote, so it is an address
        url = git_remote
    folder = repository.root / url
    return str(folder.resolve()) if folder.exists() else url  # workers run in other folders


def _find_reusable_stages(
    session: Session, params: Params, target: str, runs: Sequence[Experiment]
) -> dict[str, Experiment]:
    """For each stage of a model, find the first run in which it and all its upstream match.

    The first of `runs` is the prepared data, which the others must have read too.
    """
    graph = with_upstream(session.graph, [target])
    expected = expected_inputs(session.home, params, runs[0].lock, graph)
    sources = {}
    for stage in sorted(expected.keys() - stages_named(graph, *DATA_STAGES)):
        chain = {one: expected[one] for one in with_upstream(graph, [stage]) if one in expected}
        for run in runs:
            if ran_with(run.lock, chain):
                sources[stage] = run
                break
    return sources


def _parent_files(root: Path, params: Params) -> dict[str, bytes]:
    """Read the parent models that `start_from` names by a path within the workspace."""
    paths = input_paths(params)
    files = {}
    for section, name, model in params.models():
        is_path = f"{section}.{name}.start_from" in paths
        if is_path and not model.skip and not Path(model.start_from).is_absolute():
            folder = external_parent(root, params, section, name)
            for path in (folder / file for file in PARENT_FILES):
                files[os.path.relpath(path, root)] = path.read_bytes()
    return files
