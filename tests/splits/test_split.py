import json

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsrflow.core.io.storage import write_table
from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.splits.ledger.entries import (
    entries_for,
    in_both_official_splits,
    merge_entries,
    no_entries,
)
from tsrflow.splits.ledger.migration import read_earlier_entries
from tsrflow.splits.split import split_images

# A group is a list of images, and an image is a list of the classes in it.
GROUPS = st.lists(
    st.lists(st.lists(st.integers(0, 4), max_size=2), min_size=1, max_size=4),
    min_size=1,
    max_size=30,
)


def tables(groups, official_test=False):
    """Build the tables of images and boxes, perhaps with one image in an official test split."""
    images = [
        (f"{g}/{i}", f"g{g}", "train", classes)
        for g, group in enumerate(groups)
        for i, classes in enumerate(group)
    ]
    if official_test:
        images.append(("test", "test", "test", [0]))
    schema = {"image_id": str, "group": str, "official_split": str, "class_id": pl.List(pl.Int64)}
    table = pl.DataFrame(images, schema, orient="row").with_columns(content_hash="image_id")
    boxes = table.select("image_id", "class_id").explode("class_id").drop_nulls()
    return table.drop("class_id"), boxes


def ledger_of(split):
    return entries_for(split, SplitParams(), pl.lit(False))


@given(GROUPS, st.booleans(), st.integers(0, 99))
def test_no_group_is_ever_in_two_splits_or_in_two_folds(groups, official_test, seed):
    images, boxes = tables(groups, official_test)
    split = split_images(images, boxes, SplitParams(seed=seed))
    assert split["image_id"].equals(images["image_id"])
    assert split.n_unique(["group", "side", "fold"]) == images["group"].n_unique()
    assert (split["fold"].is_null() == (split["side"] == "test")).all()
    if official_test:
        assert split.filter(side="test")["image_id"].to_list() == ["test"]
    shuffled = split_images(images.reverse(), boxes.reverse(), SplitParams(seed=seed))
    assert shuffled.reverse().equals(split)


@given(GROUPS, GROUPS, st.booleans())
def test_groups_keep_their_split_and_fold_as_data_is_added(old, added, official_test):
    before = split_images(*tables(old, official_test), SplitParams())
    after = split_images(*tables(old + added, official_test), SplitParams(), ledger_of(before))
    assert (
        after.join(before, on="image_id", how="semi")
        .sort("image_id")
        .equals(before.sort("image_id"))
    )


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (["validation", "train"], ["train", "train", "train"]),
        (["test", "train"], ["test", "withheld", "withheld"]),
        (["test", "test"], ["test", "test", "test"]),
    ],
)
def test_a_new_image_joins_two_groups(before, after):
    old = pl.DataFrame({"content_hash": ["0/0", "0/1"], "side": before, "fold": 1})
    split = split_images(*tables([[[0], [0], [0]]]), SplitParams(), ledger_of(old))
    assert split["side"].to_list() == after


SETTINGS = st.builds(
    SplitParams,
    strategy=st.sampled_from(["track", "random"]),
    seed=st.integers(0, 3),
    validation=st.sampled_from([0.1, 0.3]),
    test=st.sampled_from([0.2, 0.4]),
    folds=st.integers(2, 4),
    keep_sides=st.booleans(),
)
# For each image that is there: its group, and whether the publisher calls it a test image.
PRESENT = st.dictionaries(
    st.integers(0, 24),
    st.tuples(st.integers(0, 9), st.sampled_from([False] * 5 + [True])),
    min_size=1,
)


@pytest.mark.slow
@given(st.lists(st.tuples(PRESENT, SETTINGS, st.booleans()), min_size=2, max_size=5))
def test_no_image_is_ever_both_tested_and_trained_on(runs):
    ledger = no_entries()
    tested, trained = set(), set()
    for present, params, has_test_split in runs:
        rows = [
            (str(image), f"{official} {group}", official, image % 2)
            for image, (group, is_test) in present.items()
            for official in ["test" if is_test and has_test_split else "train"]
        ]
        table = pl.DataFrame(
            rows, ["image_id", "group", "official_split", "class_id"], orient="row"
        )
        images = table.drop("class_id").with_columns(content_hash="image_id")
        split = split_images(images, table.select("image_id", "class_id"), params, ledger)
        ledger = merge_entries(
            [ledger, entries_for(split, params, in_both_official_splits(images))]
        )
        used = split.filter(pl.col("side") != "withheld")
        tested.update(used.filter(side="test")["image_id"])
        trained.update(used.filter(pl.col("side") != "test")["image_id"])
        assert not tested & trained
        assert used.select("group", pl.col("side") == "test").n_unique() == used["group"].n_unique()


@pytest.mark.slow
@given(GROUPS, SETTINGS)
def test_other_settings_move_no_test_image_and_withhold_none(groups, params):
    before = split_images(*tables(groups), SplitParams())
    after = split_images(*tables(groups), params, ledger_of(before))
    assert (after["side"] == "test").equals(before["side"] == "test")
    assert "withheld" not in after["side"]
    folds_only = split_images(*tables(groups), SplitParams(folds=3), ledger_of(before))
    assert folds_only["side"].equals(before["side"])


def test_a_publishers_test_image_stays_though_it_has_a_copy_in_training():
    images, boxes = tables([[[0]]] * 3, official_test=True)
    images[0, "content_hash"] = "test"
    first = split_images(images, boxes, SplitParams())
    ledger = entries_for(first, SplitParams(), in_both_official_splits(images))
    assert split_images(images, boxes, SplitParams(), ledger).equals(first)
    assert split_images(images[1:], boxes, SplitParams(), ledger)["side"][-1] == "test"


def test_of_a_format_1_ledger_only_the_split_in_use_counts(tmp_path):
    images, boxes = tables([[[0]]] * 30)
    splits, parts = [], []
    for params in (SplitParams(seed=1), SplitParams(seed=2)):
        splits.append(split_images(images, boxes, params))
        settings = json.dumps([params.model_dump(exclude={"keep_sides"}), True])
        parts.append(splits[-1].select("content_hash", "side", "fold", settings=pl.lit(settings)))
    write_table(tmp_path / "ledger.parquet", pl.concat(parts))
    ledger = read_earlier_entries(
        [tmp_path / "ledger.parquet"], params, TracksParams(), in_both_official_splits(images)
    )
    assert split_images(images, boxes, params, ledger).equals(splits[-1])


def test_each_class_divides_by_the_shares_and_rare_ones_are_trained_on():
    images, boxes = tables([[[0]]] * 100 + [[[1]]] * 3 + [[[2]]])
    split = split_images(images, boxes, SplitParams())
    counts = split.join(boxes, on="image_id").group_by("class_id", "side").len()
    assert {(c, name[:2]): n for c, name, n in counts.iter_rows()} == {
        (0, "tr"): 70, (0, "va"): 10, (0, "te"): 20,
        (1, "tr"): 1, (1, "va"): 1, (1, "te"): 1,
        (2, "tr"): 1,
    }  # fmt: skip
    folds = split["fold"].drop_nulls().value_counts()["count"]
    assert len(folds) == 5 and folds.max() - folds.min() <= 1
    assert not split_images(images, boxes, SplitParams(seed=1)).equals(split)


def test_the_random_strategy_cuts_groups():
    split = split_images(*tables([[[0]] * 30] * 5), SplitParams(strategy="random"))
    assert split.n_unique(["group", "side"]) > 5
