"""A system's detections, stored by the pixels of each scene so that they outlast its labels.

Detecting is what takes time in a comparison. A correction, a rename or a new split changes no
detection, so the ones that `evaluate_system` has made can be scored again with today's labels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, read_table, write_json, write_table
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.ranking import Scenes
from tsrflow.inference.recognition.system import Detections

_DESCRIPTION = "by_scene.json"
_TABLE = "by_scene.parquet"
_SCHEMA = pl.Schema(
    {
        "content_hash": pl.String(),
        "corners": pl.List(pl.Float64),  # four per detection
        "names": pl.List(pl.String),
        "scores": pl.List(pl.Float64),
    }
)


@dataclass(frozen=True)
class StoredDetections:
    """What a system detected in some scenes.

    Attributes:
        classes: The names of the classes whose detections were kept.
        min_score: The system's default threshold.
        table: One row per scene, also for a scene with no detection.
    """

    classes: frozenset[str]
    min_score: float
    table: pl.DataFrame

    def by_content(self, class_ids: dict[str, int]) -> dict[str, Detections]:
        """Return the detections of some classes, by the hash of each scene's pixels.

        Args:
            class_ids: The id to give each wanted class, by name. If one of these classes was not
                kept, no scene is returned.
        """
        if not self.classes.issuperset(class_ids):
            return {}
        scenes = {}
        for content_hash, corners, names, scores in self.table.iter_rows():
            ids = np.array([class_ids.get(name, -1) for name in names], int)
            found = Detections(np.reshape(corners, (-1, 4)), ids, np.array(scores))
            scenes[content_hash] = found.where(ids >= 0)
        return scenes


def write_detections(
    folder: Path, model: Path, classes: Sequence[str], splits: Iterable[tuple[SceneSet, Scenes]]
) -> None:
    """Store a system's detections among its details.

    Args:
        folder: The folder of details.
        model: The system's finished folder.
        classes: The names of the data set's classes that were scored.
        splits: Pairs of some scenes and the system's results on them, with calibrated scores.
    """
    rows = []
    for scenes, results in splits:
        labels = scenes.dataset.labels
        for content_hash, (found, _) in zip(scenes.images["content_hash"], results, strict=True):
            names = [labels[class_id].name for class_id in found.class_ids]
            rows.append((content_hash, found.boxes.ravel().tolist(), names, found.scores.tolist()))
    write_table(folder / _TABLE, pl.DataFrame(rows, _SCHEMA, orient="row"))
    description = {
        "model": digest_folder(model),
        "classes": list(classes),
        "min_score": read_json(model / "model.json")["min_score"],
    }
    write_json(folder / _DESCRIPTION, description)


def read_detections(folder: Path, model_digest: str) -> StoredDetections | None:
    """Return the detections in a folder of details, if the model with this digest made them."""
    if not (folder / _DESCRIPTION).exists():  # an earlier release's details
        return None
    description = read_json(folder / _DESCRIPTION)
    if description["model"] != model_digest:
        return None
    classes = frozenset(description["classes"])
    return StoredDetections(classes, description["min_score"], read_table(folder / _TABLE))
