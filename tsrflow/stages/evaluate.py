"""Score one classifier on its validation and test sides."""

import time

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder, read_json, write_csv, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, required
from tsrflow.evaluation.classification import score_classifier
from tsrflow.evaluation.rounding import rounded
from tsrflow.inference.recognition.protocols import NO_CLASS, best_classes
from tsrflow.models.classifier import Classifier
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import matched_signs

_UNMATCHED_KEYS = "images", "accuracy", "accuracy_interval"

STAGE = Stage(
    section="classifiers",
    params=["@.dataset"],
    needs=["models/{name}"],
    models=["{name}"],
    outputs={
        "scores": "metrics/{name}.json",
        "details": "metrics/details/{name}",
        "timings": "metrics/timings/{name}/evaluate.json",
        "confusion": "metrics/plots/{name}/confusion.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    classifier = Classifier.load(required(workspace.model(name)))
    synthetic = read_json(workspace.model(name) / "model.json")["synthetic"]
    labels = classifier.config.labels
    scores, predictions = {}, []
    for side in ("validation", "test"):
        pixels, samples = load_split(workspace, name, side)
        class_ids = samples["class_id"].to_numpy()
        # Per-shape nets are told the shape, as their detector would tell them.
        started = time.perf_counter()
        probabilities = classifier.probabilities(pixels, classifier.shapes_of(class_ids))
        crop_ms = 1000 * (time.perf_counter() - started) / len(pixels)  # kept from the second side
        scores[side] = score_classifier(
            probabilities, class_ids, samples["group"].to_numpy(), labels
        )
        if len(classifier.heads) > 1:
            untold = best_classes(classifier.probabilities(pixels))
            scores[side]["accuracy_without_shape"] = float((untold == class_ids).mean())
        predicted = pl.Series("predicted", best_classes(probabilities))
        predictions.append(samples.with_columns(predicted, score=probabilities.max(axis=1)))

    test, audit = scores["test"], workspace.data("audit", params.classifiers[name].dataset)
    is_new = ~samples["row"].is_in(matched_signs(audit, workspace.model(name))).to_numpy()
    unmatched = {"images": 0, "accuracy": None}
    if is_new.any():
        groups = samples["group"].to_numpy()[is_new]
        unmatched = score_classifier(probabilities[is_new], class_ids[is_new], groups, labels)
    scores["test_unmatched"] = {key: unmatched.get(key) for key in _UNMATCHED_KEYS}
    headline = {
        "synthetic": synthetic,
        "validation_accuracy": scores["validation"]["accuracy"],
        "validation_roc_auc": scores["validation"]["roc_auc"],
        "validation_group_accuracy": scores["validation"]["group_accuracy"],
        **{key: test[key] for key in ("accuracy", "group_accuracy", "top5", "f1")},
        "accuracy_unmatched": unmatched["accuracy"],
    }
    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["details"]) as folder:
        write_json(folder / "scores.json", rounded({"synthetic": synthetic, **scores}, 6))
        write_table(folder / "predictions.parquet", pl.concat(predictions))
    names = {NO_CLASS: "other"} | {i: f"{i:02} {label.name}" for i, label in enumerate(labels)}
    pairs = predictions[-1].select(pl.col("class_id", "predicted").replace_strict(names))
    write_csv(outputs["confusion"], ("actual", "predicted"), pairs.iter_rows())
    write_json(outputs["timings"], {"crop_ms": round(crop_ms, 3), "hardware": describe_hardware()})
    write_json(outputs["scores"], rounded(headline, 4))
    label = " (synthetic data)" if synthetic else ""
    note(f"{name}: test accuracy {test['accuracy']:.2%} on {test['images']:,} images{label}.")
    if 0 < is_new.sum() < len(is_new):
        note(f"{name}: {unmatched['accuracy']:.2%} on the {is_new.sum():,} unmatched ones.")
