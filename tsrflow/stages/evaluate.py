"""Score one classifier on its validation and test splits."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder, read_json, write_csv, write_json, write_table
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import FIRST_FIT, Workspace, required
from tsrflow.evaluation.classification import score_classifier
from tsrflow.evaluation.label_digest import digest_sign_labels
from tsrflow.evaluation.rounding import rounded
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import NO_CLASS, best_classes
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import matched_signs
from tsrflow.report.headlines import headline_scores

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


@dataclass(frozen=True)
class _ScoredSplit:
    predictions: pl.DataFrame  # the split's samples, with `predicted`, `score` and `correct`
    probabilities: np.ndarray  # (samples, classes)
    scores: dict[str, Any]
    ms_per_crop: float


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Write the scores, the predictions and the confusion table of the classifier `name`."""
    model = required(workspace.model(name))
    classifier = load_classifier(model)
    synthetic = read_json(model / "model.json")["synthetic"]
    # A final fit has trained on the validation signs, so the first fit is scored there instead.
    has_final_fit = (model / FIRST_FIT).is_dir()
    validated = load_classifier(model / FIRST_FIT) if has_final_fit else classifier
    validation = _score_split(validated, *load_split(workspace, name, "validation"))
    test = _score_split(classifier, *load_split(workspace, name, "test"))
    audit = workspace.data("audit", params.classifiers[name].dataset)
    unmatched = _score_unmatched(test, matched_signs(audit, model), classifier.labels)

    details = {
        "synthetic": synthetic,
        "validation": validation.scores,
        "test": test.scores,
        "test_unmatched": unmatched,
    }
    headline = {"synthetic": synthetic, **headline_scores("classifier", details)}
    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["details"]) as folder:
        write_json(folder / "scores.json", rounded(details, 6))
        predictions = pl.concat([validation.predictions, test.predictions])
        write_table(folder / "predictions.parquet", predictions)
    _write_confusion(outputs["confusion"], validation.predictions, classifier.labels)
    # The test split's time is the one to keep, as the validation split's includes compiling.
    timings = {"crop_ms": round(test.ms_per_crop, 3), "hardware": describe_hardware()}
    write_json(outputs["timings"], timings)
    write_json(outputs["scores"], rounded(headline, 4))

    note(
        f"{name}: test accuracy {test.scores['accuracy']:.2%} on {test.scores['images']:,} images"
        f"{' (synthetic data)' if synthetic else ''}."
    )
    if has_final_fit:
        note(f"{name}: its validation scores are those of the first fit, which held them out.")
    if 0 < unmatched["images"] < test.scores["images"]:
        note(
            f"{name}: {unmatched['accuracy']:.2%} on the {unmatched['images']:,} of them that "
            "match no sign outside the test split."
        )


def _score_split(
    classifier: CropClassifier, pixels: np.ndarray, samples: pl.DataFrame
) -> _ScoredSplit:
    class_ids = samples["class_id"].to_numpy()
    started = time.perf_counter()
    # A classifier with one net per shape is told each sign's shape, as its detector would tell it.
    probabilities = classifier.probabilities(pixels, classifier.shapes_of(class_ids))
    ms_per_crop = 1000 * (time.perf_counter() - started) / len(pixels)

    groups = samples["group"].to_numpy()
    scores = score_classifier(probabilities, class_ids, groups, classifier.labels)
    scores["labels"] = digest_sign_labels(samples, classifier.labels)
    if len(classifier.heads) > 1:
        without_shape = best_classes(classifier.probabilities(pixels))
        scores["accuracy_without_shape"] = float((without_shape == class_ids).mean())
    predictions = samples.with_columns(
        pl.Series("predicted", best_classes(probabilities)), score=probabilities.max(axis=1)
    ).with_columns(correct=pl.col("predicted") == pl.col("class_id"))
    return _ScoredSplit(predictions, probabilities, scores, ms_per_crop)


def _score_unmatched(
    test: _ScoredSplit, matched_rows: list[int], labels: LabelSet
) -> dict[str, Any]:
    """Score the test signs for which the audit found no match in the model's training data."""
    is_unmatched = ~test.predictions["row"].is_in(matched_rows).to_numpy()
    if not is_unmatched.any():
        return {"images": 0, "accuracy": None, "accuracy_interval": None}
    scores = score_classifier(
        test.probabilities[is_unmatched],
        test.predictions["class_id"].to_numpy()[is_unmatched],
        test.predictions["group"].to_numpy()[is_unmatched],
        labels,
    )
    return {key: scores[key] for key in ("images", "accuracy", "accuracy_interval")}


def _write_confusion(path: Path, predictions: pl.DataFrame, labels: LabelSet) -> None:
    """Write one row per sign, from which `dvc plots` draws the confusion matrix.

    Users choose between runs by their plots, so the signs must not be the test split's.
    """
    names = {NO_CLASS: "other"} | {i: f"{i:02} {label.name}" for i, label in enumerate(labels)}
    pairs = predictions.select(pl.col("class_id", "predicted").replace_strict(names))
    write_csv(path, ("actual", "predicted"), pairs.iter_rows())
