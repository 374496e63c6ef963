"""Train one classifier."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.io.digests import write_model_digest
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import NONE, SCRATCH, ClassifierParams, Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import FIRST_FIT, Skipped, Workspace, required
from tsrflow.export.user_networks import add_graph, require_exportable
from tsrflow.models.classification.task import Backgrounds, ClassificationTask, Examples
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.models.fine_tuning import inherit, weights_to_restart
from tsrflow.models.parents import parent_folder
from tsrflow.prepare.balance import plan_balance
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import write_seen
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.curves import write_curves
from tsrflow.training.loop import fit
from tsrflow.training.temperature import fit_temperature
from tsrflow.training.weights import assign_weights, count_weights, weights_of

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
        "loss": "metrics/plots/{name}/loss.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Train and calibrate the classifier `name`, and write its model folder."""
    model = params.classifiers[name]
    training_pixels, training_samples = load_split(workspace, name, "train")
    validation_pixels, validation_samples = load_split(workspace, name, "validation")
    training = Examples(training_pixels, training_samples["class_id"].to_numpy())
    validation = Examples(validation_pixels, validation_samples["class_id"].to_numpy())
    plan = read_table(workspace.data("balance", name) / "plan.parquet")
    summary = read_json(workspace.data("balance", name) / "summary.json")

    config = ClassifierConfig.of(model, labels_from_json(summary["labels"]))
    classifier = Classifier(config, model.train.seed, f"classifiers.{name}", root=workspace.root)
    inherited = []
    if model.start_from != SCRATCH:
        inherited = [_copy_parent(workspace, name, model, classifier, summary["like_test_side"])]
    if not classifier.is_builtin:
        require_exportable(classifier, validation.pixels)
    initial_weights = weights_of(classifier.network)

    backgrounds = _mine_backgrounds(workspace, name, model, classifier)
    task = ClassificationTask(
        classifier,
        training=training,
        validation=validation,
        plan=plan,
        augmentation=model.augment,
        params=model.train,
        backgrounds=backgrounds.training,
        unlabelled_classes=backgrounds.unlabelled_classes,
    )
    data = [*training, *validation, plan.to_numpy(), backgrounds.training]
    checkpoint = _checkpoint(workspace, name, classifier, data)
    result = fit(
        name, classifier.network, task, model.train, checkpoint, classifier.is_output_weight
    )
    _calibrate(classifier, validation, task.without_likely_signs(backgrounds.validation))

    # Each classifier to save, with its folder within the model's and the signs that it has seen.
    fits = [("", classifier, [training_samples, validation_samples])]
    seconds = result.seconds
    final_checkpoint = replace(checkpoint, path=checkpoint.path.with_suffix(".final.safetensors"))
    if model.final_fit:
        # The first fit has chosen the number of epochs and the temperature on held-out signs.
        final = Classifier(config, model.train.seed, f"classifiers.{name}", root=workspace.root)
        assign_weights(final.network, initial_weights)
        final.temperature = classifier.temperature
        pixels, samples = load_split(workspace, name, "train", "validation")
        examples = Examples(pixels, samples["class_id"].to_numpy())
        seconds += _fit_final(
            name, model, final, examples, backgrounds, result.best_epoch, final_checkpoint
        )
        # Comparisons and promotions leave out the signs that a model lists as trained on.
        fits = [
            ("", final, [samples.with_columns(side=pl.lit("train"))]),
            (FIRST_FIT, classifier, [training_samples, validation_samples]),
        ]

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as model_folder:
        for subfolder, fitted, seen in fits:
            folder = model_folder / subfolder
            fitted.save(
                folder,
                dataset=model.dataset,
                synthetic=summary["synthetic"],
                from_drawings=summary.get("from_drawings", False),
                weights=count_weights(fitted.network),
                best_epoch=result.best_epoch,
                trained_with=model.model_dump(exclude={"architecture", "options", "preprocess"}),
            )
            write_seen(folder, *seen, *inherited)
            if not fitted.is_builtin:
                add_graph(fitted, folder, validation.pixels)
    write_curves(result.history, outputs["curve"], outputs["loss"])
    write_json(outputs["timings"], {"seconds": round(seconds, 1), "hardware": describe_hardware()})
    write_model_digest(workspace, name)
    checkpoint.discard()
    final_checkpoint.discard()


