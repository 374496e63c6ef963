"""Retrain, save an experiment, push it, and promote what is better: `python -m flows.retrain`."""

from dataclasses import asdict
from typing import Annotated

import typer
from prefect import flow, tags, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from flows.artifacts import publish_diff, publish_review, publish_verdicts
from flows.command import OverridesOption, ProfileOption, result_of, run_command
from flows.notices import notify_of_end, notify_of_promotion
from flows.reports import publish_report, report_link
from flows.stages import session_for
from flows.states import RETRY_DELAYS, log, stops_on_bad_input
from flows.steps import Training, train_models
from flows.tidying import WORKSPACE_TAG, clean
from tsrflow.core.io.locks import locked
from tsrflow.core.params.schema import Profile
from tsrflow.operations.dvc_adapter.experiments import Experiment
from tsrflow.operations.experiments.graph import stages_named
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.production.promotion import Verdict, consider
from tsrflow.operations.production.store import Production


@task(task_run_name="push", cache_policy=NO_CACHE, retry_delay_seconds=RETRY_DELAYS)
def push(session: Session) -> None:
    """Push the prepared data and the models to the default DVC remote."""
    session.sandbox.dvc.push(log)


@task(task_run_name="promote@{name}", cache_policy=NO_CACHE)
def promote(session: Session, name: str, origin: dict[str, str]) -> Verdict:
    """Promote a model if it beats the one in production. `origin` goes into its lineage."""
    sandbox = session.sandbox
    production = Production(session.home.production() / name)
    with locked(session.home.private("production.lock"), log):
        log(f"Scoring {name} on the validation split. If it wins, it is then exported.")
        verdict = consider(sandbox.workspace, sandbox.params, name, production, origin)
    log(_describe(verdict))
    if verdict.promoted:
        notify_of_promotion(verdict, origin["experiment"])
    return verdict


@flow(
    name="retrain",
    on_failure=[notify_of_end],
    on_crashed=[notify_of_end],
    on_cancellation=[notify_of_end],
)
@stops_on_bad_input
def retrain(
    profile: Profile | None = None,
    models: list[str] | None = None,
    overrides: list[str] | None = None,
) -> State:
    """Bring the models up to date with the data, and promote those that are better.

    Args:
        profile: Leave it empty for the profile in params.yaml.
        models: Classifiers and systems. Leave it empty for retrain.models in params.yaml, or for
            all models if that is empty too.
        overrides: Changes to params.yaml for this run, such as classifiers.tsc_m.train.epochs=20.
    """
    log(f"The report, once the models are scored: {report_link()}")
    with session_for(profile, overrides) as session:
        settings = session.sandbox.params.retrain
        if settings.push:
            session.require_remote()
        reviews = stages_named(session.graph, "review")
        training = train_models(session, models, also=reviews)
        progress = training.progress
        open_issues = publish_review(session, progress)
        publish_diff(session, training.scored)  # before a promotion changes production

        verdicts = [
            Verdict(name, False, "a stage that it needs failed") for name in training.failed
        ]
        experiment_name = None
        if training.scored:
            experiment = session.save_nightly(without=training.failed)
            experiment_name = experiment.name
            log(f"The experiment is {experiment_name}")
            arguments = session, experiment_name, list(training.scored)
            reported = [*training.scored.values(), *reviews]
            progress.attempt("report", publish_report, *arguments, after=reported)
            verdicts += _push_and_promote(session, training, experiment)
        publish_verdicts(session, experiment_name, verdicts)
        if settings.keep_nights:
            promotions = stages_named(progress.completed, "promote")
            progress.attempt("clean", clean, session, settings.keep_nights, after=promotions)
    result = {"experiment": experiment_name, "verdicts": [asdict(one) for one in verdicts]}
    promoted_first = sorted(verdicts, key=lambda verdict: not verdict.promoted)
    return progress.final_state(result, summary=[*map(_describe, promoted_first), *open_issues])


def _describe(verdict: Verdict) -> str:
    result = "promoted" if verdict.promoted else "not promoted"
    return f"{verdict.model} is {result}: {verdict.reason}."


def _push_and_promote(
    session: Session, training: Training, experiment: Experiment
) -> list[Verdict]:
    """The push comes first, so that whatever is in production is in the remote too."""
    settings = session.sandbox.params.retrain
    progress = training.progress
    if settings.push:
        retried_push = push.with_options(retries=settings.retries)
        if not progress.attempt("push", retried_push, session, after=training.scored.values()):
            return [Verdict(name, False, "it could not be pushed") for name in training.scored]
    origin = {
        "experiment": experiment.name,
        "commit": experiment.commit,
        "baseline": experiment.baseline,
    }
    verdicts = []
    for name, scoring_stage in training.scored.items():
        after = ["push" if settings.push else scoring_stage]
        state = progress.attempt(f"promote@{name}", promote, session, name, origin, after=after)
        if state:
            verdicts.append(state.result())
        else:
            verdicts.append(Verdict(name, False, "the comparison or its export failed"))
    return verdicts


def main(
    profile: ProfileOption = None,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", "-m", help="A classifier or system to retrain. Can be repeated."),
    ] = None,
    overrides: OverridesOption = None,
) -> None:
    """Run one retraining now. No Prefect server needs to be running."""
    with tags(WORKSPACE_TAG):
        result_of(retrain(profile, models, overrides, return_state=True))


if __name__ == "__main__":
    run_command(main)
