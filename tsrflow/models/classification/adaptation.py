"""Fine-tune a system's own copy of its classifier on the boxes that its detector proposes."""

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

_BACKGROUND_SHARE = 0.25  # of each batch: the detector's false boxes
_DETECTED_SHARE = 0.2  # of the signs in an epoch: the detector's true boxes


def adapt(
    workspace: Workspace,
    name: str,
    system: SystemParams,
    detector: BaseDetector,
    classifier: Classifier,
) -> None:
    """Train `classifier` further, in place, with the detector's true and false boxes mixed in.

    Args:
        workspace: The workspace.
        name: The system's name.
        system: The system's block in params.yaml, whose `adapt` sets the epochs and the rate.
        detector: The system's trained detector. It is run on the training scenes.
        classifier: The system's trained classifier.
    """
    trained_with = read_json(workspace.model(system.classifier) / "model.json")["trained_with"]
    params = TrainParams(**trained_with["train"] | system.adapt.model_dump() | {"keep": "last"})
    scenes = training_scenes(workspace, system.dataset)
    detected = _detected_crops(detector, classifier, scenes, params.seed)
    is_sign = detected.class_ids != NO_CLASS
    note(f"{name}: adapting to {is_sign.sum():,} true and {(~is_sign).sum():,} false boxes.")

    pixels, samples = load_split(workspace, system.classifier, "train")
    training = Examples(
        np.concatenate([pixels, detected.pixels[is_sign]]),
        np.concatenate([samples["class_id"].to_numpy(), detected.class_ids[is_sign]]),
    )
    validation_pixels, validation_samples = load_split(workspace, system.classifier, "validation")
    validation = Examples(validation_pixels, validation_samples["class_id"].to_numpy())
    plan = read_table(workspace.data("balance", system.classifier) / "plan.parquet")
    added_samples = np.arange(len(pixels), len(training.pixels))
    task = ClassificationTask(
        classifier,
        training=training,
        validation=None if trained_with.get("final_fit") else validation,
        plan=_extend_plan(plan, added_samples, params.seed),
        augmentation=AugmentParams(**trained_with["augment"]),
        params=params,
        backgrounds=detected.pixels[~is_sign],
        background_share=_BACKGROUND_SHARE,
    )
    checkpoint = _checkpoint(workspace, name, system, detected.pixels)
    fit(name, classifier.network, task, params, checkpoint, classifier.is_output_weight)
    checkpoint.discard()


def _detected_crops(
    detector: BaseDetector, classifier: Classifier, scenes: SceneSet, seed: int
) -> Examples:
    """Return the detector's boxes as examples. A false box has the class `NO_CLASS`."""
    crops = []
    class_ids = []
    for crop, class_id in mine_boxes(detector, scenes, seed, classifier.config.shapes):
        crops.append(preprocess(*crop, classifier.preprocessing))
        class_ids.append(class_id)
    pixels = np.array(crops, np.uint8).reshape(-1, *classifier.input_shape)
    return Examples(pixels, np.array(class_ids, int))


def _extend_plan(plan: pl.DataFrame, samples: np.ndarray, seed: int) -> pl.DataFrame:
    """Append `samples` to the plan, repeated until they have their share of it."""
    count = round(len(plan) * _DETECTED_SHARE / (1 - _DETECTED_SHARE)) if len(samples) else 0
    seeds = np.random.default_rng(seed).integers(0, 2**32, count, dtype=np.uint32)
    added = pl.DataFrame({"sample": np.resize(samples, count), "seed": seeds})
    return pl.concat([plan, added.with_columns(weight=1, mixed=False).cast(plan.schema)])


def _checkpoint(
    workspace: Workspace, name: str, system: SystemParams, detected_pixels: np.ndarray
) -> Checkpoint:
    models = [workspace.model(system.detector), workspace.model(system.classifier)]
    digests = digests_of(workspace, [*models, *scene_folders(workspace, system.dataset)])
    fingerprint = workspace.fingerprint(f"evaluate_system@{name}").read_bytes()
    inputs = hash_inputs([fingerprint, json.dumps(digests).encode(), detected_pixels])
    return Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)
