"""The scout and the second look, with the shipped weights."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import tsrflow
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, road
from tsrflow.core.imaging.boxes import iou
from tsrflow.inference.detectors.signfinder import cells, find_signs, screen
from tsrflow.inference.detectors.signfinder.scout import SCOUT, Scout, pick_blocks
from tsrflow.inference.detectors.signfinder.second_look import look_again
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.inference.loading.shipped import default_system
from tsrflow.inference.recognition.protocols import MAIN, Proposals, QuantizedInput


@pytest.fixture(scope="module")
def networks():
    return OnnxDetector(default_system() / "detector").networks


@pytest.mark.parametrize(("x", "side"), [(400, 24), (400, 64), (400, 200), (612, 50)])
def test_the_second_look_tightens_a_loose_box(networks, x, side):
    image = road()
    box = draw_sign(image, NO_ENTRY, x, 150, side)
    loose = box + side * np.array([-0.2, -0.15, 0.04, 0.04])
    boxes, scores = look_again(
        networks[MAIN], image, np.array([loose, (20, 330, 60, 370)]), np.full(2, 0.5)
    )
    assert iou(loose[None], box[None]) < 0.7 and iou(boxes[:1], box[None]) > 0.8
    assert scores[0] > 0.6 > 0.35 > scores[1]


def test_the_screen_drops_only_weak_proposals_that_show_no_sign(networks, monkeypatch):
    monkeypatch.setattr(screen, "PROPOSALS_PER_CALL", 2)
    image = road()
    sign = draw_sign(image, NO_ENTRY, 400, 150, 40)
    at_edge = draw_sign(image, GIVE_WAY, 620, 150, 36)
    blank = (20, 330, 60, 370)
    found = Proposals(np.array([blank, blank, sign, at_edge]), np.array([0.5, 0.29, 0.2, 0.1]))
    assert screen.screened(networks[MAIN], image, found, 0.06).scores.tolist() == [0.5, 0.2, 0.1]


def test_quantizing_by_table_equals_quantizing_the_logarithms(networks):
    pixels = np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8)
    for network in networks.values():
        assert isinstance(network, QuantizedInput)
        assert np.array_equal(
            cells.predict_cells(network, pixels), network(cells.logarithms(pixels)[None])[0]
        )


def test_no_proposal_is_no_sign(networks):
    assert look_again(networks[MAIN], road(), np.empty((0, 4)), np.empty(0))[0].shape == (0, 4)


@given(
    arrays(np.float32, st.tuples(st.integers(1, 9), st.integers(1, 9)), elements=st.integers(-3, 3))
)
def test_each_likely_block_is_or_touches_a_picked_one_and_no_two_of_those_touch(logits):
    picked = pick_blocks(logits, 0.5)
    likely = np.argwhere(logits >= 0)[:, ::-1]
    assert (abs(likely[:, None] - picked).max(axis=2).min(axis=1, initial=9) <= 1).all()
    assert (abs(picked[:, None] - picked).max(axis=2) <= 1).sum() == len(picked)


@pytest.mark.parametrize("size", [(1360, 800), (641, 403), (3001, 333), (200, 2950)])
def test_the_scouted_search_finds_signs_in_every_corner_and_tile_and_reads_less(networks, size):
    image = road(*size)
    width, height = size
    read = []
    places = [
        (20, 20, 32),
        (width - 16, height - 16, 26),
        (width - 30, 40, 48),
        (width / 2, height / 2, 120),
    ]
    signs = np.array([draw_sign(image, NO_ENTRY, *place) for place in places])

    def counting(pixels):
        read.append(pixels.size)
        return networks[MAIN](pixels)

    found = find_signs(counting, image, 0.2, Scout(networks[SCOUT], 0.25))
    assert (iou(signs, found.boxes).max(axis=1) > 0.6).all()
    assert sum(read) < image.size


def test_a_scout_that_picks_nothing_or_everything_does_no_harm(networks):
    image = road()
    sign = draw_sign(image, NO_ENTRY, 400, 150, 40)

    def scout(logit):
        return Scout(lambda pixels: np.full_like(networks[SCOUT](pixels), logit), 0.5)

    assert find_signs(networks[MAIN], image, 0.2, scout(-9)).boxes.shape == (0, 4)
    assert iou(sign[None], find_signs(networks[MAIN], image, 0.2, scout(9)).boxes).max() > 0.7


def test_a_threshold_spares_the_classifier_work_and_changes_no_sign():
    recognizer = tsrflow.Recognizer()
    image = road(1360, 800)
    for number, side in enumerate((12, 14, 16, 18, 24, 60)):
        draw_sign(image, (NO_ENTRY, GIVE_WAY)[number % 2], 100 + 200 * number, 300, side)
    every = recognizer.detect(image, min_score=0)
    assert len(every) >= 4
    for sign in every:
        expected = [one for one in every if one.score >= sign.score]
        assert recognizer.detect(image, min_score=sign.score) == expected


def test_a_detector_stored_without_scout_and_second_look_uses_neither(tmp_path):
    folder = shutil.copytree(default_system() / "detector", tmp_path / "detector")
    stored = json.loads((folder / "model.json").read_text())
    for path in folder.glob("scout.*"):
        path.unlink()
    with pytest.raises(tsrflow.InputError, match=r"scout\.int8\.onnx"):
        OnnxDetector(folder)
    del (
        stored["networks"],
        stored["int8"],
        stored["options"]["scout"],
        stored["options"]["second_look"],
    )
    (folder / "model.json").write_text(json.dumps(stored))
    detector = OnnxDetector(folder)
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 40)
    whole = find_signs(detector.networks[MAIN], image, stored["options"]["min_score"])
    assert len(whole.boxes) and np.array_equal(detector.propose(image).boxes, whole.boxes)
