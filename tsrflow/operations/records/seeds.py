"""The trials of sweeps that repeat a model's run with nothing changed but the seed."""

import json
from collections.abc import Sequence
from typing import Any

from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.storage import read_json
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.earlier import Experiment, wanted_inputs
from tsrflow.operations.experiments.graph import parse_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.trial import spreads_of


def over_seeds(
    workspace: Workspace, name: str, stages: list[str], trials: Sequence[Experiment]
) -> dict[str, Any] | None:
    """The spread of each headline score, over this workspace's run and such trials.

    `stages` are all that lead to the scores. Of two trials with one seed, the first counts.
    """
    content = (workspace.root / "params.yaml").read_bytes()
    params = parse_params(content)
    runs = {_seed(params, name): read_json(workspace.scores(name))}
    ours = parse_lock((workspace.root / "dvc.lock").read_bytes())
    for trial in trials:
        if not (scores := trial.scores(name)) or not (theirs := trial.params):
            continue
        is_known = name in theirs.classifiers or name in theirs.systems
        if is_known and (seed := _seed(theirs, name)) not in runs:
            reseeded = parse_params(apply_overrides(content, seed_overrides(params, name, seed)))
            if trial.ran_with(wanted_inputs(reseeded, ours, stages)):
                runs[seed] = json.loads(scores)
    seeds = sorted(runs)
    return {"seeds": seeds, "scores": spreads_of([runs[s] for s in seeds])} if seeds[1:] else None


def _seed(params: Params, name: str) -> int:
    return params.classifiers[classifier_of(params, name)].train.seed
