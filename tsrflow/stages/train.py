"""Train one classifier."""

from importlib import import_module

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.io.digests import write_model_digest
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_csv, write_json
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import NONE, SCRATCH, ClassifierParams, Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.models.fine_tuning import inherit, parent_folder
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import write_seen
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.loop import fit
from tsrflow.training.temperature import fit_temperature
from tsrflow.training.weights import count_weights, weights_of

STAGE = Stage(
    section="classifiers",
    params=["@"],
    needs=["data/balance/{name}"],
    models=["{name}", "{mine_with}"],
    code_if_set={"mine_with": "tsrflow.models.classification.backgrounds:mine"},
    outputs={
        "model": "models/{name}",
        "digest": "data/pins/{name}.json",
        "timings": "metrics/timings/{name}/train.json",
        "curve": "metrics/plots/{name}/training.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    model, where = params.classifiers[name], f"classifiers.{name}"
    pixels, samples = load_split(workspace, name, "train")
    held_pixels, held = load_split(workspace, name, "validation")
    plan = read_table(workspace.data("balance", name) / "plan.parquet")
    summary = read_json(workspace.data("balance", name) / "summary.json")
    labels = labels_from_json(summary["labels"])
    classifier = Classifier(ClassifierConfig.of(model, labels), model.train.seed, where)
    seen = [samples, held]
    if model.start_from != SCRATCH:
        parent = parent_folder(workspace, model, "classifier")
        stored = read_json(parent / "model.json")
        outputs = labels_from_json(stored["labels"]), stored["shapes"]
        is_alike = outputs == (labels, model.select.shapes)
        scored = pl.concat([held, load_split(workspace, name, "test")[1]])
        network, sets = classifier.network, summary["like_test_side"]
        seen += [inherit(where, model, parent, network, scored, sets, is_alike)]
    backgrounds, held_backgrounds, unlabelled = _backgrounds(workspace, name, model, classifier)

    training = pixels, samples["class_id"].to_numpy()
    validation = held_pixels, held["class_id"].to_numpy()
    task = ClassificationTask(
        classifier,
        training,
        validation,
        plan,
        model.augment,
        model.train,
        backgrounds,
        unlabelled=unlabelled,
    )
    start = weights_of(classifier.network).values()
    arrays = [*training, *validation, plan.to_numpy(), *start, backgrounds]
    fingerprint = workspace.fingerprint(f"train@{name}").read_bytes()
    inputs = hash_inputs([fingerprint, repr(labels).encode(), *arrays])
    checkpoint = Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)
    outcome = fit(name, classifier.network, task, model.train, checkpoint)
    _calibrate(classifier, validation, task.without_signs(held_backgrounds))

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as scratch:
        classifier.save(
            scratch,
            dataset=model.dataset,
            synthetic=summary["synthetic"],
            from_drawings=summary.get("from_drawings", False),
            weights=count_weights(classifier.network),
            best_epoch=outcome.best_epoch,
            trained_with=model.model_dump(exclude={"architecture", "options", "preprocess"}),
        )
        write_seen(scratch, *seen)
    write_csv(
        outputs["curve"], list(outcome.history[0]), [list(row.values()) for row in outcome.history]
    )
    write_json(
        outputs["timings"], {"seconds": round(outcome.seconds, 1), "hardware": describe_hardware()}
    )
    write_model_digest(workspace, name)
    checkpoint.discard()


def _backgrounds(
    workspace: Workspace, name: str, model: ClassifierParams, classifier: Classifier
) -> list[np.ndarray]:
    """As `backgrounds.mine` gives them."""
    none = [*[np.empty((0, *classifier.input_shape), np.uint8)] * 2, np.empty(0, int)]
    if model.mine_with == NONE:
        return none
    try:
        folder = required(workspace.model(model.mine_with))
    except Skipped as reason:
        note(f"{name}: training with no backgrounds, as {reason}.")
        return none
    # By name, so that the detectors' code is in the fingerprints of only the models that mine.
    return import_module("tsrflow.models.classification.backgrounds").mine(
        workspace, name, model, folder, classifier.labels
    )


def _calibrate(classifier: Classifier, signs: Examples, backgrounds: np.ndarray) -> None:
    no_sign = len(classifier.labels)
    class_ids = np.concatenate([signs[1], np.full(len(backgrounds), no_sign)])
    logits = classifier.logits(np.concatenate([signs[0], backgrounds]))
    columns = [head.columns(no_sign + 1)[class_ids] for head in classifier.heads]
    classifier.temperature = fit_temperature(logits, columns)
