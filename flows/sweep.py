"""Models x parameters x seeds or folds, on Dask: `python -m flows.sweep`."""

import sys
from pathlib import Path
from typing import Annotated

import cloudpickle
import typer
from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, Failed, State

from flows.artifacts import publish
from flows.cluster import dask_runner
from flows.command import Overrides, ProfileOption, finish, run_command
from flows.stages import STOPPED, log, may_pass, run_stages, session_for, stops_on_bad_input
from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.storage import write_json
from tsrflow.core.params.schema import Profile
from tsrflow.operations.experiments.graph import stages_named
from tsrflow.operations.experiments.overrides import parse_grid
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.session import new_name
from tsrflow.operations.experiments.sweep import (
    fetch_outputs,
    plan_trials,
    publish_data,
    with_built,
)
from tsrflow.operations.experiments.trial import Origin, Trial, read_scores, run_trial, summarise
from tsrflow.report.markdown import table

cloudpickle.register_pickle_by_value(sys.modules[__name__])


@task(name="trial", task_run_name="{trial.name}", cache_policy=NO_CACHE, retry_delay_seconds=5)
def trial_task(origin: Origin, trial: Trial) -> State:
    from distributed import get_worker

    # Within the worker's own folder, which Dask clears away when the worker has gone.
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
        grid: Axes, as train.learning_rate=0.001,0.003.
        seeds: Training seeds to repeat each combination with.
        folds: Repeat each combination on every grouped fold.
        profile: Empty for the one in params.yaml.
        overrides: Changes to params.yaml for all trials.
        scheduler: A Dask scheduler's address. Empty for a cluster on this machine.
        git_remote: A git remote that the workers can reach. Empty for this repository's path.
    """
    name = new_name("sweep")
    with session_for(profile, overrides) as session:
        trials = plan_trials(session, name, models, parse_grid(grid or []), seeds or [], folds)
        outcome = run_stages(session, stages_named(session.graph, "audit"))
        if outcome.failed:
            return outcome.state()
        origin = publish_data(session, name, git_remote, log, is_local=not scheduler)
        trials = with_built(session, origin, trials)

    settings = session.sandbox.params.retrain
    workers = min(settings.parallel, len(trials))
    with dask_runner(scheduler, workers) as runner:
        retried = trial_task.with_options(retries=settings.retries, retry_condition_fn=may_pass)
        futures = [runner.submit(retried, {"origin": origin, "trial": trial}) for trial in trials]
        results = []
        for trial, future in zip(trials, futures, strict=True):
            future.wait()
            if future.state.is_completed():
                results.append((trial, read_scores(Repository(session.home.root), origin, trial)))
            else:
                outcome.fail(trial.name, future.state)

    fetch_outputs(session.home.root, origin, [trial for trial, _ in results])
    summary = {"sweep": name, "commit": origin.baseline, "results": summarise(results)}
    publish("sweep-results", session, _table(summary))
    if outcome.failed:
        return outcome.state()
    return Completed(message=counted(len(trials), "trial"), data=summary)


def _table(summary: dict) -> str:
    rows = [
        (
            row["model"],
            row["variant"] or None,
            key,
            score["mean"],
            score["std"],
            len(score["values"]),
        )
        for row in summary["results"]
        for key, score in row["scores"].items()
    ]
    return table(("model", "variant", "score", "mean", "std", "runs"), rows)


def main(
    models: Annotated[list[str], typer.Option("--model", "-m", help="Repeatable.")],
    grid: Annotated[list[str] | None, typer.Option(help="key=a,b,c. Repeatable.")] = None,
    seeds: Annotated[list[int] | None, typer.Option("--seed", help="Repeatable.")] = None,
    folds: Annotated[bool, typer.Option("--folds", help="Cross-validate by group.")] = False,
    profile: ProfileOption = None,
    overrides: Overrides = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    git_remote: Annotated[str | None, typer.Option(help="One that workers can reach.")] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the results as JSON.")] = None,
) -> None:
    """Run a sweep now, and print each score's mean and standard deviation."""
    choices = models, grid, seeds, folds, profile, overrides, scheduler, git_remote
    summary = finish(sweep(*choices, return_state=True))
    print(_table(summary))
    if out:
        write_json(out, {**summary, "overrides": overrides or []})


if __name__ == "__main__":
    run_command(main)
