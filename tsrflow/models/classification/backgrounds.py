"""Mine the crops from which a classifier learns "no sign": a detector's false positives."""

from pathlib import Path

import numpy as np

from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.storage import read_json
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import ClassifierParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.inference.classes.mapping import ids_in_set
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.models.classification.task import Backgrounds
from tsrflow.models.detection.base import BaseDetector
from tsrflow.models.detection.mining import mine_boxes
from tsrflow.models.detector import DetectorModel
from tsrflow.quality.mixed import mixed_scenes, mixed_signs

_MAX_SYNTHETIC_SCENES = 400  # they resemble each other, so more would only cost time


def mine(
    workspace: Workspace, name: str, model: ClassifierParams, miner: Path, labels: LabelSet
) -> Backgrounds:
    """Run a detector on the scenes that it was trained and validated on, and keep its mistakes.

    Args:
        workspace: The workspace.
        name: The classifier's name, for messages.
        model: The classifier's block in params.yaml.
        miner: The folder of the trained detector that `mine_with` names.
        labels: The classifier's classes.
    """
    detector = DetectorModel.load(miner).algorithm
    stored = read_json(miner / "model.json")
    dataset = stored["dataset"]
    rng = np.random.default_rng(model.train.seed)
    training, validation = load_scenes(workspace, dataset, "train", "validation")
    auxiliary = mixed_scenes(workspace, mixed_signs(workspace, dataset, stored.get("mix", ())))
    from_training = _false_positives(detector, [training, *auxiliary], model, rng)
    from_validation = _false_positives(detector, [validation], model, rng)
    note(f"{name}: mined {len(from_training):,} backgrounds from the training scenes of {dataset}.")

    # The scenes do not label the classes that their data set lacks, and the photos behind
    # synthetic signs have no labels at all.
    is_missing = ids_in_set(labels, training.dataset)[:-1] == NO_CLASS
    is_unlabelled = is_missing | training.dataset.is_from_drawings
    return Backgrounds(from_training, from_validation, np.flatnonzero(is_unlabelled))


def _false_positives(
    detector: BaseDetector,
    scene_sets: list[SceneSet],
    model: ClassifierParams,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the preprocessed crops (N, H, W, C) of the detector's boxes that hold no sign."""
    crops = []
    for scenes in scene_sets:
        if scenes.dataset.is_from_drawings:
            scenes = scenes.sample(_MAX_SYNTHETIC_SCENES, rng)
        for crop, class_id in mine_boxes(detector, scenes, model.train.seed, model.select.shapes):
            if class_id == NO_CLASS:
                crops.append(preprocess(*crop, model.preprocess))
    return np.array(crops, np.uint8).reshape(-1, *input_shape(model.preprocess))
