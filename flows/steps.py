"""Flows for one part of the pipeline. They fill the same private workspace that `retrain` uses."""

from collections.abc import Sequence
from dataclasses import dataclass

from prefect import flow
from prefect.states import State

from flows.artifacts import publish_curves, publish_leaderboard, publish_quality
from flows.stages import run_stages, session_for
from flows.states import Progress, stops_on_bad_input
from tsrflow.core.params.schema import Profile
from tsrflow.operations.experiments.graph import scoring_stage, stages_named
from tsrflow.operations.experiments.session import Session, new_name


@dataclass(frozen=True)
class Training:
    """The result of `train_models`.

    Attributes:
        progress: The stages that ran, were skipped or failed.
        scored: The models whose scores are up to date, each with the stage that scored it.
        failed: The models that need a stage that failed.
    """

    progress: Progress
    scored: dict[str, str]
    failed: list[str]


@flow(name="ingest")
@stops_on_bad_input
def ingest(profile: Profile | None = None, overrides: list[str] | None = None) -> State:
    """Read every data set and pass it through its quality gate."""
    return _run_up_to(["check"], profile, overrides)


@flow(name="prepare")
@stops_on_bad_input
def prepare(profile: Profile | None = None, overrides: list[str] | None = None) -> State:
    """Read, split, audit, balance and preprocess the data."""
    return _run_up_to(["audit", "preprocess"], profile, overrides)


@flow(name="train")
@stops_on_bad_input
def train(
    profile: Profile | None = None,
    models: list[str] | None = None,
    overrides: list[str] | None = None,
) -> State:
    """Train and score the chosen models, and save them as an experiment. Nothing is promoted."""
    with session_for(profile, overrides) as session:
        training = train_models(session, models)
        experiment = None
        if training.scored:
            tree = session.result_tree(without=training.failed)
            experiment = session.save(new_name("train"), tree).name
    return training.progress.final_state(experiment)


def train_models(
    session: Session, models: Sequence[str] | None, also: Sequence[str] = ()
) -> Training:
    """Train and score `models`, or else those of `retrain.models`, or else all models.

    The stages in `also` run beside theirs, and no model waits for them.
    """
    params = session.sandbox.params
    chosen = models or params.retrain.models or [*params.classifiers, *params.systems]
    stages = {name: scoring_stage(params, name) for name in chosen}
    progress = run_stages(session, [*stages.values(), *also])
    scored = {name: stage for name, stage in stages.items() if progress.is_done(stage)}
    publish_quality(session, progress)
    publish_leaderboard(session, scored)
    publish_curves(session, progress)
    return Training(progress, scored, failed=[name for name in stages if name not in scored])


def _run_up_to(kinds: Sequence[str], profile: Profile | None, overrides: list[str] | None) -> State:
    with session_for(profile, overrides) as session:
        progress = run_stages(session, stages_named(session.graph, *kinds))
        publish_quality(session, progress)
    return progress.final_state()
