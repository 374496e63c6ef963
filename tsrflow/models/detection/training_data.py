"""Load a detector's starting weights and its training data from a workspace."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import SCRATCH, DetectorParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.datasets.store import Crop, open_dataset
from tsrflow.models.detection.base import CropSet, TrainingData
from tsrflow.models.detection.scene_digests import digest_scenes
from tsrflow.models.detector import DetectorModel
from tsrflow.models.fine_tuning import inherit, scout_to_restart
from tsrflow.models.parents import parent_folder
from tsrflow.quality.mixed import mixed_scenes, mixed_signs
from tsrflow.quality.seen import seen_table, sets_like_test_split
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.weights import weights_of


class Prepared(NamedTuple):
    """A detector that is ready for `fit`.

    Attributes:
        detector: The detector, with random weights or with those of its `start_from`.
        data: What it learns from.
        seen: Tables of the signs that it will have seen once it is trained. They are stored with
            the model, so that a later score on any of those signs can be flagged.
    """

    detector: DetectorModel
    data: TrainingData
    seen: list[pl.DataFrame]


def prepare(
    workspace: Workspace, name: str, model: DetectorParams, fingerprint: bytes = b""
) -> Prepared:
    """Build a detector and load its training data.

    Args:
        workspace: A workspace in which the audit of the detector's data set has run.
        name: The detector's name in params.yaml.
        model: Its block in params.yaml.
        fingerprint: The stage's fingerprint. The `inputs` of the data's checkpoint are a hash of
            this, the starting weights, and all of the data that the detector can use.
    """
    where = f"detectors.{name}"
    detector = DetectorModel(model.architecture, model.options, where)
    training = training_scenes(workspace, model.dataset)
    (validation,) = load_scenes(workspace, model.dataset, "validation")

    audit = workspace.data("audit", model.dataset)
    usable = read_table(audit / "usable.parquet")
    own = usable.filter(dataset=model.dataset)
    auxiliary = usable.filter(pl.col("dataset").is_in(model.borrow))
    for unused in sorted(set(model.borrow) - set(auxiliary["dataset"])):
        note(
            f"{name}: No signs are borrowed from '{unused}', because that data set is absent or "
            f"shares no class name with '{model.dataset}'."
        )
    if model.mix and not detector.algorithm.takes_mixed_scenes:
        raise InputError(
            f"params.yaml: '{where}.mix' is set, but {model.architecture} learns from the scenes "
            "of one data set only. Remove 'mix', or use 'borrow' to add cropped signs."
        )
    mixed = mixed_signs(workspace, model.dataset, model.mix)

    seen = [own.filter(pl.col("side") != "test"), auxiliary, *mixed.values()]
    if model.start_from != SCRATCH:
        parent = parent_folder(workspace, model, "detector")
        scored = own.filter(pl.col("side") != "train")
        similar_sets = sets_like_test_split(audit)
        fresh = scout_to_restart(detector.algorithm, parent)
        seen.append(inherit(where, model, parent, detector.algorithm, scored, similar_sets, fresh))
    if training.signs().is_empty():
        raise InputError(
            f"'{model.dataset}' has no sign in its training scenes, so '{name}' has nothing to "
            "learn from. Add scenes with labelled signs."
        )

    auxiliary_signs = _load_crops(workspace, auxiliary)
    mixed_sets = mixed_scenes(workspace, mixed)
    scene_digests = [
        digest_scenes(scenes, with_classes=detector.algorithm.uses_classes)
        for scenes in (training, validation, *mixed_sets)
    ]
    inputs = hash_inputs(
        [
            fingerprint,
            *weights_of(detector.algorithm).values(),
            *scene_digests,
            *_arrays_of(auxiliary_signs),
            seen_table(*seen).write_csv().encode(),
        ]
    )
    data = TrainingData(
        name=name,
        training=training,
        validation=validation,
        load_signs=lambda: _load_crops(workspace, own.filter(side="train")),
        auxiliary_signs=auxiliary_signs,
        checkpoint=Checkpoint(workspace.data("checkpoints", f"{name}.safetensors"), inputs),
        mixed=mixed_sets,
    )
    return Prepared(detector, data, seen)


def training_scenes(workspace: Workspace, name: str) -> SceneSet:
    """Return the training scenes of the data set `name` that a detector may learn from.

    The audit withholds a training sign that is a copy of a test sign. Its whole scene is left out.
    """
    (scenes,) = load_scenes(workspace, name, "train")
    usable = read_table(workspace.data("audit", name) / "usable.parquet").filter(dataset=name)
    withheld = scenes.signs().join(usable, on="image_id", how="anti")
    images = scenes.images.join(withheld, on="image_id", how="anti", maintain_order="left")
    return SceneSet(scenes.dataset, images)


def _load_crops(workspace: Workspace, signs: pl.DataFrame) -> CropSet:
    """Load the crops of `signs`, which are rows of the audit's table of usable signs."""
    by_class: dict[int, list[Crop]] = {}
    for part in signs.partition_by("dataset"):
        crops = open_dataset(workspace, part["dataset"][0]).crops(part["row"].to_numpy())
        for class_id, crop in zip(part["class_id"], crops, strict=True):
            by_class.setdefault(class_id, []).append(crop)
    return CropSet(dict(sorted(by_class.items())))


def _arrays_of(signs: CropSet) -> Iterator[np.ndarray]:
    """Yield arrays that together hold all of `signs`, for hashing."""
    for class_id, crops in signs.by_class.items():
        for pixels, box in crops:
            yield np.array([class_id, *pixels.shape, *box])
            yield pixels
