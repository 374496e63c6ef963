import cv2
import numpy as np
import pytest

from tsrflow.core.imaging.boxes import iou
from tsrflow.models.detector import DetectorModel

RED, YELLOW, BLUE, GREEN = (200, 20, 20), (230, 200, 20), (20, 60, 200), (20, 200, 20)


def scene():
    return np.full((200, 300, 3), 128, np.uint8)


def disc(colour):
    return cv2.circle(scene(), (100, 80), 30, colour, -1)


@pytest.mark.parametrize(
    ("image", "shape"),
    [
        (scene(), None),
        (disc(GREEN), None),
        (cv2.rectangle(scene(), (20, 50), (200, 70), RED, -1), None),
        (disc(BLUE), "circle"),
        (cv2.circle(disc(RED), (100, 80), 21, (255, 255, 255), -1), "circle"),
        (cv2.fillPoly(scene(), [np.array([[100, 52], [131, 109], [69, 109]])], RED), "triangle"),
        (cv2.rectangle(scene(), (70, 50), (130, 110), YELLOW, -1), "rectangle"),
    ],
)
def test_colours_and_shapes(image, shape, tmp_path):
    DetectorModel("hsv_shape", {}).save(tmp_path)
    found = DetectorModel.load(tmp_path).propose(image)
    assert found.shapes == ([shape] if shape else [])
    assert (iou(found.boxes, np.array([[70, 50, 131, 111]])) > 0.85).all()
