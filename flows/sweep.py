"""Train every combination of models, parameters and seeds on Dask: `python -m flows.sweep`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
import typer
from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State

from flows.artifacts import publish
from flows.cluster import dask_runner
from flows.command import OverridesOption, ProfileOption, SchedulerOption, result_of, run_command
from flows.stages import run_stages, session_for
from flows.states import STOPPED, is_worth_retrying, log, stops_on_bad_input
from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.ownership import Author, Manifest
from tsrflow.core.io.storage import json_text, read_json
from tsrflow.core.params.schema import Profile
from tsrflow.operations.experiments.graph import stages_named
from tsrflow.operations.experiments.overrides import parse_grid
from tsrflow.operations.experiments.session import new_name
from tsrflow.operations.experiments.sweep import (
    collect_results,
    plan_trials,
    publish_data,
    with_inputs,
)
from tsrflow.operations.experiments.trial import Origin, Trial, run_trial
from tsrflow.report.markdown import table

# Workers cannot import this module, whatever its name is here, so its task is sent by value.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


@task(name="trial", task_run_name="{trial.name}", cache_policy=NO_CACHE, retry_delay_seconds=5)
def trial_task(origin: Origin, trial: Trial) -> State:
    """Run one trial on a Dask worker."""
    from distributed import get_worker

    # It lies within the worker's own folder, which Dask removes when the worker has gone.
    folder = Path(get_worker().local_directory) / "tsrflow"
    try:
        run_trial(origin, trial, folder, get_run_logger().info)
    except InputError as error:
        return Failed(name=STOPPED, message=str(error))
    return Completed()


@flow(name="sweep")
@stops_on_bad_input
def sweep(
    models: list[str],
    grid: list[str] | None = None,
    seeds: list[int] | None = None,
    folds: bool = False,
    profile: Profile | None = None,
    overrides: list[str] | None = None,
    scheduler: str | None = None,
    git_remote: str | None = None,
) -> State:
    """Train every combination, each as a DVC experiment, and give each score's mean and spread.

    Args:
        models: Classifiers and systems.
        grid: The axes of the grid, such as train.learning_rate=0.001,0.003.
        seeds: The training seeds to repeat each combination with.
        folds: Whether to repeat each combination on every grouped fold.
        profile: Leave it empty for the profile in params.yaml.
        overrides: Changes to params.yaml for all trials.
        scheduler: A Dask scheduler's address. Leave it empty for a cluster on this machine.
        git_remote: A git remote that the workers can reach. Leave it empty for this repository.
    """
    name = new_name("sweep")
    with session_for(profile, overrides) as session:
        trials = plan_trials(session, name, models, parse_grid(grid or []), seeds or [], folds)
        progress = run_stages(session, stages_named(session.graph, "audit"))
        if progress.failed:
            return progress.final_state()
        is_local = not scheduler
        origin = publish_data(session, name, trials, log, git_remote=git_remote, is_local=is_local)
        trials = with_inputs(session, origin, trials)

    # The sandbox is free again, so a nightly run need not wait for the trials.
    settings = session.sandbox.params.retrain
    retried = trial_task.with_options(
        retries=settings.retries, retry_condition_fn=is_worth_retrying
    )
    finished = []
    with dask_runner(scheduler, workers=min(settings.parallel, len(trials))) as runner:
        futures = [runner.submit(retried, {"origin": origin, "trial": trial}) for trial in trials]
        for trial, future in zip(trials, futures, strict=True):
            future.wait()
            if future.state.is_completed():
                finished.append(trial)
            else:
                progress.add_failure(trial.name, future.state)

    results = collect_results(session, origin, finished)
    publish("sweep-results", session, _table(results))
    if progress.failed:
        return progress.final_state()
    summary = {"sweep": name, "commit": origin.baseline, "results": results}
    return Completed(message=counted(len(trials), "trial"), data=summary)


def _table(results: list[dict[str, Any]]) -> str:
    rows = []
    for result in results:
        label = result["model"], result["variant"] or None
        for key, score in result["scores"].items():
            rows.append((*label, key, score["mean"], score["std"], len(score["values"])))
    return table(("model", "variant", "score", "mean", "std", "runs"), rows)


def _recognise_summary(path: Path) -> Author:
    """Recognise the results of an earlier release, which no manifest lists."""
    return Author.UNVERIFIED if {"sweep", "results"} <= read_json(path).keys() else Author.USER


def main(
    models: Annotated[
        list[str],
        typer.Option("--model", "-m", help="A classifier or system to train. Can be repeated."),
    ],
    grid: Annotated[
        list[str] | None, typer.Option(help="An axis of the grid, as key=a,b,c. Can be repeated.")
    ] = None,
    seeds: Annotated[
        list[int] | None, typer.Option("--seed", help="A training seed. Can be repeated.")
    ] = None,
    folds: Annotated[bool, typer.Option("--folds", help="Cross-validate by group.")] = False,
    profile: ProfileOption = None,
    overrides: OverridesOption = None,
    scheduler: SchedulerOption = None,
    git_remote: Annotated[
        str | None, typer.Option(help="A git remote that the workers can reach.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A JSON file to write the results to.")] = None,
) -> None:
    """Run a sweep now, and print each score's mean and standard deviation."""
    if out:
        manifest = Manifest(out.parent, _recognise_summary)
        manifest.require_replaceable(out, advice="Give --out another name.")
    state = sweep(
        models=models,
        grid=grid,
        seeds=seeds,
        folds=folds,
        profile=profile,
        overrides=overrides,
        scheduler=scheduler,
        git_remote=git_remote,
        return_state=True,
    )
    summary = result_of(state)
    print(_table(summary["results"]))
    if out:
        with manifest.atomic_file(out) as scratch:
            scratch.write_text(json_text({**summary, "overrides": overrides or []}), "utf-8")


if __name__ == "__main__":
    run_command(main)
