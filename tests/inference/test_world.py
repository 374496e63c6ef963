"""The shipped `world` on synthetic signs of the kinds that are easily missed."""

import cv2
import numpy as np
import pytest

from tests.support.signs import road
from tsrflow import Recognizer
from tsrflow.core.imaging.boxes import iou
from tsrflow.datasets.synthetic.drawings.typesetting import typeset
from tsrflow.datasets.synthetic.pen import trim

CASES = {
    "plain": {},
    "large": {"width": 330, "height": 330},
    "slanted": {"width": 28},
    "backlit": {"light": 0.25, "behind": (250, 250, 255)},
    "on a white board": {"behind": (235, 235, 235)},
    "on a yellow board": {"behind": (240, 210, 30)},
    "on a blue board": {"behind": (15, 70, 160)},
}
SIGNS = {
    "ring:60": "speed limit 60",
    "end-band:": "end of all limits",
    "end-band:50": "end of speed limit 50",
    "white:SPEED/LIMIT/*35": "speed limit 35 mph",
}


@pytest.fixture(scope="module")
def world():
    return Recognizer("world", threads=1)


def scene_with(design, width=64, height=64, light=0.9, behind=None):
    """Return a road with one sign on it, and the sign's box."""
    sign = typeset(design, {}.get, [], np.random.default_rng(0)).pixels
    sign = trim(sign, sign[..., 3] > 127)
    width = round(width * sign.shape[1] / len(sign))
    sign = cv2.resize(sign, (width, height), interpolation=cv2.INTER_AREA)
    image = road()
    left, top = 280, 40
    if behind:
        image[top - 24 : top + height + 24, left - 24 : left + width + 24] = behind
    region = image[top : top + height, left : left + width]
    region[...] = (light * sign[..., :3] + region * (1 - sign[..., 3:] / 255)).clip(0, 255)
    return image, (left, top, left + width, top + height)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("design", SIGNS)
def test_world_finds_and_classifies_a_sign_that_is(world, design, case, request):
    if (design, case) == ("end-band:", "backlit"):
        request.applymarker(
            pytest.mark.xfail(reason="a limit that the model card states", strict=True)
        )
    image, box = scene_with(design, **CASES[case])
    # At its default threshold, `world` takes the road's red billboard for "no entry".
    (found,) = world.detect(image, min_score=0.5)
    assert found.name == SIGNS[design]
    assert iou(np.array([box]), np.array([found.box]))[0, 0] >= 0.5
