"""Test the claims in claims.yaml on real data, as DVC experiments: python -m benchmarks.claims

Experiments are named by their settings, so one that exists for this commit is not run again.
"""

import dataclasses
import hashlib
import json
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from ruamel.yaml import YAML

from benchmarks.record import record
from harness.project import REPOSITORY
from tsrflow.core.errors import exit_with_message
from tsrflow.core.process.progress import note
from tsrflow.operations.experiments.graph import stages_named, with_upstream
from tsrflow.operations.experiments.session import Session, new_name, open_session
from tsrflow.operations.experiments.sweep import collect_results, plan_trials, publish_data
from tsrflow.operations.experiments.trial import Trial, run_trial

SEEDS = (0, 1, 2)


def plan(session: Session, claim: dict[str, Any]) -> list[Trial]:
    # The prepared data is part of a name, so that new data or parameters give new experiments.
    sandbox = session.sandbox
    start = sandbox.params.model_dump_json().encode()
    start += (sandbox.workspace.data("audit", "gtsrb") / "usable.parquet").read_bytes()
    trials = []
    for variant, changes in claim["variants"].items():
        for trial in plan_trials(session, "", [claim["model"]], [claim["common"] | changes], SEEDS):
            digest = hashlib.sha256(start + json.dumps(trial.overrides, sort_keys=True).encode())
            name = f"claim-{trial.model}-{digest.hexdigest()[:8]}"
            trials.append(dataclasses.replace(trial, name=name, variant=variant))
    return trials


def main(names: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None) -> None:
    claims = YAML(typ="safe").load(Path(__file__).with_suffix(".yaml"))["claims"]
    with open_session(REPOSITORY, {"profile": "full"}, note) as session:
        prepared = with_upstream(session.graph, stages_named(session.graph, "audit"))
        session.sandbox.reproduce(list(prepared), note)
        plans = {name: plan(session, claims[name]) for name in names or claims}
        all_trials = [trial for trials in plans.values() for trial in trials]
        origin = publish_data(session, new_name("claims"), all_trials, note)
    with tempfile.TemporaryDirectory(dir=session.home.private()) as folder:
        for name, trials in plans.items():
            for trial in trials:
                note(f"{name}: {trial.variant} ({trial.name})")
                run_trial(origin, trial, Path(folder), note)
            results = collect_results(session, origin, trials)
            record(name, {**claims[name], "results": results}, kind="claims")


if __name__ == "__main__":
    with exit_with_message():
        typer.run(main)
