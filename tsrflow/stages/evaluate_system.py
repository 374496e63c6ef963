"""Join a detector and a classifier into a system: adapt it, calibrate it, and score it."""

import dataclasses
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, read_table, write_csv, write_json, write_table
from tsrflow.core.labels import NO_KNOWN_SIGN, LabelSet
from tsrflow.core.params.schema import Params, SystemParams
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import FIRST_FIT, Workspace, required
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.calibration import fit_calibration
from tsrflow.evaluation.detection import default_threshold, mean_curve, pooled, score_system
from tsrflow.evaluation.label_digest import digest_scene_labels
from tsrflow.evaluation.outcomes import prediction_table
from tsrflow.evaluation.proposals import rank_proposals
from tsrflow.evaluation.ranking import COCO_RECALLS
from tsrflow.evaluation.rounding import rounded
from tsrflow.evaluation.scenes import Run, run_system, scored_classes
from tsrflow.evaluation.stored_detections import write_detections
from tsrflow.export.user_networks import add_graph
from tsrflow.inference.classes.mapping import ids_among
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.inference.loading.shipped import PARTS
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.inference.recognition.system import System
from tsrflow.models.classification.adaptation import adapt
from tsrflow.models.classifier import Classifier
from tsrflow.models.detector import DetectorModel
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import matched_signs, read_seen, write_seen
from tsrflow.report.headlines import headline_scores

_FURTHER_SCENES = 200  # plenty for a calibration's two numbers

