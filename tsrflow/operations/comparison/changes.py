"""What differs between two runs: their data sets' signs, and their parameters."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.io.storage import read_json
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.classes.mapping import spelling
from tsrflow.inference.loading.folders import kind_of
from tsrflow.inference.loading.shipped import PARTS, part_folder
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.sources import StoredModel, dataset_name

# Two boxes in one picture mark the same sign if they overlap this much. It is low enough for a
# box that was twice too large, and signs on one pole hardly overlap.
_SAME_SIGN_IOU = 0.2
# Resizing an image, or rounding its labels in an export, moves a corner by up to this many pixels.
_ROUNDING_PIXELS = 1.0
# What a model.json holds of the parameters that its model was trained with.
_STORED_SETTINGS = ("architecture", "dataset", "options", "preprocess", "borrow", "mix")


class _Sign(NamedTuple):
    box: np.ndarray  # (4,), as shares of the image's width and height
    tolerance: np.ndarray  # (4,), `_ROUNDING_PIXELS` in those units
    name: str


def changed_signs(history: History, before: Dataset, after: Dataset) -> dict[str, int]:
    """Count the signs that were `added`, `removed` and `relabelled` between two data sets.

    A sign is relabelled if it has another class or another box. Renaming or re-encoding an image
    changes none of its signs, and nor does renumbering the classes.
    """
    old = _signs_of(history, before)
    new = _signs_of(history, after)
    # Most signs are exactly as they were, and only the rest need to be paired one by one.
    keys = ["content_hash", *CORNERS, "name", "copy"]
    old_signs = _by_picture(old.join(new, on=keys, how="anti"))
    new_signs = _by_picture(new.join(old, on=keys, how="anti"))
    counts = Counter(added=0, removed=0, relabelled=0)
    for picture in old_signs.keys() | new_signs.keys():
        olds = old_signs.get(picture, [])
        news = new_signs.get(picture, [])
        pairs = list(_same_signs(olds, news))
        counts["added"] += len(news) - len(pairs)
        counts["removed"] += len(olds) - len(pairs)
        counts["relabelled"] += sum(not _is_same_label(*pair) for pair in pairs)
    return dict(counts)


def _signs_of(history: History, dataset: Dataset) -> pl.DataFrame:
    """`copy` numbers the signs that are equal in all else, as in two copies of a file."""
    names = pl.Series([spelling(label.name) for label in dataset.labels])
    signs = history.with_pictures(dataset.tables.signs())
    signs = signs.with_columns(name=names.gather(signs["class_id"]))
    return signs.with_columns(copy=pl.int_range(pl.len()).over("content_hash", *CORNERS, "name"))


def _by_picture(signs: pl.DataFrame) -> dict[str, list[_Sign]]:
    sizes = np.tile(signs.select("width", "height").to_numpy(), 2)
    boxes = signs.select(CORNERS).to_numpy() / sizes
    pictures: dict[str, list[_Sign]] = {}
    for picture, box, size, name in zip(signs["picture"], boxes, sizes, signs["name"], strict=True):
        pictures.setdefault(picture, []).append(_Sign(box, _ROUNDING_PIXELS / size, name))
    return pictures


def _same_signs(olds: list[_Sign], news: list[_Sign]) -> Iterator[tuple[_Sign, _Sign]]:
    """Pair the signs of one picture, from the largest overlap down."""
    if not olds or not news:
        return
    overlaps = iou(np.array([old.box for old in olds]), np.array([new.box for new in news]))
    while overlaps.max() >= _SAME_SIGN_IOU:
        row, column = np.unravel_index(overlaps.argmax(), overlaps.shape)
        yield olds[row], news[column]
        overlaps[row, :] = 0
        overlaps[:, column] = 0


def _is_same_label(old: _Sign, new: _Sign) -> bool:
    is_in_place = np.abs(old.box - new.box) <= (old.tolerance + new.tolerance) / 2 + 1e-9
    return old.name == new.name and bool(is_in_place.all())


def changed_parameters(name: str, a: StoredModel, b: StoredModel) -> dict[str, tuple[Any, Any]]:
    """Return A's and B's value of each parameter that is known for both models, and differs."""
    before = _parameters(name, a)
    after = _parameters(name, b)
    shared = sorted(before.keys() & after.keys())
    return {key: (before[key], after[key]) for key in shared if before[key] != after[key]}


def _parameters(name: str, model: StoredModel) -> dict[str, Any]:
    """Return the parameters that shaped a model, by dotted keys such as classifier.train.seed."""
    sections: dict[str, Any] = {}
    params = model.params()
    if params:
        values = params.model_dump(mode="json")
        sections = {key: values[key] for key in ("tracks", "split", "audit")}
        sections["dataset"] = values["datasets"].get(dataset_name(model.folder), {})
        if name in params.systems:
            sections["system"] = values["systems"][name]
            sections["detector"] = values["detectors"][params.systems[name].detector]
    # params.yaml may have been edited since, so the model's own record counts where it has one.
    stored = {role: _stored_settings(folder) for role, folder in _parts(model.folder).items()}
    return dict(_flattened(sections)) | dict(_flattened(stored))


def _parts(model: Path) -> dict[str, Path]:
    if kind_of(model) == "system":
        return {part: part_folder(model, part) for part in PARTS}
    return {"classifier": model}


def _stored_settings(folder: Path) -> dict[str, Any]:
    stored = read_json(folder / "model.json")
    settings = {key: stored[key] for key in _STORED_SETTINGS if key in stored}
    return stored.get("trained_with", {}) | settings


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
