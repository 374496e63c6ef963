"""Train one classifier."""

import hashlib
from pathlib import Path

import numpy as np
import polars as pl

import tsrflow
from tsrflow.classifiers.model import Classifier, ClassifierConfig
from tsrflow.errors import InputError
from tsrflow.params.schema import SCRATCH, ClassifierParams, Params
from tsrflow.quality.seen import read_seen, write_seen
from tsrflow.report.hardware import describe_hardware
from tsrflow.stages.preprocess import load_side
from tsrflow.stages.workspace import Workspace, required
from tsrflow.storage import atomic_folder, read_table, write_csv, write_json
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.classification import ClassificationTask
from tsrflow.training.loop import fit
from tsrflow.training.weights import assign_weights, count_weights, weights_of


def run(workspace: Workspace, params: Params, name: str) -> None:
    model = params.classifiers[name]
    pixels, samples = load_side(workspace, name, "train")
    held_pixels, held = load_side(workspace, name, "validation")
    plan = read_table(workspace.data("balance", name) / "plan.parquet")
    dataset = workspace.dataset(model.dataset)
    config = ClassifierConfig.of(model, dataset.labels)
    classifier = Classifier(config, model.train.seed, f"classifiers.{name}")
    seen = [samples, held]
    if model.start_from != SCRATCH:
        seen.append(_inherit(workspace, name, model, classifier))

    training = pixels, samples["class_id"].to_numpy()
    validation = held_pixels, held["class_id"].to_numpy()
    task = ClassificationTask(classifier, training, validation, plan, model.augment, model.train)
    start = weights_of(classifier.network).values()
    inputs = _hash_inputs(model, [*training, *validation, plan.to_numpy(), *start])
    checkpoint = Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)
    outcome = fit(name, classifier.network, task, model.train, checkpoint)

    folder, curve, timings = workspace.outputs("train", name)
    with atomic_folder(folder) as scratch:
        classifier.save(
            scratch,
            dataset=model.dataset,
            synthetic=dataset.synthetic,
            weights=count_weights(classifier.network),
            best_epoch=outcome.best_epoch,
            trained_with=model.model_dump(exclude={"architecture", "options", "preprocess"}),
        )
        write_seen(scratch, *seen)
    write_csv(curve, list(outcome.history[0]), [list(row.values()) for row in outcome.history])
    write_json(timings, {"seconds": round(outcome.seconds, 1), "hardware": describe_hardware()})
    checkpoint.discard()


def _inherit(
    workspace: Workspace, name: str, model: ClassifierParams, classifier: Classifier
) -> pl.DataFrame:
    """Copy in the weights of `start_from`, and return what that model has seen."""
    folder = required(workspace.model(model.start_from))
    parent, seen = Classifier.load(folder), read_seen(folder)
    key = f"params.yaml: 'classifiers.{name}.start_from' names '{model.start_from}', which"

    trained = seen.filter(side="train")
    scored = pl.concat(load_side(workspace, name, side)[1] for side in ("validation", "test"))
    matches = read_table(workspace.data("audit", model.dataset) / "matches.parquet")
    foreign = pl.col("other_dataset").is_in(list(set(trained["dataset"]) - {model.dataset}))
    near = matches.filter(foreign, pl.col("other_side") != "test", side="test")
    if len(near) or len(scored.join(trained, on="crop_hash")):
        raise InputError(
            f"{key} trained on signs that '{model.dataset}' is scored on. "
            "Start from scratch, and take that model's data with select.borrow."
        )

    weights = weights_of(parent.network)
    if (parent.config.labels, parent.heads) != (classifier.config.labels, classifier.heads):
        weights = {path: array for path, array in weights.items() if "/output/" not in path}
    for path in assign_weights(classifier.network, weights):
        if "/output/" not in path:
            raise InputError(f"{key} has no weights that fit {path}. Name a model built alike.")
    return seen


def _hash_inputs(model: ClassifierParams, arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256(model.model_dump_json().encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    package = Path(tsrflow.__file__).parent
    for folder in ("classifiers", "prepare", "training"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
