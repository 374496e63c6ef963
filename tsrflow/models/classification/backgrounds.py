"""Mine the crops from which a classifier learns "no sign": a detector's false positives."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.digests import digest_folder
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
from tsrflow.models.detection.scene_digests import digest_scenes
from tsrflow.models.detector import DetectorModel
from tsrflow.quality.mixed import mixed_scenes, mixed_signs
from tsrflow.training.checkpoint import hash_inputs
from tsrflow.training.weights import Arrays, load_arrays, save_arrays

_MAX_SYNTHETIC_SCENES = 400  # they resemble each other, so more would only cost time


def mine(
    workspace: Workspace, name: str, model: ClassifierParams, miner: Path, labels: LabelSet
) -> Backgrounds:
    """Run a detector on the scenes that it was trained and validated on, and keep its mistakes.

    The crops are cached. They serve again after a correction of classes, or with another learning
    rate, since neither changes them.

    Args:
        workspace: The workspace.
        name: The classifier's name.
        model: The classifier's block in params.yaml.
        miner: The folder of the trained detector that `mine_with` names.
        labels: The classifier's classes.
    """
    stored = read_json(miner / "model.json")
    dataset = stored["dataset"]
    training, validation = load_scenes(workspace, dataset, "train", "validation")
    auxiliary = mixed_scenes(workspace, mixed_signs(workspace, dataset, stored.get("mix", ())))
    scene_sets = {"training": [training, *auxiliary], "validation": [validation]}

    cache = workspace.private("mined", f"{name}.safetensors")
    inputs = _hash_mining_inputs(workspace, name, model, miner, [training, *auxiliary, validation])
    crops = _read_cache(cache, inputs)
    if crops:
        note(f"{name}: kept the {len(crops['training']):,} backgrounds that were mined before.")
    else:
        detector = DetectorModel.load(miner).algorithm
        rng = np.random.default_rng(model.train.seed)
        for split, sets in scene_sets.items():
            crops[split] = _false_positives(detector, sets, model, rng)
        save_arrays(cache, crops | {"inputs": np.frombuffer(inputs, np.uint8)})
        count = len(crops["training"])
        note(f"{name}: mined {count:,} backgrounds from the training scenes of {dataset}.")

    # The scenes do not label the classes that their data set lacks, and the photos behind
    # synthetic signs have no labels at all.
    is_missing = ids_in_set(labels, training.dataset)[:-1] == NO_CLASS
    is_unlabelled = is_missing | training.dataset.is_from_drawings
    return Backgrounds(crops["training"], crops["validation"], np.flatnonzero(is_unlabelled))


def _hash_mining_inputs(
    workspace: Workspace,
    name: str,
    model: ClassifierParams,
    miner: Path,
    scene_sets: list[SceneSet],
) -> bytes:
    """Hash everything that decides the crops. A sign's class does so only through its shape."""
    code = read_json(workspace.fingerprint(f"train@{name}"))["code"]
    shapes = model.select.shapes
    settings = code, digest_folder(miner), model.preprocess, model.mined_scenes, model.train.seed
    scenes = [digest_scenes(scenes, with_classes=bool(shapes)) for scenes in scene_sets]
    return hash_inputs([repr((settings, shapes)).encode(), *scenes]).encode()


def _read_cache(path: Path, inputs: bytes) -> Arrays:
    """Return the cached crops by split, or nothing if they were mined from other inputs."""
    with suppress(InputError):  # the file is missing or damaged
        arrays = load_arrays(path)
        if arrays.pop("inputs").tobytes() == inputs:
            return arrays
    return {}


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
        mined = mine_boxes(
            detector, scenes, model.train.seed, model.select.shapes, model.mined_scenes
        )
        for crop, class_id in mined:
            if class_id == NO_CLASS:
                crops.append(preprocess(*crop, model.preprocess))
    return np.array(crops, np.uint8).reshape(-1, *input_shape(model.preprocess))
