"""What it takes to run a model with another seed."""

from typing import Any

from tsrflow.core.params.base import validate
from tsrflow.core.params.schema import Params
from tsrflow.models.registry import import_architecture


def classifier_of(params: Params, model: str) -> str:
    return params.systems[model].classifier if model in params.systems else model


def seed_overrides(params: Params, model: str, seed: int) -> dict[str, Any]:
    """For its classifier and, in a system, its detector; not for those that they start from."""
    overrides: dict[str, Any] = {f"classifiers.{classifier_of(params, model)}.train.seed": seed}
    if model not in params.systems:
        return overrides
    name = params.systems[model].detector
    detector, where = params.detectors[name], f"detectors.{name}"
    schema = import_architecture("detectors", detector.architecture, where).Options
    options = validate(schema, detector.options, f"{where}.options").model_dump()
    if options.get("seed", seed) != seed:
        overrides[f"{where}.options.seed"] = seed
    if options.get("train", {"seed": seed})["seed"] != seed:
        # Whole, as a block with only a seed would lose the architecture's own defaults.
        overrides[f"{where}.options.train"] = options["train"] | {"seed": seed}
    return overrides
