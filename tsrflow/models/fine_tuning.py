"""Start a model from another's weights, unless that parent trained on this one's test signs."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl
from flax import nnx

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import ModelParams
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.models.classifier import Classifier
from tsrflow.quality.seen import HASH_PREFIX, read_seen
from tsrflow.training.weights import WEIGHTS_FILE, assign_weights, load_arrays, weight_shapes


def inherit(
    where: str,
    model: ModelParams,
    folder: Path,
    module: nnx.Module,
    scored: pl.DataFrame,
    similar_sets: Sequence[str],
    fresh_weights: Collection[str] = (),
) -> pl.DataFrame:
    """Copy a parent's weights into `module`.

    Args:
        where: The model's key in params.yaml, for messages.
        model: The model's block in params.yaml.
        folder: The parent's folder.
        module: The model's untrained Flax module.
        scored: The model's validation and test signs, with their `crop_hash`.
        similar_sets: The data sets that leak the model's test signs, according to the audit.
        fresh_weights: The names of the weights that keep their initial values.

    Returns:
        The signs that the parent has seen, which the model now counts as seen too.

    Raises:
        InputError: The parent trained on signs that the model is scored on, or does not fit it.
    """
    seen = read_seen(folder)
    trained_on = seen.filter(side="train")
    other_sets = set(trained_on["dataset"]) - {model.dataset}
    shared_signs = scored.select(HASH_PREFIX).join(trained_on.select(HASH_PREFIX), "crop_hash")
    if other_sets.intersection(similar_sets) or len(shared_signs):
        raise InputError(
            f"params.yaml: '{where}.start_from' names '{model.start_from}', which trained on signs "
            f"that '{model.dataset}' is scored on, so the scores would be too high. Start from "
            "scratch, and use `borrow` to train on that model's data."
        )

    parent_weights = load_arrays(folder / WEIGHTS_FILE)
    copied = {name: array for name, array in parent_weights.items() if name not in fresh_weights}
    misfits = [name for name in assign_weights(module, copied) if name not in fresh_weights]
    if misfits:
        name = misfits[0]
        raise InputError(
            f"params.yaml: '{where}.start_from' names '{model.start_from}', which has no weights "
            f"that fit {name}. This model needs the shape {weight_shapes(module)[name]}, and that "
            f"one has {parent_weights[name].shape if name in parent_weights else 'no such layer'}. "
            f"Name another parent, or use that one's settings: {_settings_of(folder)}."
        )
    return seen


def _settings_of(folder: Path) -> str:
    """Show the settings that decide a model's structure, as params.yaml would have them."""
    stored = read_json(folder / "model.json")
    stored["select.shapes"] = stored.get("shapes")
    keys = ("architecture", "options", "preprocess", "select.shapes")
    return ", ".join(f"{key}: {json.dumps(stored[key])}" for key in keys if stored.get(key))


def weights_to_restart(classifier: Classifier, parent: Path) -> frozenset[str]:
    """Name the weights that a classifier does not take from the parent in this folder.

    These are the output layer's if the two differ in their classes, and otherwise none.
    """
    path = parent / "model.json"
    stored = read_json(path)
    with reading(path, KeyError, TypeError):
        has_same_labels = labels_from_json(stored["labels"]) == classifier.labels
        has_same_shapes = tuple(stored["shapes"]) == classifier.config.shapes
    if has_same_labels and has_same_shapes:
        return frozenset()
    return classifier.output_weights


def scout_to_restart(detector: nnx.Module, parent: Path) -> frozenset[str]:
    """Name the weights of a detector's scout, if the parent in this folder has no scout.

    A scout learns from the main network once that is trained, so it needs no parent.
    """
    prefix = f"{SCOUT}/"
    if any(name.startswith(prefix) for name in load_arrays(parent / WEIGHTS_FILE)):
        return frozenset()
    return frozenset(name for name in weight_shapes(detector) if name.startswith(prefix))
