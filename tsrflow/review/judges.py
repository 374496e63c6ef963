"""Choose the models that judge each image, so that none judges a group that it was trained on."""

from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.datasets.store import Dataset
from tsrflow.inference.loading.folders import kind_of
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.inference.loading.shipped import PARTS, part_folder, shipped_systems
from tsrflow.quality.seen import HASH_PREFIX, read_seen
from tsrflow.review.ridge import FOLDS

DEFAULT_MODEL = "world"  # the shipped system that knows the most kinds of sign
_MIN_JUDGED_SHARE = 0.02  # of the images
_DETECTORS_PER_SCENE = 2  # each finds a few percent of the signs that the other misses


def require_judge(model: Path) -> None:
    """Raise an InputError unless a review can use the user's system, classifier or detector."""
    parts = _parts_of(model)
    # A detector without a network, such as a colour search, is simply not used.
    needed = parts.get("classifier") or parts["detector"]
    if not (needed / NETWORK).exists():
        raise InputError(
            f"{needed} has no {NETWORK}, which a review needs. Export the model with "
            "`tsrflow export NAME --out DIR` and give that folder, or leave out --model."
        )
    for folder in parts.values():
        _seen_hashes(folder)


def choose_classifiers(
    dataset: Dataset, images: pl.DataFrame, model: Path | None
) -> tuple[list[Path], np.ndarray]:
    """Give each image the first classifier that has not seen its place.

    Args:
        dataset: An ingested data set.
        images: The `image_id` and `place` of each of its N images.
        model: The user's system, classifier or detector.

    Returns:
        The folders of the classifiers that judge, and each image's (N,) position in that list. It
        is the list's length where all of them have seen the image's place.
    """
    judges: list[Path] = []
    positions = np.zeros(len(images), int)
    for folder in _in_order_of_preference(model, "classifier"):
        is_left = positions == len(judges)
        is_seen = _has_seen(folder, dataset, images)
        # A classifier describes every sign, which is not worth it for the sake of a few.
        if (is_left & ~is_seen).sum() >= _MIN_JUDGED_SHARE * len(images):
            judges.append(folder)
            positions[is_left & is_seen] += 1
    return judges, positions


def choose_detectors(
    dataset: Dataset, images: pl.DataFrame, model: Path | None
) -> tuple[list[Path], pl.Series]:
    """Give each image the first two detectors that have not seen its place.

    The arguments are those of `choose_classifiers`.

    Returns:
        The folders of the detectors, and for each image a list of positions in it. That list is
        empty where all of them have seen the image's place.
    """
    folders = _in_order_of_preference(model, "detector")
    is_seen = np.column_stack([_has_seen(folder, dataset, images) for folder in folders])
    positions = [np.flatnonzero(~row)[:_DETECTORS_PER_SCENE].tolist() for row in is_seen]
    return folders, pl.Series(positions, dtype=pl.List(pl.Int64))


def _in_order_of_preference(model: Path | None, part: str) -> list[Path]:
    """Return the user's classifier or detector, the default one, and the other shipped ones."""
    systems = shipped_systems()
    folders = [part_folder(system, part) for system in (systems[DEFAULT_MODEL], *systems.values())]
    users = _parts_of(model).get(part) if model else None
    if users and (users / NETWORK).exists():
        folders.insert(0, users)
    return list(dict.fromkeys(folder.resolve() for folder in folders))  # systems share parts


def default_detector() -> Path:
    """Return the detector that shows where to look in a scene that no detector may judge."""
    return part_folder(shipped_systems()[DEFAULT_MODEL], "detector")


def _parts_of(model: Path) -> dict[str, Path]:
    kind = kind_of(model)
    return {part: part_folder(model, part) for part in PARTS} if kind == "system" else {kind: model}


def assign_folds(dataset: Dataset, groups: pl.DataFrame) -> pl.DataFrame:
    """Return `dataset.images` with the `place` that `groups` gives each, and its `fold`.

    A place is a group across the publisher's splits, so all of a physical sign is in one fold.
    """
    places = groups.select("image_id", "place")
    images = dataset.images.join(places, on="image_id", how="left", maintain_order="left")
    signs = dataset.boxes.join(places, on="image_id")

    # Places take turns in the order of their rarest class, which spreads that class over the folds.
    rarity = pl.col("place").n_unique().over("class_id")
    rarest = signs.sort(rarity, "class_id").unique("place", keep="first", maintain_order=True)
    order = images.select("place").unique().join(rarest, on="place", how="left")
    folds = order.sort("class_id", "place").select("place", fold=pl.int_range(pl.len()) % FOLDS)
    return images.join(folds, on="place", maintain_order="left")


def _has_seen(model: Path, dataset: Dataset, images: pl.DataFrame) -> np.ndarray:
    """Return for each of N images whether the model was trained on a sign of its place, (N,)."""
    signs = dataset.boxes.with_columns(HASH_PREFIX)
    seen_signs = signs.join(_seen_hashes(model), "crop_hash", how="semi")
    is_seen = pl.col("image_id").is_in(seen_signs["image_id"].implode())
    return images.select(is_seen.any().over("place")).to_series().to_numpy()


def _seen_hashes(model: Path) -> pl.DataFrame:
    try:
        return read_seen(model).select(HASH_PREFIX)
    except InputError as error:
        raise InputError(
            f"{model} does not list the signs that it was trained on, so a review cannot keep it "
            f"from judging them. Leave out --model. ({error})"
        ) from None
