"""Choose the models that judge each image, so that none judges a group that it was trained on."""

from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.datasets.store import Dataset
from tsrflow.inference.loading.folders import kind_of
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.inference.loading.shipped import PARTS, part_folder, shipped_systems
from tsrflow.quality.seen import HASH_PREFIX, read_seen
from tsrflow.review.ridge import FOLDS

DEFAULT_MODEL = "europe"  # the shipped system with which the review was tuned and measured
_MIN_JUDGED_SHARE = 0.02  # of the images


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


def choose_judges(
    dataset: Dataset, groups: pl.DataFrame, model: Path | None, part: str
) -> list[Path]:
    """Return the folders of the classifiers or detectors that judge, in order of preference.

    The user's model comes first, then the default one, and then the other shipped ones. Each takes
    the places that it has not seen, and that no earlier one has taken.

    Args:
        dataset: An ingested data set.
        groups: The `image_id` and `place` of each image.
        model: The user's system, classifier or detector.
        part: "classifier" or "detector".
    """
    systems = shipped_systems()
    folders = [part_folder(system, part) for system in (systems[DEFAULT_MODEL], *systems.values())]
    users = _parts_of(model).get(part) if model else None
    if users and (users / NETWORK).exists():
        folders.insert(0, users)

    signs = dataset.boxes.join(groups.select("image_id", "place"), on="image_id")
    places_left = groups["place"]  # one per image
    judges: list[Path] = []
    for folder in folders:
        is_seen = places_left.is_in(_seen_places(folder, signs).implode())
        # A classifier describes every sign, which is not worth it for the sake of a few.
        if (~is_seen).sum() >= _MIN_JUDGED_SHARE * len(groups):
            judges.append(folder)
            places_left = places_left.filter(is_seen)
    return judges


def default_detector() -> Path:
    """Return the detector that shows where to look in a scene that no detector may judge."""
    return part_folder(shipped_systems()[DEFAULT_MODEL], "detector")


def _parts_of(model: Path) -> dict[str, Path]:
    kind = kind_of(model)
    return {part: part_folder(model, part) for part in PARTS} if kind == "system" else {kind: model}


def assign_images(
    dataset: Dataset, groups: pl.DataFrame, classifiers: list[Path], detectors: list[Path]
) -> pl.DataFrame:
    """Give each image a fold, and the first classifier and detector that have not seen its place.

    A place is a group across the publisher's splits, so all of a physical sign is in one fold.

    Returns:
        `dataset.images` with the columns `place`, `fold`, `classifier` and `detector`. The last
        two are positions in the given lists, or a list's length if all its models saw the place.
    """
    places = groups.select("image_id", "place")
    images = dataset.images.join(places, on="image_id", how="left", maintain_order="left")
    signs = dataset.boxes.join(places, on="image_id")

    def first_unseen(folders: list[Path]) -> pl.Expr:
        position = pl.lit(len(folders))
        for index, folder in reversed(list(enumerate(folders))):
            is_seen = pl.col("place").is_in(_seen_places(folder, signs).implode())
            position = pl.when(is_seen).then(position).otherwise(index)
        return position

    # Places take turns in the order of their rarest class, which spreads that class over the folds.
    rarity = pl.col("place").n_unique().over("class_id")
    rarest = signs.sort(rarity, "class_id").unique("place", keep="first", maintain_order=True)
    order = images.select("place").unique().join(rarest, on="place", how="left")
    folds = order.sort("class_id", "place").select("place", fold=pl.int_range(pl.len()) % FOLDS)
    return images.join(folds, on="place", maintain_order="left").with_columns(
        classifier=first_unseen(classifiers), detector=first_unseen(detectors)
    )


def _seen_places(model: Path, signs: pl.DataFrame) -> pl.Series:
    seen = signs.with_columns(HASH_PREFIX).join(_seen_hashes(model), "crop_hash", how="semi")
    return seen["place"].unique()


def _seen_hashes(model: Path) -> pl.DataFrame:
    try:
        return read_seen(model).select(HASH_PREFIX)
    except InputError as error:
        raise InputError(
            f"{model} does not list the signs that it was trained on, so a review cannot keep it "
            f"from judging them. Leave out --model. ({error})"
        ) from None
