"""Synthetic signs that the shipped weights, trained on real ones, can recognise."""

import cv2
import numpy as np

from tsrflow.datasets.synthetic.scenes import draw_road

NO_ENTRY = 17
GIVE_WAY = 13


def road(width=640, height=400):
    return cv2.resize(draw_road(np.random.default_rng(3), 680, 400), (width, height))


def draw_sign(image, class_id, x, y, side):
    """Draw a no-entry or give-way sign centred on (x, y), and return its box."""

    def polygon(points, colour):
        corners = np.rint((np.array(points) * side + (x, y) - 0.5) * 16).astype(np.int32)
        cv2.fillPoly(image, [corners], colour, cv2.LINE_AA, 4)

    red, white = (190, 30, 35), (235, 235, 230)
    if class_id == NO_ENTRY:
        turn = np.linspace(0, 2 * np.pi, 90)
        for radius, colour in ((0.5, white), (0.48, red)):
            polygon(radius * np.stack([np.cos(turn), np.sin(turn)], axis=1), colour)
        polygon([(-0.39, -0.08), (0.39, -0.08), (0.39, 0.08), (-0.39, 0.08)], white)
        return np.array([x, y, x, y]) + side * np.array([-0.5, -0.5, 0.5, 0.5])
    polygon([(-0.5, -0.44), (0.5, -0.44), (0, 0.44)], red)
    polygon([(-0.31, -0.33), (0.31, -0.33), (0, 0.21)], white)
    return np.array([x, y, x, y]) + side * np.array([-0.5, -0.44, 0.5, 0.44])


def drive(count):
    """Yield frames in which two signs come nearer, and a third shows in one frame only."""
    for index in range(count):
        image = road()
        draw_sign(image, NO_ENTRY, 420 + 5 * index, 130 - index, 30 + index)
        draw_sign(image, GIVE_WAY, 200 - 4 * index, 120, 34 + index)
        if index == count // 2:
            draw_sign(image, NO_ENTRY, 320, 50, 40)
        yield image
