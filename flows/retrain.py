"""Retrain, save as an experiment, push, and promote what is better: `python -m flows.retrain`."""

from dataclasses import asdict
from typing import Annotated

import typer
from prefect import flow, tags, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from flows.artifacts import publish_diff, publish_verdicts
from flows.command import Overrides, ProfileOption, finish, run_command
from flows.notices import notify_of_end, notify_of_promotion
from flows.reports import publish_report, report_link
from flows.stages import RETRY_DELAYS, log, session_for, stops_on_bad_input
from flows.steps import train_models
from flows.tidying import TAG, clean
from tsrflow.core.io.locks import locked
from tsrflow.core.params.schema import Profile
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.production.promotion import Verdict, consider
from tsrflow.operations.production.store import Production


@task(task_run_name="push", cache_policy=NO_CACHE, retry_delay_seconds=RETRY_DELAYS)
def push(session: Session) -> None:
    session.sandbox.dvc("push", log=log)


@task(task_run_name="promote@{name}", cache_policy=NO_CACHE)
def promote(session: Session, name: str, run: dict[str, str]) -> Verdict:
    sandbox, production = session.sandbox, Production(session.home.production() / name)
    with locked(session.home.private("production.lock"), log):
        verdict = consider(sandbox.workspace, sandbox.params, name, production, run)
    log(f"{name} is {'promoted' if verdict.promoted else 'not promoted'}: {verdict.reason}.")
    if verdict.promoted:
        notify_of_promotion(verdict, run["experiment"])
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
        profile: Empty for the one in params.yaml.
        models: Classifiers and systems. Empty for retrain.models in params.yaml, or else all.
        overrides: Changes to params.yaml for this run, as classifiers.tsc_m.train.epochs=20.
    """
    log(f"The report, once the models are scored: {report_link()}")
    with session_for(profile, overrides) as session:
        settings = session.sandbox.params.retrain
        if settings.push:
            session.require_remote()
        outcome, scored, lost = train_models(session, models)
        verdicts = [Verdict(name, False, "a stage that it needs failed") for name in lost]
        before = {name: Production(session.home.production() / name).lineage() for name in scored}
        publish_diff(session, before)

        experiment = None
        if scored:
            experiment, commit = session.save_nightly(without=lost)
            log(f"The experiment is {experiment}")
            outcome.attempt("report", publish_report, session, experiment, scored)
            # Pushed first, so that whatever is in production is in the remote too.
            retried = push.with_options(retries=settings.retries)
            is_safe = not settings.push or outcome.attempt("push", retried, session)
            run = {"experiment": experiment, "commit": commit, "baseline": session.baseline}
            for name in scored:
                if not is_safe:
                    verdicts.append(Verdict(name, False, "it could not be pushed"))
                elif state := outcome.attempt(f"promote@{name}", promote, session, name, run):
                    verdicts.append(state.result())
                else:
                    verdicts.append(Verdict(name, False, "the comparison or its export failed"))
        publish_verdicts(session, experiment, verdicts)
        if settings.keep_nights:
            outcome.attempt("clean", clean, session, settings.keep_nights)
    return outcome.state({"experiment": experiment, "verdicts": list(map(asdict, verdicts))})


def main(
    profile: ProfileOption = None,
    models: Annotated[list[str] | None, typer.Option("--model", "-m", help="Repeatable.")] = None,
    overrides: Overrides = None,
) -> None:
    """Run one retraining now. No Prefect server needs to be running."""
    with tags(TAG):
        finish(retrain(profile, models, overrides, return_state=True))


if __name__ == "__main__":
    run_command(main)
