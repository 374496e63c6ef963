"""The demo's road scenes, and the placing of signs in them."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.pen import BLUE, RED, WHITE, YELLOW, Colour, Pixels
from tsrflow.datasets.synthetic.randomness import between, pick
from tsrflow.datasets.synthetic.tracks import Rectangle, Shot, close_up, overlay

HORIZON = 0.62  # share of the height, from the top
FEATHER = 8  # pixels over which a sign's own backdrop fades into a scene
SKIES = ((150, 182, 222), (176, 196, 220), (196, 200, 206), (160, 168, 182))
WALLS = ((196, 188, 172), (150, 148, 146), (156, 124, 108), (214, 210, 200))
LEAVES = ((48, 80, 44), (66, 100, 52), (88, 116, 62), (58, 72, 46))
POLE: Colour = (112, 114, 118)
DARK: Colour = (48, 52, 58)


def draw_road(rng: Generator, width: int, height: int) -> Pixels:
    """Return a road scene with no sign in it, as (height, width, 3) RGB uint8."""
    horizon = round(height * HORIZON)
    image = np.empty((height, width, 3), np.uint8)
    image[:horizon] = np.linspace(pick(rng, SKIES), (220, 224, 228), horizon)[:, None]
    image[horizon:] = np.linspace((112, 128, 84), pick(rng, LEAVES), height - horizon)[:, None]
    _tarmac(rng, image, horizon)
    for draw, fewest, most in (
        (_building, 1, 5),
        (_tree, 3, 8),
        (_lamp_post, 1, 3),
        (_billboard, 0, 2),
        (_car, 1, 2),
    ):
        for _ in range(between(rng, fewest, most)):
            draw(rng, image, horizon)
    return cv2.convertScaleAbs(image, alpha=rng.uniform(0.7, 1.05))


def _roadside(rng: Generator, image: Pixels) -> int:
    """Return an x to the left or the right of the road."""
    return int(image.shape[1] * (0.5 + pick(rng, (-1, 1)) * rng.uniform(0.14, 0.5)))


def _tarmac(rng: Generator, image: Pixels, horizon: int) -> None:
    height, width = image.shape[:2]
    far = np.array([width * rng.uniform(0.47, 0.53), horizon])
    corners = [far - (6, 0), far + (6, 0), (0.85 * width, height), (0.1 * width, height)]
    cv2.fillPoly(image, [np.array(corners, np.int32)], (92, 92, 97), cv2.LINE_AA)
    towards_car = np.array([0.45 * width, height]) - far
    for nearness in (0.08, 0.18, 0.38, 0.75):
        dash = np.array([far + towards_car * nearness * end for end in (1, 1.4)], np.int32)
        cv2.polylines(image, [dash], False, WHITE, 1 + int(4 * nearness), cv2.LINE_AA)


def _building(rng: Generator, image: Pixels, ground: int) -> None:
    width = between(rng, 50, 110)
    left = _roadside(rng, image) - width // 2
    top = ground - between(rng, 50, 0.65 * ground)
    cv2.rectangle(image, (left, top), (left + width, ground), pick(rng, WALLS), -1)
    for y in range(top + 10, ground - 18, 24):
        for x in range(left + 8, left + width - 12, 19):
            cv2.rectangle(image, (x, y), (x + 8, y + 11), (78, 86, 98), -1)


def _tree(rng: Generator, image: Pixels, ground: int) -> None:
    x = _roadside(rng, image)
    crown = between(rng, 18, 42)
    cv2.line(image, (x, ground + 4), (x, ground - 2 * crown), (72, 60, 48), crown // 6)
    for _ in range(24):
        centre = x + between(rng, -crown, crown), ground - between(rng, 1.2 * crown, 3 * crown)
        cv2.circle(image, centre, between(rng, 5, crown / 2), pick(rng, LEAVES), -1)


def _lamp_post(rng: Generator, image: Pixels, ground: int) -> None:
    x = _roadside(rng, image)
    top = between(rng, 0.2 * ground, 0.5 * ground)
    post = np.array([(x, ground + 10), (x, top), (x + pick(rng, (-18, 18)), top - 4)], np.int32)
    cv2.polylines(image, [post], False, POLE, 2, cv2.LINE_AA)


# Billboards and cars have the colours of signs, so that a detector cannot rely on colour alone.
def _billboard(rng: Generator, image: Pixels, ground: int) -> None:
    left = _roadside(rng, image)
    top = ground - between(rng, 30, 70)
    right = left + between(rng, 30, 60)
    bottom = top + between(rng, 14, 26)
    cv2.line(image, ((left + right) // 2, top), ((left + right) // 2, ground + 6), POLE, 2)
    cv2.rectangle(image, (left, top), (right, bottom), pick(rng, (RED, BLUE, YELLOW)), -1)
    cv2.line(image, (left + 5, top + 7), (right - 5, top + 7), WHITE, 2)


def _car(rng: Generator, image: Pixels, horizon: int) -> None:
    unit = between(rng, 3, 8)
    x = image.shape[1] // 2 + pick(rng, (-7, 5)) * unit
    y = horizon + 9 * unit
    body = pick(rng, (RED, BLUE, WHITE, POLE))
    for left, top, right, bottom, colour in (
        (-4, -1, 4, 0, DARK),
        (-4, -4, 4, -1, body),
        (-3, -7, 3, -4, body),
        (-2, -6, 2, -4, DARK),
        (-4, -3, -3, -2, RED),
        (3, -3, 4, -2, RED),
    ):
        corners = (x + left * unit, y + top * unit), (x + right * unit, y + bottom * unit)
        cv2.rectangle(image, *corners, colour, -1)


def plant(image: Pixels, shot: Shot, x: int, y: int, *, own_backdrop: bool = False) -> Rectangle:
    """Draw a sign on a pole into an (H, W, 3) image, centred on (x, y), and return where it is.

    With `own_backdrop`, a crop of the scene matches the close-up of the same shot.
    """
    left, top = x - shot.width // 2, y - shot.height // 2
    foot = round(image.shape[0] * HORIZON) + shot.height
    cv2.line(image, (x, y), (x, foot), POLE, max(2, shot.height // 14))
    if not own_backdrop:
        return overlay(image, shot, left, top)
    border = shot.border + FEATHER
    patch, _ = close_up(shot, border)
    height, width = patch.shape[:2]
    solid = np.ones((height - 2 * FEATHER, width - 2 * FEATHER, 1))
    weight = np.pad(solid, ((FEATHER, FEATHER), (FEATHER, FEATHER), (0, 0)), "linear_ramp")
    behind = Rectangle(left - border, top - border, width, height).cut(image)
    behind[:] = patch * weight + behind * (1 - weight)
    return Rectangle(left, top, shot.width, shot.height)
