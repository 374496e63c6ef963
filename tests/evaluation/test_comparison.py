"""The paired test, and the scores and the digest that it rests on."""

import numpy as np
import polars as pl
import pytest

from tsrflow.core.labels import GERMAN
from tsrflow.evaluation import paired
from tsrflow.evaluation.comparison import Comparison, scored_classifier, weighted_map
from tsrflow.evaluation.detection import class_precisions
from tsrflow.evaluation.label_digest import digest_sign_labels
from tsrflow.evaluation.paired import paired_test
from tsrflow.evaluation.ranking import Truth
from tsrflow.inference.recognition.system import Detections


@pytest.fixture(autouse=True)
def fewer_permutations(monkeypatch):
    monkeypatch.setattr(paired, "_PERMUTATIONS", 199)


def classifier(correct, groups):
    signs = pl.DataFrame({"row": range(len(groups)), "group": groups, "correct": correct})
    return scored_classifier(signs.with_columns(label=pl.lit("stop"), answer=pl.lit("")))


def scenes(rng, count=12, skill=0.7):
    """Scenes with one sign of three classes, and a detection with a score that may be tied."""
    box = np.array([[0, 0, 10, 10]])
    results = []
    for number in range(count):
        answer = number % 3 if rng.random() < skill else rng.integers(3)
        found = Detections(box, np.array([answer]), rng.integers(1, 6, 1) / 5)
        results.append((found, Truth(box, np.array([number % 3]), np.array([False]))))
    return results


def compare_systems(a, b):
    interleaved = [result for pair in zip(a, b, strict=True) for result in pair]
    return paired_test(weighted_map(interleaved), np.arange(len(a)))


def test_the_level_holds_when_the_frames_of_a_track_fail_together():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(30), rng.integers(1, 20, 30))
    by_group = by_frame = 0
    for _ in range(100):
        a, b = (rng.random((2, 30)) < 0.8)[:, groups]
        test = Comparison(classifier(a, groups), classifier(b, groups)).test
        low, high = test.interval
        assert (low <= 0 <= high) == (test.p_value > 0.05)
        by_group += test.p_value <= 0.05
        frames = np.arange(len(groups))
        by_frame += Comparison(classifier(a, frames), classifier(b, frames)).test.p_value <= 0.05
    assert by_group <= 9 and by_frame > 30


def test_the_interval_covers_a_true_gain():
    rng = np.random.default_rng(0)
    groups = np.arange(200)
    covered = 0
    for _ in range(60):
        a, b = rng.random(200) < 0.75, rng.random(200) < 0.85
        low, high = Comparison(classifier(a, groups), classifier(b, groups)).test.interval
        covered += low <= 0.1 <= high
    assert covered >= 54


def test_eight_fixed_and_four_broken_are_noise():
    groups = np.arange(220)
    a, b = ~np.isin(groups, range(8)), ~np.isin(groups, range(8, 12))
    comparison = Comparison(classifier(a, groups), classifier(b, groups))
    assert (comparison.fixed, comparison.broken, comparison.verdict) == (8, 4, "no difference")
    assert comparison.test.p_value == pytest.approx(0.39, abs=0.1)  # McNemar's exact test
    perfect = classifier(np.ones(220, bool), groups)
    assert Comparison(classifier(a, groups), perfect).verdict == "better"
    assert Comparison(perfect, classifier(a, groups)).verdict == "worse"


def test_one_group_never_shows_a_difference():
    one_track = np.zeros(30, int)
    a, b = (classifier(np.full(30, is_correct), one_track) for is_correct in (False, True))
    test = Comparison(a, b).test
    assert (test.difference, test.interval, test.p_value) == (1, (0, 1), 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_swap_mirrors_the_map_and_a_system_equals_itself(seed):
    rng = np.random.default_rng(seed)
    a, b = scenes(rng), scenes(rng)
    forward, backward = compare_systems(a, b), compare_systems(b, a)
    map_a, map_b = (np.mean([*class_precisions(one, GERMAN).values()]) for one in (a, b))
    assert forward.difference == pytest.approx(map_b - map_a) == -backward.difference
    assert forward.interval == pytest.approx(-np.array(backward.interval[::-1]))
    assert (forward.p_value, forward.p_better) == (backward.p_value, backward.p_worse)
    same = compare_systems(a, a)
    assert (same.difference, same.interval, same.p_value) == (0, (0, 0), 1)


def test_equally_good_systems_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    tests = [compare_systems(scenes(rng, 24), scenes(rng, 24)) for _ in range(60)]
    assert sum(test.p_value <= 0.05 for test in tests) <= 6
    assert compare_systems(scenes(rng, 24, skill=0), scenes(rng, 24, skill=1)).p_value < 0.05


def test_the_digest_follows_labels_and_not_their_order_or_ids():
    signs = pl.DataFrame({"crop_hash": ["a", "b"], "class_id": [0, 1]})
    digest = digest_sign_labels(signs, GERMAN[:2])
    swapped = signs.with_columns(class_id=1 - pl.col("class_id"))
    assert digest_sign_labels(swapped.reverse(), GERMAN[1::-1]) == digest
    assert digest_sign_labels(swapped, GERMAN[:2]) != digest
    assert digest_sign_labels(signs[:1], GERMAN[:2]) != digest
