"""Score a detector with a classifier on scenes: on all signs, and on those new to both."""

import time

import numpy as np
import polars as pl

from tsrflow.classifiers.model import Classifier
from tsrflow.datasets.tables import CORNERS
from tsrflow.detectors.model import Detector
from tsrflow.detectors.parts.base import SceneSet
from tsrflow.errors import InputError
from tsrflow.evaluation.detection import Truth, best_threshold, mean_curve, score_system
from tsrflow.evaluation.rounding import rounded
from tsrflow.inference.system import Detections, recognise
from tsrflow.params.schema import Params
from tsrflow.progress import note, progress
from tsrflow.quality.seen import read_seen
from tsrflow.report.hardware import describe_hardware
from tsrflow.stages.train_detector import load_scenes
from tsrflow.stages.workspace import Workspace, required
from tsrflow.storage import atomic_folder, read_table, write_csv, write_json, write_table


def run(workspace: Workspace, params: Params, name: str) -> None:
    system = params.systems[name]
    validation, test = load_scenes(workspace, system.dataset, "validation", "test")
    detector = Detector.load(required(workspace.model(system.detector)))
    classifier = Classifier.load(required(workspace.model(system.classifier)))
    dataset = test.dataset
    if classifier.config.labels != dataset.labels:
        raise InputError(
            f"params.yaml: 'systems.{name}.classifier' knows other classes than "
            f"'{system.dataset}' has. Pair it with a classifier trained on those."
        )
    matched = _matched_signs(workspace, system.dataset, system.detector, system.classifier)
    class_ids = dataset.boxes["class_id"].to_numpy()
    seconds: list[float] = []

    def detect(scenes: SceneSet) -> list[tuple[Detections, Truth]]:
        results = []
        with progress(name, len(scenes)) as advance:
            for pixels, boxes, _, rows in scenes:
                started = time.perf_counter()
                found = recognise(detector, classifier, pixels)
                seconds.append(time.perf_counter() - started)
                results.append((found, Truth(boxes, class_ids[rows], np.isin(rows, matched))))
                advance(1)
        return results

    def counting_all(results: list[tuple[Detections, Truth]]) -> list[tuple[Detections, Truth]]:
        return [(d, t._replace(ignored=np.zeros_like(t.ignored))) for d, t in results]

    held, unmatched = counting_all(detect(validation)), detect(test)
    every_sign, min_score = counting_all(unmatched), best_threshold(held)
    views = {"validation": (held, validation), "test": (every_sign, test)}
    scores = {
        key: score_system(results, scenes.images["group"].to_numpy(), dataset.labels, min_score)
        for key, (results, scenes) in (views | {"test_unmatched": (unmatched, test)}).items()
    }
    headline = {
        "synthetic": dataset.synthetic,
        "validation_mean_auc": scores["validation"]["mean_auc"],
        **{key: scores["test"][key] for key in ("mean_auc", "map50", "f1")},
        "mean_auc_unmatched": scores["test_unmatched"]["mean_auc"],
    }

    summary, details, plot, timings = workspace.outputs("evaluate_system", name)
    with atomic_folder(details) as folder:
        write_json(folder / "scores.json", rounded({"synthetic": dataset.synthetic, **scores}, 6))
        write_table(folder / "detections.parquet", _table(test, [d for d, _ in every_sign]))
    write_csv(plot, ("recall", "precision"), mean_curve(every_sign, dataset.labels))
    per_frame = round(1000 * float(np.median(seconds)), 1)
    write_json(timings, {"frame_ms": per_frame, "hardware": describe_hardware()})
    write_json(summary, rounded(headline, 4))
    label = " (synthetic data)" if dataset.synthetic else ""
    note(f"{name}: mean AUC {rounded(headline['mean_auc'], 3)} on {len(test)} test scenes{label}.")


def _matched_signs(workspace: Workspace, dataset: str, detector: str, classifier: str) -> list[int]:
    """The rows of signs with a match outside the test side of any set that either model used."""
    used = read_seen(workspace.model(detector), workspace.model(classifier))["dataset"].unique()
    matches = read_table(workspace.data("audit", dataset) / "matches.parquet")
    is_seen = pl.col("other_dataset").is_in(list(used)) & (pl.col("other_side") != "test")
    return matches.filter(is_seen)["row"].to_list()


def _table(scenes: SceneSet, detections: list[Detections]) -> pl.DataFrame:
    boxes, class_ids, scores = (np.concatenate(column) for column in zip(*detections, strict=True))
    owners = np.repeat(np.arange(len(scenes)), [len(found.scores) for found in detections])
    corners = dict(zip(CORNERS, boxes.T, strict=True))
    image_ids = scenes.images["image_id"][owners]
    return pl.DataFrame({"image_id": image_ids, **corners, "class_id": class_ids, "score": scores})
