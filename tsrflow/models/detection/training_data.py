"""What a detector in a workspace starts as, and what it learns from."""

import json

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digests_of
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import SCRATCH, DetectorParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes, scene_folders
from tsrflow.datasets.store import Crop, open_dataset
from tsrflow.models.detection.base import CropSet, TrainingData
from tsrflow.models.detector import DetectorModel
from tsrflow.models.fine_tuning import inherit, parent_folder
from tsrflow.quality.mixed import mixed_scenes, mixed_signs
from tsrflow.quality.seen import sets_like_test_split
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.weights import weights_of


def prepare(
    workspace: Workspace, name: str, model: DetectorParams, fingerprint: bytes = b""
) -> tuple[DetectorModel, TrainingData, list[pl.DataFrame]]:
    """A detector as it starts, what it learns from, and the signs that it will have seen."""
    where = f"detectors.{name}"
    detector = DetectorModel(model.architecture, model.options, where)
    training = training_scenes(workspace, model.dataset)
    (validation,) = load_scenes(workspace, model.dataset, "validation")
    audit = workspace.data("audit", model.dataset)
    usable = read_table(audit / "usable.parquet")
    own, lent = (
        usable.filter(dataset=model.dataset),
        usable.filter(pl.col("dataset").is_in(model.borrow)),
    )
    for lender in sorted(set(model.borrow) - set(lent["dataset"])):
        note(f"{name}: '{lender}' is absent or shares no class name, so it lends no signs.")
    if model.mix and not detector.algorithm.takes_mixed_scenes:
        raise InputError(
            f"params.yaml: '{where}.mix' is set, but {model.architecture} learns from one set's "
            "scenes only. Remove it, or use borrow."
        )
    mixed = mixed_signs(workspace, model.dataset, model.mix)
    seen = [own.filter(pl.col("side") != "test"), lent, *mixed.values()]
    if model.start_from != SCRATCH:
        parent, scored = (
            parent_folder(workspace, model, "detector"),
            own.filter(pl.col("side") != "train"),
        )
        alike = sets_like_test_split(audit)
        seen.append(inherit(where, model, parent, detector.algorithm, scored, alike))

    if training.signs().is_empty():
        raise InputError(f"'{model.dataset}' has no sign in its training scenes. Add some.")
    sources = digests_of(workspace, [*scene_folders(workspace, model.dataset), audit])
    start = weights_of(detector.algorithm).values()
    inputs = hash_inputs([fingerprint, json.dumps(sources).encode(), *start])
    checkpoint = Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs)
    signs = _crops(workspace, own.filter(side="train")), _crops(workspace, lent)
    return (
        detector,
        TrainingData(
            name, training, validation, *signs, checkpoint, mixed_scenes(workspace, mixed)
        ),
        seen,
    )


def training_scenes(workspace: Workspace, name: str) -> SceneSet:
    """A scene whose sign copies a test sign is withheld, as that sign is from classifiers."""
    (scenes,) = load_scenes(workspace, name, "train")
    own = read_table(workspace.data("audit", name) / "usable.parquet").filter(dataset=name)
    withheld = scenes.signs().join(own, on="image_id", how="anti")
    images = scenes.images.join(withheld, on="image_id", how="anti", maintain_order="left")
    return SceneSet(scenes.dataset, images)


def _crops(workspace: Workspace, signs: pl.DataFrame) -> CropSet:
    by_class: dict[int, list[Crop]] = {}
    for some in signs.partition_by("dataset"):
        crops = open_dataset(workspace, some["dataset"][0]).crops(some["row"].to_numpy())
        for class_id, crop in zip(some["class_id"], crops, strict=True):
            by_class.setdefault(class_id, []).append(crop)
    return CropSet(dict(sorted(by_class.items())))