STAGE = Stage(
    section="systems",
    params=["@", "classifiers.{classifier}.architecture", "detectors.{detector}.dataset"],
    needs=["data/ingest/{dataset}", "models/{detector}", "models/{classifier}"],
    models=["{name}"],
    outputs={
        "model": "models/{name}",
        "scores": "metrics/{name}.json",
        "details": "metrics/details/{name}",
        "timings": "metrics/timings/{name}/evaluate.json",
        "curve": "metrics/plots/{name}/precision_recall.csv",
        "detector_curve": "metrics/plots/{name}/detector_precision_recall.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Write the model folder of the system `name`, and its scores."""
    settings = params.systems[name]
    validation, test = load_scenes(workspace, settings.dataset, "validation", "test")
    dataset = test.dataset
    detector = DetectorModel.load(required(workspace.model(settings.detector)))
    adapted = _open_for_adapting(workspace, params, settings) if settings.adapt.epochs else None
    classifier = adapted or load_classifier(required(workspace.model(settings.classifier)))
    _require_matching_classes(name, settings, classifier.labels, dataset)
    class_ids = scored_classes(params, name, dataset.labels)

    started = time.perf_counter()
    if adapted:
        adapt(workspace, name, settings, detector.algorithm, adapted)
    adapt_seconds = round(time.perf_counter() - started, 1)

    # The calibration and the default threshold come from the validation scenes alone.
    system = System(detector, classifier, multiply=settings.multiply)
    validated = run_system(name, system, validation, class_ids)
    further = _on_detector_set(workspace, params, name, system)
    ranking = pooled(validated.results + further)
    calibration = fit_calibration(ranking.scores, ranking.hits)
    calibrated_results = [
        (found._replace(scores=calibration(found.scores)), truth)
        for found, truth in validated.results
    ]
    min_score = settings.min_score
    if min_score is None:
        min_score = default_threshold(calibrated_results)
    tested = run_system(name, dataclasses.replace(system, calibration=calibration), test, class_ids)

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as folder:
        for part in PARTS:
            source = workspace.model(getattr(settings, part))
            shutil.copytree(
                source,
                folder / part,
                ignore=shutil.ignore_patterns(FIRST_FIT),
                copy_function=shutil.copyfile,
            )
        if adapted:
            _save_adapted(workspace, settings, adapted, folder / "classifier")
        description = {
            "kind": "system",
            "dataset": settings.dataset,
            "synthetic": dataset.synthetic,
            "calibration": calibration._asdict(),
            "min_score": min_score,
            "multiply": settings.multiply,
            "trust_crop_above": settings.trust_crop_above,
        }
        write_json(folder / "model.json", description)

    def score(results: list, scenes: SceneSet) -> dict:
        groups = scenes.images["group"].to_numpy()
        metrics = score_system(results, groups, dataset.labels, min_score)
        return metrics | {"labels": digest_scene_labels(scenes, results)}

    matched = matched_signs(workspace.data("audit", settings.dataset), outputs["model"])
    scores: dict[str, Any] = {
        "synthetic": dataset.synthetic,
        "validation": score(calibrated_results, validation) | validated.steps(dataset.labels),
        "test": score(tested.results, test) | tested.steps(dataset.labels),
        "test_unmatched": score(tested.ignoring(matched), test),
    }
    validation_predictions = prediction_table(calibrated_results, validated.rows, validation.images)
    test_predictions = prediction_table(tested.results, tested.rows, test.images)
    with atomic_folder(outputs["details"]) as folder:
        write_json(folder / "scores.json", rounded(scores, 6))
        predictions = pl.concat([validation_predictions, test_predictions])
        write_table(folder / "predictions.parquet", predictions)
        write_table(folder / "detections.parquet", _detections_only(test_predictions))
        classes = [dataset.labels[class_id].name for class_id in class_ids]
        splits = [(validation, calibrated_results), (test, tested.results)]
        write_detections(folder, outputs["model"], classes, splits)
    _write_curves(outputs, validated)
    timings = {
        "frame_ms": round(1000 * float(np.median(tested.seconds)), 1),
        "adapt_seconds": adapt_seconds,
        "hardware": describe_hardware(),
    }
    write_json(outputs["timings"], timings)
    headline = {"synthetic": dataset.synthetic, **headline_scores("system", scores)}
    write_json(outputs["scores"], rounded(headline, 4))
    note(
        f"{name}: mAP50 {rounded(headline['map50'], 3)} on {len(test)} test scenes"
        f"{' (synthetic data)' if dataset.synthetic else ''}."
    )


def _on_detector_set(workspace: Workspace, params: Params, name: str, system: System) -> list:
    """Return the results on validation scenes of the detector's data set, if they are to count."""
    settings = params.systems[name]
    dataset = params.detectors[settings.detector].dataset
    if not settings.calibrate_on_detector_set or dataset == settings.dataset:
        return []
    (validation,) = load_scenes(workspace, dataset, "validation")
    scenes = validation.sample(_FURTHER_SCENES, np.random.default_rng(0))
    return run_system(name, system, scenes, range(len(scenes.dataset.labels))).results


def _open_for_adapting(workspace: Workspace, params: Params, settings: SystemParams) -> Classifier:
    """Training needs the Flax code, which for a user's network only params.yaml may name."""
    return Classifier.load(
        required(workspace.model(settings.classifier)),
        architecture=params.classifiers[settings.classifier].architecture,
        root=workspace.root,
        where=f"classifiers.{settings.classifier}",
    )


def _require_matching_classes(
    name: str, settings: SystemParams, labels: LabelSet, dataset: Dataset
) -> None:
    """The classifier must know all of the data set's classes, and under the same ids to adapt."""
    if labels[: len(dataset.labels)] == dataset.labels:
        return
    is_a_class = [label.name != NO_KNOWN_SIGN for label in dataset.labels]
    if settings.adapt.epochs or NO_CLASS in ids_among(dataset, labels)[is_a_class]:
        raise InputError(
            f"params.yaml: 'systems.{name}.classifier' knows other classes than "
            f"'{settings.dataset}' has. Pair it with a classifier trained on those."
        )


def _save_adapted(
    workspace: Workspace, settings: SystemParams, classifier: Classifier, folder: Path
) -> None:
    """Update the system's copy of its classifier with the adapted weights."""
    classifier.save_weights(folder)
    usable = read_table(workspace.data("audit", settings.dataset) / "usable.parquet")
    write_seen(folder, read_seen(folder), usable.filter(dataset=settings.dataset, side="train"))
    if not classifier.is_builtin:
        pixels, _ = load_split(workspace, settings.classifier, "validation")
        add_graph(classifier, folder, pixels)


def _detections_only(predictions: pl.DataFrame) -> pl.DataFrame:
    """Return one row per detection. Here `class_id` is the detection's class, not the label."""
    return predictions.drop_nulls("predicted").select(
        "image_id", *CORNERS, pl.col("predicted").alias("class_id"), "score", "outcome", "correct"
    )


def _write_curves(outputs: dict[str, Path], validated: Run) -> None:
    """Write the precision-recall curves. Users choose between runs by them, so not on test."""
    columns = ("recall", "precision")
    write_csv(outputs["curve"], columns, mean_curve(validated.results))
    detector_precisions = rank_proposals(validated.every_sign, validated.proposed).envelope()
    points = np.stack([COCO_RECALLS, detector_precisions], axis=1).round(4)
    write_csv(outputs["detector_curve"], columns, points.tolist())
