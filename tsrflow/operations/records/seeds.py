"""The trials of sweeps that repeat a model's run with nothing changed but the seed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.operations.experiments.graph import Lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.stage_reuse import Experiment, wanted_inputs, wanted_origins
from tsrflow.operations.experiments.trial import spreads_of

BySeed = dict[int, dict[str, Any]]  # as metrics/NAME.json has them


@dataclass(frozen=True)
class Repeats:
    """A run, by its params.yaml and its lock, and the trials that may repeat it."""

    content: bytes
    lock: Lock
    trials: Sequence[Experiment]

    @cached_property
    def params(self) -> Params:
        return parse_params(self.content)

    def of(self, name: str, stages: Sequence[str], known: BySeed) -> dict[str, Any] | None:
        """The spread of each headline score, over the known seeds and the trials' others.

        `stages` are all that lead to the scores. Of two trials with one seed, the first counts.
        """
        runs = dict(known)
        for trial in self.trials:
            if not (scores := trial.scores(name)) or not (theirs := trial.params):
                continue
            if name in theirs.classifiers or name in theirs.systems:
                seed = theirs.classifiers[classifier_of(theirs, name)].train.seed
                if seed not in runs and self._is_repeated_by(trial, name, stages, seed):
                    runs[seed] = json.loads(scores)
        seeds = sorted(runs)
        if len(seeds) < 2:
            return None
        return {"seeds": seeds, "scores": spreads_of([runs[seed] for seed in seeds])}

    def _is_repeated_by(
        self, trial: Experiment, name: str, stages: Sequence[str], seed: int
    ) -> bool:
        overrides = seed_overrides(self.params, name, seed)
        params = parse_params(apply_overrides(self.content, overrides))
        # The first holds wherever the raw files lie, and the second on whatever processor.
        ways = wanted_inputs, wanted_origins
        return any(trial.ran_with(wanted(params, self.lock, stages)) for wanted in ways)
