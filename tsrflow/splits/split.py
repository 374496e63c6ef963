"""Assign images to the training, validation and test splits, and to folds.

What is assigned is a *unit*: a whole group under `split.strategy: track`, and a single image under
`random`. The test split takes whole groups under both. The column `side` holds the split.
"""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from tsrflow.core.params.schema import SplitParams
from tsrflow.datasets.tables import SPLITS, WITHHELD
from tsrflow.splits.ledger.entries import (
    EVER,
    fold_settings,
    in_both_official_splits,
    no_entries,
    split_settings,
)
from tsrflow.splits.stratify import assign_to_bins

# The splits, as bins of `assign_to_bins`.
_TRAIN = SPLITS.index("train")
_VALIDATION = SPLITS.index("validation")
_TEST = SPLITS.index("test")
# Images with no sign are stratified as a class of their own.
_NO_SIGN = -1


@dataclass(frozen=True)
class _Assignment:
    """The bin of each unit that has one, among the splits and among the folds."""

    splits: dict[str, int]
    folds: dict[str, int]


def split_images(
    images: pl.DataFrame,
    boxes: pl.DataFrame,
    params: SplitParams,
    ledger: pl.DataFrame | None = None,
    barred: Collection[str] = (),
) -> pl.DataFrame:
    """Give each image a split, and each training or validation image a fold.

    1. The publisher's test split and the ledger's history decide some images: they must be tested
       on, or they must be withheld. The other images are *free*.
    2. If the publisher has no test split, some of the groups that are new become test groups.
    3. The units that remain go to training or validation.
    4. The same units go to folds.

    In steps 3 and 4, a unit stays where the ledger has it under the same settings, unless
    `split.keep_sides` is false.

    Args:
        images: One row per image, with its `image_id`, `content_hash`, `official_split` and
            `group`. The result does not depend on the order of the rows.
        boxes: One row per sign, with its `image_id` and `class_id`.
        params: The `split` section of params.yaml.
        ledger: The entries of the data set's ledger, or None if it has never been split.
        barred: The ids of images that must be withheld, whatever their history.

    Returns:
        One row per image, in the given order, with its `image_id`, `content_hash`, `group`, `side`
        (train, validation, test or withheld) and `fold` (null for the last two).
    """
    if ledger is None:
        ledger = no_entries()
    has_official_test = "test" in images["official_split"]
    unit = pl.col("group" if params.strategy == "track" else "image_id")

    images = _apply_history(images, ledger, has_official_test).with_columns(unit=unit)
    is_barred = pl.col("image_id").is_in(list(barred))
    images = images.with_columns(side=pl.when(is_barred).then(pl.lit(WITHHELD)).otherwise("side"))
    free = images.filter(pl.col("side").is_null())
    earlier = _earlier_assignment(free, ledger, params)

    fixed_splits = dict(earlier.splits)
    if not has_official_test:
        new_groups = _assign_new_groups(images, boxes, params, earlier)
        test_groups = [group for group, index in new_groups.items() if index == _TEST]
        free = free.filter(~pl.col("group").is_in(test_groups))
        if params.strategy == "track":
            # The units are groups, so a new one keeps the split that it has just been given.
            fixed_splits |= new_groups

    classes = _classes_by_unit(free, boxes)
    split_shares = _training_and_validation_shares(params, has_official_test)
    splits = assign_to_bins(classes, split_shares, _split_seed(params), fixed_splits)
    fold_shares = [1 / params.folds] * params.folds
    folds = assign_to_bins(classes, fold_shares, f"fold {params.seed}", earlier.folds)

    # A free unit that has no split here became a test group in step 2.
    split_names = {name: SPLITS[index] for name, index in splits.items()}
    assigned = pl.col("unit").replace_strict(split_names, default="test", return_dtype=pl.String)
    return images.select(
        "image_id",
        "content_hash",
        "group",
        side=pl.coalesce("side", assigned),
        fold=pl.col("unit").replace_strict(folds, default=None, return_dtype=pl.Int64),
    )


