"""The overrides that train a model with another seed."""

from typing import Any

from tsrflow.core.params.base import validate
from tsrflow.core.params.schema import Params
from tsrflow.models.registry import import_architecture


def classifier_of(params: Params, model: str) -> str:
    """Return the name of a system's classifier, or `model` itself if it is a classifier."""
    return params.systems[model].classifier if model in params.systems else model


def seed_overrides(params: Params, model: str, seed: int) -> dict[str, Any]:
    """Return the overrides that set the seed of a classifier, or of both parts of a system.

    The models that these start from keep their seeds.
    """
    overrides: dict[str, Any] = {f"classifiers.{classifier_of(params, model)}.train.seed": seed}
    if model not in params.systems:
        return overrides
    name = params.systems[model].detector
    detector = params.detectors[name]
    where = f"detectors.{name}"
    schema = import_architecture("detectors", detector.architecture, where).Options
    options = validate(schema, detector.options, f"{where}.options").model_dump()
    if "seed" in options and options["seed"] != seed:
        overrides[f"{where}.options.seed"] = seed
    if "train" in options and options["train"]["seed"] != seed:
        # The whole block is set, as one with only a seed would lose the architecture's defaults.
        overrides[f"{where}.options.train"] = options["train"] | {"seed": seed}
    return overrides
