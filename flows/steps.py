"""Flows for one part of the graph. They fill the same private workspace that `retrain` uses."""

from collections.abc import Sequence

from prefect import flow
from prefect.states import State

from flows.artifacts import publish_leaderboard, publish_quality
from flows.stages import StageResult, run_stages, session_for, stops_on_bad_input
from tsrflow.core.params.schema import Profile
from tsrflow.operations.experiments.graph import scoring_stage, stages_named
from tsrflow.operations.experiments.session import Session, new_name


def _run_named(
    stages: Sequence[str], profile: Profile | None, overrides: list[str] | None
) -> State:
    with session_for(profile, overrides) as session:
        outcome = run_stages(session, stages_named(session.graph, *stages))
        publish_quality(session, outcome)
    return outcome.state()


@flow(name="ingest")
@stops_on_bad_input
def ingest(profile: Profile | None = None, overrides: list[str] | None = None) -> State:
    """Read every data set and pass it through its quality gate."""
    return _run_named(["check"], profile, overrides)


@flow(name="prepare")
@stops_on_bad_input
def prepare(profile: Profile | None = None, overrides: list[str] | None = None) -> State:
    """Split, audit, balance and preprocess."""
    return _run_named(["audit", "preprocess"], profile, overrides)


@flow(name="train")
@stops_on_bad_input
def train(
    profile: Profile | None = None,
    models: list[str] | None = None,
    overrides: list[str] | None = None,
) -> State:
    """Train and score the chosen models, and save them as an experiment. Nothing is promoted."""
    with session_for(profile, overrides) as session:
        outcome, scored, lost = train_models(session, models)
        experiment = new_name("train") if scored else None
        if experiment:
            session.save(experiment, without=lost)
    return outcome.state(experiment)


def train_models(
    session: Session, models: Sequence[str] | None
) -> tuple[StageResult, list[str], list[str]]:
    """Run the graph; return its outcome, the models that were scored and those that were not."""
    params = session.sandbox.params
    chosen = models or params.retrain.models or [*params.classifiers, *params.systems]
    stages = {name: scoring_stage(params, name) for name in chosen}
    outcome = run_stages(session, stages.values())
    scored = [name for name, stage in stages.items() if outcome.reached(stage)]
    publish_quality(session, outcome)
    publish_leaderboard(session, scored)
    return outcome, scored, [name for name in stages if name not in scored]
