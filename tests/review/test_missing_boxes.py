"""The evidence for a missing box that does not come from the detector."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from tsrflow.core.imaging.boxes import centres, iou
from tsrflow.review.features import PatchCutter
from tsrflow.review.fitting import FITTED
from tsrflow.review.hints import colour_spots, repeats
from tsrflow.review.scoring import missing_boxes

LIGHTS = np.array([[100, 60, 124, 124], [480, 200, 504, 264]])


def street():
    """Draw two red traffic lights on grey noise."""
    pixels = np.random.default_rng(0).integers(120, 200, (400, 640, 1), np.uint8).repeat(3, axis=2)
    for x1, y1, x2, y2 in LIGHTS:
        pixels[y1:y2, x1:x2] = 20
        pixels[y1 + 4 : y1 + 20, x1 + 4 : x2 - 4] = 250, 30, 30
    return pixels


def test_the_first_colour_spots_are_the_lamps():
    middles = sorted(centres(colour_spots(street())[:2]).tolist())
    np.testing.assert_allclose(middles, LIGHTS[:, :2] + 12, atol=5)


def test_the_first_repeat_of_a_sign_is_its_twin_and_none_is_itself():
    overlaps = iou(repeats(street(), LIGHTS[0]), LIGHTS)
    assert overlaps[0, 1] > 0.7
    assert overlaps[:, 0].max() < 0.3


@pytest.mark.parametrize("size", [(1, 1), (700, 1), (3, 700), (33, 47)])
def test_a_blank_image_of_any_shape_has_no_spot_and_can_be_cut(size):
    pixels = np.full((size[1], size[0], 3), 90, np.uint8)
    whole = np.array([0, 0, *size])
    assert colour_spots(pixels).shape == (0, 4)
    assert repeats(pixels, whole).shape == (0, 4)
    assert (PatchCutter(pixels).cut(whole[None], margin=0.25)[0] == 90).all()


@pytest.mark.parametrize(("labelled_scenes", "is_raised"), [(98, True), (50, False)])
def test_a_scene_with_no_label_is_suspect_only_where_such_scenes_are_rare(
    labelled_scenes, is_raised
):
    evidence = SimpleNamespace(
        images=pl.DataFrame({"image_id": map(str, range(100))}),
        signs=pl.DataFrame({"scene": range(labelled_scenes)}),
    )
    box = dict.fromkeys(FITTED, 0) | {"box": [0, 0, 9, 9], "class_output": 0.9}
    rows = [box | {"scene": scene, "fit": fit} for scene in (0, 99) for fit in (0.8, 0.4)]
    scores = missing_boxes(pl.DataFrame(rows, FITTED), evidence)["score"]
    best, second, best_if_empty, second_if_empty = scores
    assert (best_if_empty > best) == is_raised
    assert second_if_empty == second
