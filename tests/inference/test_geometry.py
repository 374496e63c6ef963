"""Locating signs, on simulated drives whose truth is known."""

import math
from dataclasses import replace

import numpy as np
import pytest

from harness.project import REPOSITORY
from tests.support.gps import degrees, metres, project
from tsrflow.core.io.storage import read_json
from tsrflow.inference.geometry.coordinates import to_degrees, to_metres
from tsrflow.inference.geometry.lens import PANORAMA, Lens
from tsrflow.inference.geometry.locating import Estimate, locate, useful_views
from tsrflow.inference.geometry.merging import merge
from tsrflow.inference.geometry.poses import GPS_DRIFT, poses_on_path

LENS = Lens(1920, 1080, fov=70)
FIX_TIMES = np.arange(-8.0, 11)
TIMES = np.linspace(0, 2, 11)


def box(column, height):
    return np.array([column - height / 2, 400, column + height / 2, 400 + height])


def boxes_of(sign, cameras, headings, height=0.65):
    poses = zip(cameras, np.broadcast_to(headings, len(cameras)), strict=True)
    return np.array([box(*project(sign, *pose, width=1920, height=height)) for pose in poses])


def northward(times, speed=10):
    return np.stack([0 * times, speed * times], axis=1)


def on_path(fixes, times=TIMES):
    return poses_on_path(FIX_TIMES, degrees(fixes), times)


def miss(estimate, sign):
    return np.linalg.norm(metres(estimate.position) - sign)


@pytest.mark.parametrize("height", [0.4, 0.65, 1.2])
def test_bearings_place_a_sign_whatever_its_size(height):
    boxes = boxes_of((5, 30), northward(TIMES), 0, height)
    estimate = locate(boxes, LENS, on_path(northward(FIX_TIMES)))
    assert miss(estimate, (5, 30)) < 0.5
    assert estimate.method == "bearings" and math.cos(estimate.facing) < -0.99


def test_a_bend_and_a_stray_box_do_little_harm():
    def bend(times):  # to the right, with a radius of 60 m
        return 60 * np.stack([1 - np.cos(times / 6), np.sin(times / 6)], axis=1)

    boxes = boxes_of((12, 30), bend(TIMES), TIMES / 6)
    boxes[4] += (25, 0, 25, 6)
    assert miss(locate(boxes, LENS, on_path(bend(FIX_TIMES))), (12, 30)) < 0.5


def test_a_rear_camera_is_recognised():
    boxes = boxes_of((-5, -10), northward(TIMES), math.pi)
    estimate = locate(boxes, LENS, on_path(northward(FIX_TIMES)))
    assert miss(estimate, (-5, -10)) < 0.5 and math.cos(estimate.facing) > 0.99


def test_a_panorama_places_a_sign_that_it_has_passed():
    rays = (6, 10) - northward(TIMES)
    pixels = 7200 / math.tau
    columns = 3600 + pixels * np.arctan2(*rays.T)
    boxes = np.array(list(map(box, columns, pixels * 0.9 / np.hypot(*rays.T))))
    estimate = locate(boxes, Lens(7200, 3600, PANORAMA), on_path(northward(FIX_TIMES)))
    assert miss(estimate, (6, 10)) < 0.3


def test_one_view_gives_the_distance_by_size_with_an_error_to_match():
    boxes = boxes_of((5, 30), [(0, 0)], 0, height=0.9)
    estimate = locate(boxes, LENS, on_path(northward(FIX_TIMES), TIMES[:1]))
    assert estimate.method == "size" and 5 < miss(estimate, (5, 30)) < 2 * estimate.error < 20


def test_a_car_that_has_stopped_keeps_its_heading():
    braking = -(np.minimum(FIX_TIMES, 0)[:, None] ** 2) * (1, 0)  # eastward, until time 0
    boxes = boxes_of((15, -4), np.zeros((len(TIMES), 2)), math.pi / 2)
    estimate = locate(boxes, LENS, on_path(braking))
    assert estimate.method == "size" and miss(estimate, (15, -4)) < 1 and estimate.error > 4


@pytest.mark.parametrize("jitter", [0, 0.5, 3])
def test_a_parked_car_gives_its_own_position_however_its_fixes_jump(jitter):
    boxes = boxes_of((5, 20), np.zeros((len(TIMES), 2)), 0)
    for seed in range(20):
        fixes = np.random.default_rng(seed).normal(0, jitter, (len(FIX_TIMES), 2))
        estimate = locate(boxes, LENS, on_path(fixes))
        assert (estimate.method, estimate.facing) == ("camera", None)
        assert miss(estimate, (0, 0)) < 6 and 20 < estimate.error < 25


def test_a_sign_on_the_lorry_ahead_stays_near_with_a_large_error():
    boxes = boxes_of((1, 15), np.zeros((len(TIMES), 2)), 0)
    estimate = locate(boxes, LENS, on_path(northward(FIX_TIMES, speed=25)))
    assert miss(estimate, (1, 40)) < 30 and estimate.error > 15


