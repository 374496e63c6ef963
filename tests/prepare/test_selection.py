from types import SimpleNamespace

import polars as pl
import pytest

from tsrflow.core.labels import BELGIAN, GERMAN, NO_KNOWN_SIGN, Label
from tsrflow.core.params.schema import SelectParams
from tsrflow.inference.classes.mapping import ids_among, ids_in_set
from tsrflow.prepare.selection import cap_per_class, model_labels, to_model_ids


def dataset(*labels, is_from_drawings=False):
    labels = tuple(Label(one) if isinstance(one, str) else one for one in labels)
    return SimpleNamespace(labels=labels, is_from_drawings=is_from_drawings)


OWN = dataset("stop", "No entry")
SYNTHETIC = dataset(
    Label("left", mirror=2),
    "no_entry",
    Label("right", mirror=0),
    NO_KNOWN_SIGN,
    is_from_drawings=True,
)


def test_classes_match_by_name_spelling_or_code_and_drawings_also_by_number():
    assert ids_among(dataset(*BELGIAN), GERMAN)[[19, 21, 32]].tolist() == [13, 14, -1]
    numbered = "2", "00007", "99"
    assert ids_among(dataset(*numbered, is_from_drawings=True), GERMAN).tolist() == [2, 7, -1]
    assert ids_among(dataset(*numbered), GERMAN).tolist() == [-1, -1, -1]
    assert ids_among(dataset(*numbered, is_from_drawings=True), (Label("7"),) * 3).tolist() == [
        -1,
        2,
        -1,
    ]
    assert ids_in_set(OWN.labels, SYNTHETIC).tolist() == [-1, 1, -1]


@pytest.mark.parametrize(
    ("rule", "names", "class_ids"),
    [
        ("learn", ["stop", "No entry", "left", "right"], [2, 1, 3, 4]),
        ("reject", ["stop", "No entry"], [2, 1, 2, 2]),
        ("drop", ["stop", "No entry"], [1, 2]),
    ],
)
def test_a_mixed_sets_other_classes_are_learned_rejected_or_dropped(rule, names, class_ids):
    labels = model_labels(OWN, {"drawn": SYNTHETIC}, SelectParams(mix={"drawn": rule}))
    assert [label.name for label in labels] == names
    assert [label.mirror for label in labels[2:]] == [3, 2][: len(labels) - 2]
    signs = pl.DataFrame({"class_id": [0, 1, 2, 3, 3], "side": ["train"] * 4 + ["test"]})
    assert (
        to_model_ids(signs, SYNTHETIC, labels, rule == "reject")["class_id"].to_list() == class_ids
    )


def test_a_cap_takes_from_every_group_and_spares_the_scored_splits():
    rows = [
        (name, 0, split, f"{split}{number // 10}", f"{number * 37:04x}", number)
        for name in "ab"
        for split in ("train", "test")
        for number in range(40)
    ]
    columns = ["dataset", "class_id", "side", "group", "crop_hash", "row"]
    kept = cap_per_class(pl.DataFrame(rows, columns, orient="row"), 8, no_known_sign=10)
    assert len(kept.filter(side="test")) == 80
    assert kept.filter(side="train").group_by("dataset", "group").len()["len"].to_list() == [2] * 8
