"""A short digest of the labels that a model was scored on.

It stands beside the scores in metrics/NAME.json, so that `dvc metrics diff` shows when two scores
were measured on different labels. The names and the order of the files and the classes' ids do not
count, because they change no score.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import polars as pl

from tsrflow.core.labels import LabelSet
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.ranking import Scenes

_DIGITS = 8
# A table of DVC's would take a bare digest such as 12e45678 for a number.
_PREFIX = "sha-"


def digest_sign_labels(signs: pl.DataFrame, labels: LabelSet) -> str:
    """Digest the pixels and the class of each cropped sign, by its `crop_hash` and `class_id`."""
    rows = signs.select("crop_hash", "class_id").iter_rows()
    return _digest([crop_hash, labels[class_id].name] for crop_hash, class_id in rows)


def digest_scene_labels(scenes: SceneSet, results: Scenes) -> str:
    """Digest each scene's pixels, its scored signs and its ignore regions.

    Args:
        scenes: The scenes. Those without a sign count too, as they can hold false boxes.
        results: A system's results on them, of which only the labels are used.
    """
    labels = scenes.dataset.labels
    described = []
    for content_hash, (_, truth) in zip(scenes.images["content_hash"], results, strict=True):
        names = [labels[class_id].name for class_id in truth.class_ids]
        signs = sorted(zip(truth.boxes.tolist(), names, strict=True))
        described.append([content_hash, signs, sorted(truth.regions.tolist())])
    return _digest(described)


def _digest(items: Iterable[Any]) -> str:
    text = "\n".join(sorted(map(json.dumps, items)))
    return _PREFIX + hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]