def _fit_final(
    name: str,
    model: ClassifierParams,
    classifier: Classifier,
    examples: Examples,
    backgrounds: Backgrounds,
    epochs: int,
    checkpoint: Checkpoint,
) -> float:
    """Train `classifier` in place with nothing held out, and return the seconds that it took."""
    schedule = model.train.model_copy(update={"epochs": epochs, "keep": "last"})
    task = ClassificationTask(
        classifier,
        training=examples,
        validation=None,
        plan=plan_balance(examples.class_ids, model.balance),
        augmentation=model.augment,
        params=schedule,
        backgrounds=backgrounds.training,
        unlabelled_classes=backgrounds.unlabelled_classes,
    )
    label = f"{name} final fit"
    result = fit(label, classifier.network, task, schedule, checkpoint, classifier.is_output_weight)
    return result.seconds


def _copy_parent(
    workspace: Workspace,
    name: str,
    model: ClassifierParams,
    classifier: Classifier,
    similar_sets: list[str],
) -> pl.DataFrame:
    """Copy the weights that `start_from` names, and return the signs that they have seen."""
    parent = parent_folder(workspace, model, "classifier")
    scored = [load_split(workspace, name, split)[1] for split in ("validation", "test")]
    return inherit(
        where=f"classifiers.{name}",
        model=model,
        folder=parent,
        module=classifier.network,
        scored=pl.concat(scored),
        similar_sets=similar_sets,
        fresh_weights=weights_to_restart(classifier, parent),
    )


def _mine_backgrounds(
    workspace: Workspace, name: str, model: ClassifierParams, classifier: Classifier
) -> Backgrounds:
    """Return the false positives of the detector that `mine_with` names, if there is one."""
    no_crops = np.empty((0, *classifier.input_shape), np.uint8)
    no_backgrounds = Backgrounds(no_crops, no_crops, unlabelled_classes=np.empty(0, int))
    if model.mine_with == NONE:
        return no_backgrounds
    try:
        detector_folder = required(workspace.model(model.mine_with))
    except Skipped as reason:
        note(f"{name}: training with no backgrounds, as {reason}.")
        return no_backgrounds
    # Imported by name, so that only the models that mine have the detectors' code in their
    # fingerprints. `code_if_set` above declares it for those.
    backgrounds = import_module("tsrflow.models.classification.backgrounds")
    return backgrounds.mine(workspace, name, model, detector_folder, classifier.labels)


def _checkpoint(
    workspace: Workspace, name: str, classifier: Classifier, data: list[np.ndarray]
) -> Checkpoint:
    """Return a checkpoint that resumes only with the same code, data and initial weights."""
    fingerprint = workspace.fingerprint(f"train@{name}").read_bytes()
    initial_weights = weights_of(classifier.network).values()
    inputs = hash_inputs([fingerprint, repr(classifier.labels).encode(), *data, *initial_weights])
    return Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)


def _calibrate(classifier: Classifier, signs: Examples, backgrounds: np.ndarray) -> None:
    """Fit the classifier's temperature on validation signs and backgrounds."""
    other_id = len(classifier.labels)
    class_ids = np.concatenate([signs.class_ids, np.full(len(backgrounds), other_id)])
    logits = classifier.logits(np.concatenate([signs.pixels, backgrounds]))
    columns = [head.columns(other_id + 1)[class_ids] for head in classifier.heads]
    classifier.temperature = fit_temperature(logits, columns)
