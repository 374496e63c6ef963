"""The report's verdicts and actions, for a classifier whose mistakes are planted."""

import numpy as np
import polars as pl
import pytest

from tsrflow.evaluation.outcomes import CORRECT, MISCLASSIFIED, accuracy
from tsrflow.evaluation.slices import Rate, ranges
from tsrflow.report.actions import next_actions
from tsrflow.report.analysis import NEEDS_DATA, UNJUDGED, WEAK, Analysis, Training, mark_mistakes
from tsrflow.review.results import Review

NO_ISSUES = Review().issues
SIGNS = 400
CLASS_IDS = np.arange(SIGNS) % 10
ROWS = np.arange(SIGNS)


def analyse(is_wrong, class_ids=CLASS_IDS, groups=ROWS, sizes=None, training_groups=30):
    """Each wrong sign gets a class of its own, so that no confusion stands out."""
    table = pl.DataFrame(
        {
            "row": ROWS,
            "image_id": ROWS.astype(str),
            "group": groups.astype(str),
            "class_id": class_ids,
            "predicted": np.where(is_wrong, 100 + ROWS, class_ids),
            "score": np.ones(SIGNS),
            "correct": ~is_wrong,
            "outcome": np.where(is_wrong, MISCLASSIFIED, CORRECT),
        }
    )
    predictions = mark_mistakes(table, min_score=0)
    sizes = pl.Series(np.full(SIGNS, 50) if sizes is None else sizes)
    properties = pl.DataFrame({"size": ranges(sizes, (16, 32), "px")})
    training = dict.fromkeys(class_ids.tolist(), Training(groups=training_groups))
    return Analysis(predictions, predictions.clear(), accuracy, training, properties)


def verdicts(analysis):
    return {one.class_id: one.verdict for one in analysis.classes if one.verdict}


def test_a_weak_class_needs_data_unless_it_has_plenty():
    is_wrong = (CLASS_IDS == 3) & (ROWS < 200)
    analysis = analyse(is_wrong)
    assert verdicts(analysis) == {3: NEEDS_DATA}
    (action,) = next_actions(analysis, NO_ISSUES)
    assert (action.class_ids, action.gain) == ([3], pytest.approx(20 / SIGNS))
    assert "50 % of 40 such signs right, against 100 %" in action.evidence
    assert verdicts(analyse(is_wrong, training_groups=500)) == {3: WEAK}


def test_no_verdict_rests_on_one_or_two_physical_signs():
    # Class 10 has two signs. Class 3 has 30 frames of two signs, and ten other signs.
    class_ids = np.where(ROWS < 2, 10, CLASS_IDS)
    is_frame = (CLASS_IDS == 3) & (ROWS < 300)
    groups = np.where(is_frame, -1 - (ROWS < 150), ROWS)
    analysis = analyse(is_frame | (class_ids == 10), class_ids, groups)
    assert verdicts(analysis) == {10: UNJUDGED}
    assert not any("more data" in action.title for action in next_actions(analysis, NO_ISSUES))


def test_a_weak_slice_leads_and_its_mistakes_are_not_counted_twice():
    is_small = ROWS < 40
    is_wrong = (ROWS < 20) | (ROWS >= SIGNS - 4)
    analysis = analyse(is_wrong, sizes=np.where(is_small, 10, 50))
    small, others = next_actions(analysis, NO_ISSUES)
    assert "50 % of 40 signs with a size of under 16 px" in small.evidence
    # It is the gain if small signs were as easy as the others, and not flawless.
    assert small.gain == pytest.approx((20 - 40 * 4 / 360) / SIGNS)
    assert "4 further signs" in others.evidence and others.gain == pytest.approx(4 / SIGNS)


def test_mistakes_on_doubtful_labels_call_for_a_review_and_not_for_data():
    is_wrong = (CLASS_IDS == 3) & (ROWS < 200)
    flagged = [{"row": row, "image_id": str(row), "kind": "wrong_class"} for row in ROWS[is_wrong]]
    (action,) = next_actions(analyse(is_wrong), pl.DataFrame(flagged, NO_ISSUES.schema))
    assert (action.topic, action.gain) == ("review", pytest.approx(20 / SIGNS))


def test_mistakes_that_fall_at_random_seldom_make_a_slice_weak():
    rng = np.random.default_rng(0)
    weak = 0
    for _ in range(40):
        # The five frames of a track share their size, and are right or wrong together.
        is_wrong = np.repeat(rng.random(SIGNS // 5) < 0.15, 5)
        sizes = np.repeat(rng.integers(8, 48, SIGNS // 5), 5)
        analysis = analyse(is_wrong, groups=ROWS // 5, sizes=sizes)
        weak += any(one.is_weak for one in analysis.slices["size"])
    assert weak <= 2


def test_more_frames_of_the_same_signs_do_not_narrow_an_interval():
    signs = pl.DataFrame({"group": range(20), "is_mistake": [True] * 5 + [False] * 15})
    assert Rate.of(signs).interval == pytest.approx((0.531, 0.888), abs=1e-3)  # Wilson's
    assert Rate.of(pl.concat([signs] * 30)).interval == pytest.approx(Rate.of(signs).interval)
