"""Teach a system's own copy of its classifier the boxes that its detector will hand it."""

import json

import numpy as np
import polars as pl

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.digests import digests_of
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.schema import AugmentParams, SystemParams, TrainParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, scene_folders
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.classifier import Classifier
from tsrflow.models.detection.base import BaseDetector
from tsrflow.models.detection.mining import mine_boxes
from tsrflow.models.detection.training_data import training_scenes
from tsrflow.prepare.samples import load_split
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.loop import fit

_BACKGROUND_SHARE, _FOUND_SHARE = 0.25, 0.2  # of each batch; of the signs


def adapt(
    workspace: Workspace,
    name: str,
    system: SystemParams,
    finder: BaseDetector,
    classifier: Classifier,
) -> None:
    """Train on, with the detector's true and false boxes on the training scenes mixed in."""
    trained_with = read_json(workspace.model(system.classifier) / "model.json")["trained_with"]
    params = TrainParams(**trained_with["train"] | system.adapt.model_dump() | {"keep": "last"})
    scenes = training_scenes(workspace, system.dataset)
    boxes, box_ids = _boxes(finder, classifier, scenes, params.seed)
    is_sign = box_ids != NO_CLASS
    note(f"{name}: adapting to {is_sign.sum():,} true and {(~is_sign).sum():,} false boxes.")

    pixels, samples = load_split(workspace, system.classifier, "train")
    held_pixels, held = load_split(workspace, system.classifier, "validation")
    training = (
        np.concatenate([pixels, boxes[is_sign]]),
        np.concatenate([samples["class_id"].to_numpy(), box_ids[is_sign]]),
    )
    plan = read_table(workspace.data("balance", system.classifier) / "plan.parquet")
    task = ClassificationTask(
        classifier,
        training,
        (held_pixels, held["class_id"].to_numpy()),
        _with_rows(plan, np.arange(len(pixels), len(training[0])), params.seed),
        AugmentParams(**trained_with["augment"]),
        params,
        boxes[~is_sign],
        _BACKGROUND_SHARE,
    )
    parts = [workspace.model(system.detector), workspace.model(system.classifier)]
    sources = digests_of(workspace, [*parts, *scene_folders(workspace, system.dataset)])
    fingerprint = workspace.fingerprint(f"evaluate_system@{name}").read_bytes()
    inputs = hash_inputs([fingerprint, json.dumps(sources).encode(), boxes])
    checkpoint = Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)
    fit(name, classifier.network, task, params, checkpoint)
    checkpoint.discard()


def _boxes(finder: BaseDetector, classifier: Classifier, scenes: SceneSet, seed: int) -> Examples:
    mined = list(mine_boxes(finder, scenes, seed, classifier.config.shapes))
    pixels = np.array([preprocess(*crop, classifier.preprocessing) for crop, _ in mined], np.uint8)
    return pixels.reshape(-1, *classifier.input_shape), np.array([c for _, c in mined], int)


def _with_rows(plan: pl.DataFrame, samples: np.ndarray, seed: int) -> pl.DataFrame:
    """The plan, with `samples` repeated until they have their share of it."""
    count = round(len(plan) * _FOUND_SHARE / (1 - _FOUND_SHARE)) if len(samples) else 0
    seeds = np.random.default_rng(seed).integers(0, 2**32, count, dtype=np.uint32)
    added = pl.DataFrame({"sample": np.resize(samples, count), "seed": seeds})
    return pl.concat([plan, added.with_columns(weight=1, mixed=False).cast(plan.schema)])