def _apply_history(
    images: pl.DataFrame, ledger: pl.DataFrame, has_official_test: bool
) -> pl.DataFrame:
    """Add the columns `was_trained` and `side`, which is test, withheld, or null if it is free."""
    is_twin = in_both_official_splits(images)

    def was_ever(split: str) -> pl.Expr:
        hashes = ledger.filter(settings=EVER, side=split)["content_hash"]
        return pl.col("content_hash").is_in(hashes.implode()) & ~is_twin

    def test_or_withheld(may_be_tested: pl.Expr) -> pl.Expr:
        return pl.when(may_be_tested).then(pl.lit("test")).otherwise(pl.lit(WITHHELD))

    was_trained = was_ever("train")  # or validated on
    was_tested = was_ever("test")
    group_was_trained = was_trained.any().over("group")
    group_was_tested = was_tested.any().over("group")

    if has_official_test:
        # The publisher's test split takes no other image, so such a group is of no use.
        in_tested_group = pl.lit(WITHHELD)
    else:
        # New images may have linked a test group to a training group. Then the test images stay,
        # so that scores remain comparable, and all the others are withheld.
        in_tested_group = test_or_withheld(~was_trained & (was_tested | ~group_was_trained))

    split = (
        pl.when(official_split="test")
        .then(test_or_withheld(~was_trained))
        .when(group_was_tested)
        .then(in_tested_group)
    )
    return images.with_columns(was_trained=was_trained, side=split)


def _earlier_assignment(
    free: pl.DataFrame, ledger: pl.DataFrame, params: SplitParams
) -> _Assignment:
    """Look up where the ledger has each free unit under the settings in use."""
    if not params.keep_sides:
        return _Assignment(splits={}, folds={})

    def lowest_bin_per_unit(settings: str, bin_index: pl.Expr) -> dict[str, int]:
        # A group may have grown to span several bins. It takes the lowest, so that an image that
        # was trained on is never validated on.
        entries = ledger.filter(settings=settings).select("content_hash", bin=bin_index)
        known = free.join(entries, on="content_hash")
        return dict(known.group_by("unit").agg(pl.col("bin").min()).iter_rows())

    split_index = pl.when(side="validation").then(_VALIDATION).otherwise(_TRAIN)
    return _Assignment(
        splits=lowest_bin_per_unit(split_settings(params), split_index),
        folds=lowest_bin_per_unit(fold_settings(params), pl.col("fold")),
    )


def _assign_new_groups(
    images: pl.DataFrame, boxes: pl.DataFrame, params: SplitParams, earlier: _Assignment
) -> dict[str, int]:
    """Assign each group with no history to one of the three splits, and return those groups.

    The other groups stay where they are. They count towards the shares all the same.
    """
    trained_groups = images.filter(pl.col("side").is_null(), "was_trained")["group"]
    fixed = dict.fromkeys(trained_groups, _TRAIN)
    if params.strategy == "track":
        fixed = {group: earlier.splits.get(group, _TRAIN) for group in fixed}
    fixed |= dict.fromkeys(images.filter(side="test")["group"], _TEST)

    used = images.filter(pl.col("side").ne_missing(WITHHELD))
    classes = _classes_by_unit(used.with_columns(unit="group"), boxes)
    shares = [*_training_and_validation_shares(params, has_official_test=False), params.test]
    splits = assign_to_bins(classes, shares, _split_seed(params), fixed)
    return {group: index for group, index in splits.items() if group not in fixed}


def _training_and_validation_shares(params: SplitParams, has_official_test: bool) -> list[float]:
    training = 1 - params.validation
    if not has_official_test:
        training -= params.test
    return [training, params.validation]


def _split_seed(params: SplitParams) -> str:
    # This text is hashed to shuffle the units, so another word would change every split.
    return f"side {params.seed}"


def _classes_by_unit(images: pl.DataFrame, boxes: pl.DataFrame) -> dict[str, list[int]]:
    signs = images.join(boxes.select("image_id", "class_id"), on="image_id", how="left")
    classes = signs.group_by("unit").agg(pl.col("class_id").fill_null(_NO_SIGN).unique().sort())
    return dict(classes.iter_rows())