@pytest.mark.parametrize("jitter", [0.3, 3])
def test_the_stated_error_is_near_the_real_one(jitter):
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(100):
        speed = rng.uniform(5, 25)
        sign = rng.uniform(-6, 6), 2 * speed + rng.uniform(10, 20)
        mounting = math.radians(rng.normal(0, 2))
        boxes = boxes_of(sign, northward(TIMES, speed), mounting, rng.uniform(0.45, 1))
        boxes += rng.normal(0, 1, boxes.shape)
        fixes = northward(FIX_TIMES, speed) + rng.normal(0, GPS_DRIFT, 2)
        estimate = locate(boxes, LENS, on_path(fixes + rng.normal(0, jitter, fixes.shape)))
        ratios.append(miss(estimate, sign) / estimate.error)
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.2 and max(ratios) < 3


def test_a_long_wait_does_not_crowd_out_the_approach_and_cut_boxes_are_left_out():
    approach = boxes_of((5, 30), northward(TIMES), 0)
    boxes = np.concatenate([approach, np.tile(approach[-1], (2000, 1)), [[1880, 400, 1920, 600]]])
    rows = useful_views(boxes, (1920, 1080))
    assert len(rows) <= 24 and (rows < len(approach)).sum() >= 7 and len(boxes) - 1 not in rows


def test_offsets_cross_the_antimeridian():
    origin = np.array([179.9999, -16])
    position = to_degrees(np.array([50, 20]), origin)
    assert position[0] < -179.99
    assert to_metres(position, origin) == pytest.approx([50, 20])


def at(east, north, facing=0.0):
    return Estimate(degrees((east, north)), 0.25 * np.eye(2), 4 * np.eye(2), facing, "bearings")


def groups(estimates, relation=lambda first, second: "other pass"):
    return [members for _, members in merge(estimates, relation)]


def test_passes_merge_unless_they_are_far_apart_or_back_to_back():
    assert groups([at(0, 0), at(2, 1), at(0, 25), at(0, 0, math.pi)]) == [[0, 1], [2], [3]]
    ((merged, _),) = merge([at(0, 0), at(2, 0)] * 10, lambda first, second: "other pass")
    assert miss(merged, (1, 0)) < 0.01
    assert 0.7 * at(0, 0).error < merged.error < 0.8 * at(0, 0).error


def test_a_pair_on_both_sides_of_a_road_stays_a_pair():
    def relation(first, second):
        return "distinct" if first // 2 == second // 2 else "other pass"

    assert groups([at(-3, 0), at(3, 0), at(4, 1), at(-2, 1)], relation) == [[0, 3], [1, 2]]


@pytest.mark.parametrize("passes", [2, 20])
def test_a_pair_stays_a_pair_when_each_pass_has_its_own_gps_error(passes):
    path = on_path(northward(FIX_TIMES))
    pair = [locate(boxes_of((east, 30), northward(TIMES), 0), LENS, path) for east in (-3, 3)]
    rng = np.random.default_rng(0)
    exact = 0
    for _ in range(30):
        estimates = [
            replace(sign, position=degrees(metres(sign.position) + drift))
            for drift in rng.normal(0, GPS_DRIFT, (passes, 2))
            for sign in pair
        ]
        exact += groups(estimates) == [list(range(first, 2 * passes, 2)) for first in (0, 1)]
    assert exact >= 27


@pytest.mark.parametrize("jump", [100, 1000, 100_000])
def test_a_track_that_jumps_gives_an_error_as_large_as_the_miss(jump):
    fixes = northward(FIX_TIMES)
    fixes[FIX_TIMES < 0, 0] += jump  # as after a cold start
    estimate = locate(boxes_of((5, 30), northward(TIMES), 0), LENS, on_path(fixes))
    assert miss(estimate, (5, 30)) < 3 * estimate.error


def test_signs_of_one_pass_are_told_apart_more_finely():
    estimates = [at(0, 0), at(0, 6)]
    assert groups(estimates) == [[0, 1]]
    assert groups(estimates, lambda first, second: "same pass") == [[0], [1]]


def test_the_docs_have_the_recorded_figures():
    record = read_json(REPOSITORY / "metrics/reference/benchmarks/sign_positions.json")
    row = (
        "| {median_m:.2f} m | {mean_m:.2f} m | {largest_m:.1f} m | {median_stated_m:.1f} m "
        "| {within_stated:.0%} | {within_twice_stated:.0%} |"
    )
    page = (REPOSITORY / "docs/map.md").read_text().replace(" %", "%")
    for case in ("surveyed", "drifting_fixes", "drifting_fixes_no_fov", "jumping_fixes"):
        assert row.format(**record[case]) in page
