"""The scores that experiments hold, and their spread over repeated runs."""

import json
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.experiments import Experiment

Scores = dict[str, Any]  # the content of metrics/MODEL.json

_DECIMALS = 5


def scores_file(experiment: Experiment, model: str) -> bytes | None:
    """Return the bytes of a model's metrics file, or None if the experiment did not score it."""
    return experiment.read(Workspace(Path()).scores(model).as_posix())


def read_scores(experiment: Experiment, model: str) -> Scores:
    """Return a model's scores. They are empty if the experiment did not score it."""
    return json.loads(scores_file(experiment, model) or "{}")


def spreads_of(runs: Sequence[Scores]) -> dict[str, dict[str, Any]]:
    """Return the `values`, `mean` and `std` of each score that is a number in every run."""
    spreads = {}
    for key in runs[0]:
        values: list[Any] = [scores.get(key) for scores in runs]
        if all(isinstance(value, float) for value in values):
            mean = round(statistics.mean(values), _DECIMALS)
            deviation = round(statistics.stdev(values), _DECIMALS) if len(values) > 1 else None
            spreads[key] = {"mean": mean, "std": deviation, "values": values}
    return spreads
