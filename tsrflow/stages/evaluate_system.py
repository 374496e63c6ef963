"""Join a detector and a classifier: adapt, calibrate on validation scenes, and score."""

import dataclasses
import shutil
import time

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, read_table, write_csv, write_json, write_table
from tsrflow.core.labels import NO_KNOWN_SIGN
from tsrflow.core.params.schema import Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.class_mapping import ids_among
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.calibration import fit_calibration
from tsrflow.evaluation.detection import (
    default_threshold,
    mean_curve,
    pooled,
    score_system,
)
from tsrflow.evaluation.rounding import rounded
from tsrflow.evaluation.scenes import run_system, scored_classes
from tsrflow.inference.loading.folders import PARTS
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.inference.recognition.system import Detections, System
from tsrflow.models.classification.adaptation import adapt
from tsrflow.models.classifier import Classifier
from tsrflow.models.detector import DetectorModel
from tsrflow.quality.seen import matched_signs, read_seen, write_seen

STAGE = Stage(
    section="systems",
    params=["@"],
    needs=["data/ingest/{dataset}", "models/{detector}", "models/{classifier}"],
    models=["{name}"],
    outputs={
        "model": "models/{name}",
        "scores": "metrics/{name}.json",
        "details": "metrics/details/{name}",
        "timings": "metrics/timings/{name}/evaluate.json",
        "curve": "metrics/plots/{name}/precision_recall.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    settings = params.systems[name]
    validation, test = load_scenes(workspace, settings.dataset, "validation", "test")
    parts = {part: required(workspace.model(getattr(settings, part))) for part in PARTS}
    detector, classifier = (
        DetectorModel.load(parts["detector"]),
        Classifier.load(parts["classifier"]),
    )
    system = System(detector, classifier, multiply=settings.multiply)
    dataset = test.dataset
    is_named = [label.name != NO_KNOWN_SIGN for label in dataset.labels]
    is_prefix = classifier.labels[: len(dataset.labels)] == dataset.labels
    if not is_prefix and (
        settings.adapt.epochs or NO_CLASS in ids_among(dataset, classifier.labels)[is_named]
    ):
        raise InputError(
            f"params.yaml: 'systems.{name}.classifier' knows other classes than "
            f"'{settings.dataset}' has. Pair it with a classifier trained on those."
        )
    class_ids = scored_classes(params, name, dataset.labels)
    audit, started = workspace.data("audit", settings.dataset), time.perf_counter()
    seen = [read_seen(parts["classifier"])]
    if settings.adapt.epochs:
        adapt(workspace, name, settings, detector.algorithm, classifier)
        seen += [
            read_table(audit / "usable.parquet").filter(dataset=settings.dataset, side="train")
        ]
    adapting = round(time.perf_counter() - started, 1)

    validated = run_system(name, system, validation, class_ids)
    ranking = pooled(held := validated.results)
    calibration = fit_calibration(ranking.scores, ranking.hits)
    held = [(found._replace(scores=calibration(found.scores)), truth) for found, truth in held]
    min_score = default_threshold(held)
    system = dataclasses.replace(system, calibration=calibration)
    tested = run_system(name, system, test, class_ids)

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as folder:
        for part, source in parts.items():
            shutil.copytree(source, folder / part, copy_function=shutil.copyfile)
        if settings.adapt.epochs:
            classifier.save_weights(folder / "classifier")
            write_seen(folder / "classifier", *seen)
        facts = {"kind": "system", "dataset": settings.dataset, "synthetic": dataset.synthetic}
        scoring = {"calibration": calibration._asdict(), "min_score": min_score}
        write_json(folder / "model.json", facts | scoring | {"multiply": settings.multiply})

    matched = matched_signs(audit, outputs["model"])
    views = {
        "validation": (held, validation),
        "test": (tested.results, test),
        "test_unmatched": (tested.ignoring(matched), test),
    }
    scores = {
        key: score_system(results, scenes.images["group"].to_numpy(), dataset.labels, min_score)
        for key, (results, scenes) in views.items()
    }
    scores["validation"] |= validated.steps(dataset.labels)
    scores["test"] |= tested.steps(dataset.labels)
    headline = {
        "synthetic": dataset.synthetic,
        "validation_mean_auc": scores["validation"]["mean_auc"],
        **{key: scores["test"][key] for key in ("mean_auc", "map50", "f1", "detector_auc")},
        "mean_auc_unmatched": scores["test_unmatched"]["mean_auc"],
    }

    with atomic_folder(outputs["details"]) as folder:
        write_json(folder / "scores.json", rounded({"synthetic": dataset.synthetic, **scores}, 6))
        write_table(folder / "detections.parquet", _table(test, [d for d, _ in tested.results]))
    write_csv(outputs["curve"], ("recall", "precision"), mean_curve(tested.results, dataset.labels))
    per_frame = round(1000 * float(np.median(tested.seconds)), 1)
    write_json(
        outputs["timings"],
        {"frame_ms": per_frame, "adapt_seconds": adapting, "hardware": describe_hardware()},
    )
    write_json(outputs["scores"], rounded(headline, 4))
    label = " (synthetic data)" if dataset.synthetic else ""
    note(f"{name}: mean AUC {rounded(headline['mean_auc'], 3)} on {len(test)} test scenes{label}.")


def _table(scenes: SceneSet, detections: list[Detections]) -> pl.DataFrame:
    boxes, class_ids, scores = (np.concatenate(column) for column in zip(*detections, strict=True))
    owners = np.repeat(np.arange(len(scenes)), [len(found.scores) for found in detections])
    corners = dict(zip(CORNERS, boxes.T, strict=True))
    image_ids = scenes.images["image_id"][owners]
    return pl.DataFrame({"image_id": image_ids, **corners, "class_id": class_ids, "score": scores})
