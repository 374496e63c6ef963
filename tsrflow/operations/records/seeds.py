"""Find the trials of sweeps that repeat a model's run with nothing changed but the seed."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.experiments import Experiment
from tsrflow.operations.dvc_adapter.lockfile import Lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.scores import Scores, read_scores, spreads_of
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.stage_reuse import (
    expected_inputs,
    expected_portable_inputs,
    ran_with,
)


@dataclass(frozen=True)
class Repeats:
    """A run, and the trials that may repeat it.

    Attributes:
        workspace: The workspace whose code counts as today's.
        params_content: The run's params.yaml.
        lock: The run's stages.
        trials: The experiments of sweeps, newest first.
    """

    workspace: Workspace
    params_content: bytes
    lock: Lock
    trials: Sequence[Experiment]

    def of(
        self, model: str, stages: Sequence[str], known: dict[int, Scores]
    ) -> dict[str, Any] | None:
        """Return a model's `seeds` and the spread of its `scores`, or None if it has one seed.

        Args:
            model: A classifier or a system.
            stages: All stages that lead to its scores.
            known: The scores that are known already, by seed. Trials add only other seeds, and of
                two trials with one seed the newer counts.
        """
        runs = dict(known)
        for trial in self.trials:
            scores = read_scores(trial, model)
            seed = _seed_of(trial, model) if scores else None
            if seed is not None and seed not in runs and self._matches(trial, model, stages, seed):
                runs[seed] = scores
        seeds = sorted(runs)
        if len(seeds) < 2:
            return None
        return {"seeds": seeds, "scores": spreads_of([runs[seed] for seed in seeds])}

    def _matches(self, trial: Experiment, model: str, stages: Sequence[str], seed: int) -> bool:
        """Return whether the trial is what this run would have been with `seed`."""
        overrides = seed_overrides(parse_params(self.params_content), model, seed)
        params = parse_params(apply_overrides(self.params_content, overrides))
        # The first comparison holds wherever the raw files are, and the second on any processor.
        return any(
            ran_with(trial.lock, expected(self.workspace, params, self.lock, stages))
            for expected in (expected_inputs, expected_portable_inputs)
        )


def _seed_of(trial: Experiment, model: str) -> int | None:
    params = _params_of(trial)
    if params is None or (model not in params.classifiers and model not in params.systems):
        return None
    return params.classifiers[classifier_of(params, model)].train.seed


@functools.cache  # every model of a record asks for them
def _params_of(trial: Experiment) -> Params | None:
    try:
        return parse_params(trial.read("params.yaml") or b"")
    except InputError:  # they are of a release with another schema
        return None
