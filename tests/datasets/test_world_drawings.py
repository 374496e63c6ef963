"""The catalogue of `world`, its typeset signs, and scenes under hard conditions."""

import re
from collections import Counter

import cv2
import numpy as np
import pytest

from tests.support.drawings import svg
from tsrflow.core.labels import Label
from tsrflow.core.params.schema import DrawingsParams
from tsrflow.datasets.synthetic.drawings import scenes
from tsrflow.datasets.synthetic.drawings.catalogues import listed_classes
from tsrflow.datasets.synthetic.drawings.classes import DrawnClass
from tsrflow.datasets.synthetic.drawings.composition import HEIGHT, WIDTH, compose_scene
from tsrflow.datasets.synthetic.drawings.face import BLUE, RED, YELLOW, read_face
from tsrflow.datasets.synthetic.drawings.typesetting import PLATES, typeset
from tsrflow.inference.classes.mapping import same_classes
from tsrflow.inference.classes.signs import known_signs
from tsrflow.inference.recognizer import Recognizer

SIGNS = {sign.code: sign for sign in known_signs()}
WORLD = listed_classes("world")
NAMES = [SIGNS[code].name for code in WORLD if code]
WARNING = read_face(
    svg(
        '<path d="M50 12 93 88H7Z" fill="#fff" stroke="#d11" stroke-width="9"/>'
        '<rect x="45" y="48" width="10" height="28"/>'
    ).encode(),
    is_svg=True,
)


def typeset_face(design, seed=0):
    return typeset(design, {"warning": WARNING}.get, [WARNING], np.random.default_rng(seed))


def black(face):
    return (face.pixels[..., :3].max(axis=2) < 80) & (face.radius < 0.7)


def test_world_begins_with_europes_classes_and_has_their_drawings():
    assert len(NAMES) >= 400 and NAMES[:165] == Recognizer("europe").names
    for code, listed in listed_classes("europe").items():
        assert not code or set(listed.stems) <= set(WORLD[code].stems)


def test_world_has_every_speed_limit_in_steps_of_five():
    assert {f"speed limit {speed}" for speed in range(5, 135, 5)} <= set(NAMES)
    assert {f"speed limit {speed} mph" for speed in range(5, 90, 5)} <= set(NAMES)


def test_each_class_can_be_drawn_and_no_drawing_is_in_two_classes():
    uses = Counter(stem for listed in WORLD.values() for stem in set(listed.stems))
    assert [stem for stem, count in uses.items() if count > 1] == []
    assert all(listed.stems or listed.designs for listed in WORLD.values())
    designs = [design for listed in WORLD.values() for design in listed.designs]
    assert {design.partition(":")[0] for design in designs} == set(PLATES)


def test_a_speed_limits_drawings_show_its_own_number():
    for code, listed in WORLD.items():
        limit = re.search(r"speed-limit-([0-9]+)", code)
        for design in listed.designs if limit else []:
            assert re.search(rf"\b{limit[1]}\b", design), code


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("regulatory--maximum-speed-limit-25--g2", "speed limit 25 mph"),
        ("regulatory--maximum-speed-limit-25--g1", "speed limit 25"),
        ("regulatory--maximum-speed-limit-25", "speed limit 25"),
    ],
)
def test_mapillarys_variant_tells_miles_from_kilometres(name, expected):
    assert same_classes([name], NAMES) == [[NAMES.index(expected)]]


def test_a_limit_in_miles_is_none_of_europes_classes():
    assert same_classes(NAMES, NAMES[:165])[165:] == [[]] * (len(NAMES) - 165)


@pytest.mark.parametrize("plate", PLATES)
def test_text_of_any_length_stays_within_its_plate(plate):
    blank = typeset_face(f"{plate}:")
    lettered = typeset_face(f"{plate}:MUCH TOO LONG A LINE/*120/km/h")
    changed = abs(lettered.pixels - blank.pixels).max(axis=2) > 30
    assert changed.sum() > 20 and blank.radius[changed].max() < 0.95


def test_a_design_gives_the_same_sign_for_a_seed_and_another_for_another():
    first, again, other = (typeset_face("white:SPEED/LIMIT/*35", seed) for seed in (0, 0, 1))
    assert np.array_equal(first.pixels, again.pixels)
    assert not np.array_equal(first.pixels, other.pixels)


@pytest.mark.parametrize("line", ["@", "@warning"])
def test_a_pictogram_moves_to_another_plate_without_its_rim(line):
    face = typeset_face(f"diamond:{line}")
    assert YELLOW in face.colours and RED not in face.colours
    rows, columns = np.nonzero(black(face))
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(2.8, abs=0.5)
    assert RED in typeset_face("board:&").colours


def test_a_white_pictogram_moves_to_another_plate_too():
    square = '<rect width="100" height="100" fill="#05a"/>'
    bar = '<rect x="45" y="36" width="10" height="28" fill="#fff"/>'
    own = read_face(svg(square + bar).encode(), is_svg=True)
    face = typeset("diamond:@", {}.get, [own], np.random.default_rng(0))
    rows, columns = np.nonzero(black(face))
    assert BLUE not in face.colours
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(2.8, abs=0.5)


def test_a_measures_unit_is_smaller_than_its_number():
    for seed in range(5):
        _, _, patches, _ = cv2.connectedComponentsWithStats(
            black(typeset_face("ring:20t", seed)).astype(np.uint8)
        )
        left_to_right = patches[1:][np.argsort(patches[1:, cv2.CC_STAT_LEFT])]
        heights = left_to_right[:, cv2.CC_STAT_HEIGHT]
        assert 0.2 < heights[-1] / heights[0] < 0.7


def test_a_class_gets_its_repeats_times_per_class_signs():
    classes = [DrawnClass(Label("rare"), []), DrawnClass(Label("common"), [], repeats=3)]
    plan = scenes._plan(classes, DrawingsParams(path="a", backgrounds="b", per_class=20))
    assert Counter(class_id for scene in plan for class_id in scene) == {0: 20, 1: 60}


def test_hard_scenes_are_often_grey_and_keep_their_signs_visible():
    backdrop = np.full((HEIGHT, WIDTH, 3), (60, 140, 60), np.uint8)
    grey_scenes = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        pixels, boxes = compose_scene(backdrop, [WARNING.pixels] * 12, rng, is_hard=True)
        grey_scenes += np.ptp(pixels, axis=2).max() <= 1
        for x1, y1, x2, y2 in boxes:
            assert 0 <= x1 < x2 <= WIDTH and 0 <= y1 < y2 <= HEIGHT
            assert pixels[y1:y2, x1:x2].std(axis=(0, 1)).max() > 2
    assert 2 <= grey_scenes <= 8
