"""What a classifier learns "no sign" from: a detector's mistakes on its own scenes."""

from pathlib import Path

import numpy as np

from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.storage import read_json
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import ClassifierParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.class_mapping import ids_in_set
from tsrflow.datasets.scenes import load_scenes
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.models.detection.mining import mine_boxes
from tsrflow.models.detector import DetectorModel
from tsrflow.quality.mixed import mixed_scenes, mixed_signs

_DRAWN_SCENES = 400  # they are much alike, so more would only cost time


def mine(
    workspace: Workspace, name: str, model: ClassifierParams, miner: Path, labels: LabelSet
) -> list[np.ndarray]:
    """Preprocessed crops from the training and from the validation scenes; and the ids of the
    classes whose signs may stand in those scenes with no label."""
    finder, stored = DetectorModel.load(miner).algorithm, read_json(miner / "model.json")
    source, rng = stored["dataset"], np.random.default_rng(model.train.seed)
    training, validation = load_scenes(workspace, source, "train", "validation")
    mixed = mixed_scenes(workspace, mixed_signs(workspace, source, stored.get("mix", ())))
    mined = []
    for side in [training, *mixed], [validation]:
        side = [one.sample(_DRAWN_SCENES, rng) if one.dataset.is_drawn else one for one in side]
        pixels = [
            preprocess(*crop, model.preprocess)
            for scenes in side
            for crop, class_id in mine_boxes(finder, scenes, model.train.seed, model.select.shapes)
            if class_id == NO_CLASS
        ]
        mined.append(np.array(pixels, np.uint8).reshape(-1, *input_shape(model.preprocess)))
    note(f"{name}: mined {len(mined[0]):,} backgrounds from the training scenes of {source}.")
    # The photos behind drawn signs have no labels at all.
    is_unlabelled = (
        ids_in_set(labels, training.dataset)[:-1] == NO_CLASS
    ) | training.dataset.is_drawn
    return [*mined, np.flatnonzero(is_unlabelled)]
