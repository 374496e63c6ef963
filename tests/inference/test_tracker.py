"""The tracker, on made-up detections."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsrflow.inference.results import Detection, Frame
from tsrflow.inference.tracking.nearby import can_search_near
from tsrflow.inference.tracking.shots import Transition
from tsrflow.inference.tracking.tracker import DELAY, track_signs


def sign(x, y=100, side=30, class_id=1, score=0.9):
    return Detection((x, y, x + side, y + side), class_id, f"class {class_id}", "sign", score)


def frames(detections, transitions=None):
    found = (Frame(i, i / 25, np.empty(0), list(one), []) for i, one in enumerate(detections))
    return zip(found, transitions or itertools.repeat(Transition()), strict=False)


def follow(detections, transitions=None):
    """Return the tracked frames, and the passed signs in the order of their tracks."""
    tracked = list(track_signs(frames(detections, transitions), 0.5))
    return tracked, sorted((p for frame in tracked for p in frame.passed), key=lambda p: p.track)


def test_no_frames_and_single_detections_give_no_sign():
    assert follow([]) == ([], [])
    tracked, passed = follow([[sign(10)], [], [], [], [], [sign(10)], [sign(500)]])
    assert not passed and not any(frame.detections for frame in tracked)


def test_an_approaching_sign_keeps_its_id_through_a_gap_and_a_wrong_class():
    seen = [
        [sign(600 + 1.2 * i * i, side=20 + 2 * i, class_id=5 if i == 9 else 1)] for i in range(22)
    ]
    seen[13:16] = [], [], []
    tracked, (passed,) = follow(seen)
    assert (passed.class_id, passed.frames) == (1, 19)
    assert (passed.first_time, passed.last_time) == (0, 21 / 25)
    assert [(d.track, d.class_id) for frame in tracked for d in frame.detections] == [(1, 1)] * 19


def test_signs_on_one_pole_and_a_later_sign_in_their_place_are_told_apart():
    pole = [[sign(100 + 20 * i), sign(100 + 20 * i, 131, class_id=9)] for i in range(6)]
    pole[3].pop(0)
    _, passed = follow([*pole, *[[]] * 40, [sign(200)], [sign(205)]])
    assert [(p.class_id, p.frames) for p in passed] == [(1, 5), (9, 6), (1, 2)]


def test_weak_detections_bridge_a_track_but_neither_start_nor_show_one():
    weak = [[sign(100, score=0.3), sign(400, score=0.3)]] * 40
    tracked, (passed,) = follow([[sign(100)]] * 2 + weak + [[sign(100)]])
    assert passed.frames == sum(len(frame.detections) for frame in tracked) == 3


def test_between_jumps_one_detection_is_a_sign_and_a_closer_one_joins_it():
    seen = [[sign(300, side=20)], [sign(420, side=45), sign(300, class_id=2)], [], [], [sign(420)]]
    _, passed = follow(seen, [Transition(0, True)] * 5)
    assert [(p.class_id, p.frames) for p in passed] == [(1, 2), (2, 1), (1, 1)]


def test_no_track_crosses_a_cut_and_a_single_detection_after_it_is_dropped():
    seen = [[sign(100)]] * 3 + [[sign(100), sign(400)]] + [[sign(100)]] * 2
    _, passed = follow(seen, [Transition()] * 3 + [Transition(1, True)] + [Transition(1)] * 2)
    assert [(p.first_frame, p.last_frame) for p in passed] == [(0, 2), (3, 5)]


def test_an_endless_video_is_read_only_a_few_frames_ahead():
    read = []
    endless = frames(read.append(i) or [sign(100)] for i in itertools.count())
    assert len(list(itertools.islice(track_signs(endless, 0.5), 50))) == len(read) - DELAY


@given(
    st.lists(
        st.lists(st.builds(sign, st.integers(0, 150), class_id=st.integers(0, 2)), max_size=3),
        max_size=20,
    ),
    st.lists(st.builds(Transition, st.integers(0, 1), st.booleans()), min_size=20, max_size=20),
)
def test_every_frame_comes_out_and_every_shown_track_is_listed_once(detections, transitions):
    tracked, passed = follow(detections, transitions)
    assert [frame.index for frame in tracked] == list(range(len(detections)))
    shown = [[d.track for d in frame.detections] for frame in tracked]
    assert all(len(set(ids)) == len(ids) for ids in shown)
    assert [p.track for p in passed] == sorted({track for ids in shown for track in ids})
    assert all(p.frames == sum(p.track in ids for ids in shown) for p in passed)
    assert all(p.frames >= 2 or transitions[p.first_frame].is_jump for p in passed)


@pytest.mark.parametrize(
    ("architecture", "expected"), [("signfinder", True), ("hsv_shape", True), ("emdnet", False)]
)
def test_only_a_detector_that_takes_any_size_searches_near_known_signs(architecture, expected):
    assert can_search_near(SimpleNamespace(architecture=architecture)) == expected
