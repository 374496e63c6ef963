"""Which class a name refers to. The rule is the same for a user, for training and for scoring."""

import pytest

from tsrflow import InputError
from tsrflow.core.labels import Label
from tsrflow.inference.classes.mapping import (
    chosen_classes,
    match_classes,
    matching_ids,
    sign_codes,
)
from tsrflow.inference.recognition.protocols import NO_CLASS

MODEL = ["No entry", "no_entry", "regulatory--stop--g1", "regulatory--stop--g2", "slow, children"]


def labels(names):
    return tuple(Label(name) for name in names)


def test_codes_come_from_the_german_set_or_from_a_name_that_is_one():
    names = ["roundabout", "warning--roundabout--g25", "regulatory--stop"]
    assert sign_codes(names) == [None, "warning--roundabout", "regulatory--stop"]


@pytest.mark.parametrize(
    ("name", "class_ids"),
    [
        ("no_entry", {1}),
        ("noEntry", {0, 1}),
        ("regulatory--stop--g2", {3}),
        ("regulatory--stop--g9", {2, 3}),
        ("slow, children", {4}),
    ],
)
def test_the_exact_name_comes_first_then_the_spelling_and_then_the_code(name, class_ids):
    assert chosen_classes(name, MODEL) == class_ids
    assert match_classes([name], MODEL, None) == [({0}, class_ids)]
    assert matching_ids(labels([name]), labels(MODEL), False).tolist() == [min(class_ids)]


def test_a_number_is_an_id_only_where_no_class_has_it_as_its_name():
    assert chosen_classes("1, 2", ["2", "stop", "yield"]) == {1, 0}
    assert chosen_classes(2, ["2", "stop", "yield"]) == {2}
    with pytest.raises(InputError, match="no class '3'"):
        chosen_classes(3, ["2", "stop", "yield"])


def test_only_drawings_are_matched_by_number():
    numbered = labels(["1", "14"])
    assert matching_ids(numbered, labels(MODEL), by_number=False).tolist() == [NO_CLASS, NO_CLASS]
    assert matching_ids(numbered, labels(MODEL), by_number=True).tolist() == [1, NO_CLASS]
    assert matching_ids(numbered, labels(["00014", "00001"]), by_number=True).tolist() == [1, 0]
