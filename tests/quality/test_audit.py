from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tsrflow.core.io.storage import write_table
from tsrflow.quality.audit import Signs, find_matches, usable_signs
from tsrflow.quality.seen import sets_like_test_split


def signs(dataset, *rows, class_id=0):
    """Each row is (side, group, picture, noise); equal pictures show the same physical sign."""
    table = pl.DataFrame(
        {
            "image_id": f"{dataset}{row}",
            "class_id": class_id,
            "crop_hash": f"{picture} {noise}",
            "content_hash": f"{picture} {noise}",
            "group": group,
            "named_place": group,
            "place": group.lower(),
            "side": side,
            "fold": 0,
            "dataset": dataset,
            "row": row,
            "name": "stop",
        }
        for row, (side, group, picture, noise) in enumerate(rows)
    )
    pictures = [np.random.default_rng(p).integers(20, 230, 432) + noise for *_, p, noise in rows]
    return Signs(table, np.array(pictures, np.uint8))


CROPS = signs(
    "crops",
    ("train", "a", 1, 0),
    ("train", "b", 2, 0),  # the very image that is also in the test set
    ("train", "b", 3, 0),
    ("validation", "c", 4, 0),
    ("test", "d", 2, 0),
    ("test", "e", 5, 0),
)
SCENES = signs(
    "scenes",
    ("train", "f", 5, 3),  # matches a crops test sign
    ("train", "f", 6, 0),
    ("train", "g", 5, 4),  # matches it too, though it is not the nearest
    ("train", "h", 4, 3),  # matches a crops validation sign
    ("train", "i", 7, 0),
    ("test", "j", 1, 3),  # matches a crops training sign
    ("test", "k", 8, 0),
    class_id=9,
)
SETS = {"crops": CROPS, "scenes": SCENES}
MATCHES = {name: find_matches(name, SETS, 0.33) for name in SETS}


def test_exact_and_near_matches_are_found_within_and_across_sets():
    pairs = MATCHES["crops"].select("image_id", "other_image_id", "exact").rows()
    assert sorted(pairs) == [
        ("crops0", "scenes5", False),
        ("crops3", "scenes3", False),
        ("crops4", "crops1", True),
        ("crops5", "scenes0", False),
    ]
    assert find_matches("crops", SETS, 0)["exact"].to_list() == [True]


def test_signs_at_one_place_match_however_unlike_they_look():
    rows = ("train", "a", 1, 0), ("train", "b", 2, 0), ("test", "B", 3, 0), ("test", "c", 4, 0)
    found = find_matches("own", {"own": signs("own", *rows)}, 0.33)
    assert found.select("image_id", "other_image_id").rows() == [("own2", "own1")]


def test_nothing_that_matches_a_scored_sign_may_be_trained_on():
    usable = usable_signs("crops", SETS, MATCHES)
    assert usable.filter(side="train")["image_id"].to_list() == ["crops0", "scenes4"]
    assert usable.filter(side="test")["image_id"].to_list() == ["crops4", "crops5"]
    assert set(usable["class_id"]) == {0}
    assert "crops0" not in usable_signs("scenes", SETS, MATCHES)["image_id"]


def test_labels_do_not_decide_which_images_are_withheld():
    def trained_on(**columns):
        changed = {"crops": replace(CROPS, table=CROPS.table.with_columns(**columns))}
        return usable_signs("crops", changed, {}).filter(side="train")["image_id"].to_list()

    assert trained_on(group=pl.lit("joined by a shared class")) == ["crops0"]
    assert trained_on(group="image_id") == ["crops0"]
    assert trained_on(crop_hash="image_id") == ["crops0"]  # a box was moved in one of the copies


# The other set's signs are (side, picture, noise). A noise of 18 or 19 makes a look-alike, which
# matches but is too far to be a copy.
@pytest.mark.parametrize(
    ("in_other_set", "expected"),
    [
        ([("train", 0, 18), ("train", 1, 18)], []),  # 1 % of the test signs look alike
        ([("train", 0, 18), ("train", 1, 18), ("validation", 1, 19)], []),  # the same two signs
        ([("train", 0, 18), ("train", 1, 18), ("validation", 2, 18)], ["other"]),  # over 1 %
        ([("train", 0, 0)], ["other"]),  # an exact copy
        ([("train", 0, 3)], ["other"]),  # a re-encoded copy
        ([("test", picture, 0) for picture in range(50)], []),
    ],
)
def test_a_few_look_alikes_in_another_set_are_no_leak(in_other_set, expected, tmp_path):
    test_signs = [("test", f"t{picture}", picture, 0) for picture in range(200)]
    training_signs = [("train", f"t{picture}", picture, 0) for picture in range(200, 400)]
    others = [(side, f"o{picture}", picture, noise) for side, picture, noise in in_other_set]
    sets = {"own": signs("own", *test_signs, *training_signs), "other": signs("other", *others)}
    matches = {name: find_matches(name, sets, 0.33) for name in sets}
    assert len(matches["own"]) == len(in_other_set)
    write_table(tmp_path / "matches.parquet", matches["own"])
    write_table(tmp_path / "usable.parquet", usable_signs("own", sets, matches))
    assert sets_like_test_split(tmp_path) == expected
