"""Roadside objects that a detector may mistake for signs, drawn as its hard negatives.

Each drawing function takes the image, the object's position as (x, y), and its radius in pixels.
"""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.backdrops import random_colour
from tsrflow.datasets.synthetic.drawings.lettering import draw_text, random_word
from tsrflow.datasets.synthetic.pen import BLUE, GREEN, RED, WHITE, YELLOW
from tsrflow.datasets.synthetic.randomness import between, pick

_LAMP_COLOURS = ((255, 50, 40), (255, 190, 40), (60, 255, 170))
_ROUND = 24  # a polygon with this many corners passes for a circle


def add_distractors(image: np.ndarray, count: int, rng: Generator) -> None:
    """Draw `count` random objects onto an (H, W, 3) RGB uint8 image, in place."""
    kinds = (_fence, _lights, _wheel, _logo, _logo, _words, _back_of_sign, _stripes)
    height, width = image.shape[:2]
    for _ in range(count):
        draw = pick(rng, kinds)
        position = (rng.random(2) * (width, height)).astype(int)
        radius = round(np.exp(rng.uniform(2, 3.7)))  # 7 to 40 pixels
        draw(image, position, radius, rng)


def _fence(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    """Wire, lattice or railings, whose gaps are diamonds and squares."""
    left, top = np.maximum(position - rng.integers(50, 160, 2), 0)
    region = image[top : position[1] + 80, left : position[0] + 80]
    height, width = region.shape[:2]
    colour = pick(rng, (_grey(rng, 150, 255), _grey(rng, 10, 90), random_colour(rng, vivid=0.5)))
    thickness = between(rng, 1, 1 + radius // 7)
    lean = pick(rng, (1, 1, 0.7, 0)) * height
    spacing = round(radius * rng.uniform(0.8, 1.8))
    for x in range(-height, width + height, spacing):
        for shift in (-lean, lean):
            cv2.line(region, (x, 0), (round(x + shift), height), colour, thickness, cv2.LINE_AA)
    if not lean:  # upright bars get crossbars
        for y in range(0, height, 2 * radius):
            cv2.line(region, (0, y), (width, y), colour, thickness)


def _lights(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    """A traffic light, which on its side looks like a car's lamps."""
    lamp_radius = max(3, radius // 2)
    direction = np.array(pick(rng, ((0, 1), (0, 1), (1, 0))))
    half_size = (lamp_radius * (1.3 + 2.2 * direction)).astype(int)
    if rng.random() < 0.4:  # a white board behind it
        _rectangle(image, position - half_size - 3, position + half_size + 3, list(WHITE))
    housing = pick(rng, (_grey(rng, 10, 60), random_colour(rng, vivid=0.5)))
    _rectangle(image, position - half_size, position + half_size, housing)
    for step, colour in enumerate(_LAMP_COLOURS, start=-1):
        centre = position + direction * step * 2.2 * lamp_radius
        glow = pick(rng, (0.2, 1))  # off or on
        _circle(image, centre, lamp_radius, [glow * value for value in colour])
        highlight = [glow * (value + 255) / 2 for value in colour]
        _circle(image, centre, lamp_radius * rng.uniform(0, 0.6), highlight)


def _wheel(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    metal = _grey(rng, 110, 240)
    rubber = _grey(rng, 10, 50)
    rim_radius = radius * rng.uniform(0.55, 0.85)
    _circle(image, position, radius, rubber)
    _circle(image, position, rim_radius, pick(rng, (metal, rubber)))
    _circle(image, position, rim_radius, metal, thickness=2)
    colour = pick(rng, (metal, rubber))
    spokes = between(rng, 5, 12)
    for end in _polygon(position, 0.85 * rim_radius, corners=spokes, phase=rng.random()):
        cv2.line(image, position.tolist(), end.tolist(), colour, 1 + radius // 12, cv2.LINE_AA)


def _logo(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    """A coloured plate with a blot or a word on it."""
    outline = _polygon(position, radius, corners=pick(rng, (4, 4, 6, _ROUND, _ROUND)), phase=0.5)
    colour = pick(rng, (_sign_colour(rng), random_colour(rng, vivid=1)))
    cv2.fillPoly(image, [outline], colour, cv2.LINE_AA)
    if rng.random() < 0.4:
        border = random_colour(rng, vivid=1)
        cv2.polylines(image, [outline], True, border, 1 + radius // 10, cv2.LINE_AA)
    if rng.random() < 0.5:
        corners = between(rng, 4, 9)
        blot = position + rng.uniform(-0.6, 0.6, (corners, 2)) * radius
        cv2.fillPoly(image, [blot.astype(np.int32)], _sign_colour(rng), cv2.LINE_AA)
    else:
        # No digits, since a number on a disc would be a speed limit.
        word = "".join(filter(str.isalpha, random_word(rng, longest=6))) or "e"
        size = radius * np.array([1.4, rng.uniform(0.35, 0.8)])
        draw_text(image, word, (*(position - size / 2), *size), np.array(_sign_colour(rng)), rng)


def _words(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    """Lettering, mostly on a board."""
    word = random_word(rng)
    size = np.array([len(word) * rng.uniform(0.6, 1), 1]) * radius
    if rng.random() < 0.6:
        margin = rng.uniform(0.2, 0.8) * radius
        _rectangle(image, position - margin, position + size + margin, _sign_colour(rng))
    ink = pick(rng, (_sign_colour(rng), _grey(rng, 0, 60)))
    draw_text(image, word, (*position, *size), np.array(ink), rng)


def _back_of_sign(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    corners = pick(rng, (3, 3, 4, 8, _ROUND, _ROUND))
    outline = _polygon(position, radius, corners=corners, phase=pick(rng, (0, 0.5)))
    cv2.fillPoly(image, [outline], _grey(rng, 40, 170), cv2.LINE_AA)
    cv2.polylines(image, [outline], True, _grey(rng, 40, 200), 1, cv2.LINE_AA)
    pole_top = (position - (0, 0.6 * radius)).astype(int)
    pole_foot = position + (0, 5 * radius)
    cv2.line(image, pole_top.tolist(), pole_foot.tolist(), _grey(rng, 60, 190), 1 + radius // 6)


def _stripes(image: np.ndarray, position: np.ndarray, radius: int, rng: Generator) -> None:
    """A barrier, an awning or a painted crossing."""
    left, top = position
    width, height = rng.permutation([between(rng, 2, 7) * radius, radius])
    region = image[top : top + height, left : left + width]
    y, x = np.indices(region.shape[:2])
    distance = np.asarray(x * pick(rng, (0, 1, 1)) + y * pick(rng, (-1, 1, 0.1)))
    stripe_width = radius * rng.uniform(0.4, 1.2)
    is_light = (distance / stripe_width)[..., None] % 2 < 1
    region[...] = np.where(is_light, _grey(rng, 170, 245), _sign_colour(rng))


def _sign_colour(rng: Generator) -> list[float]:
    colour = np.array(pick(rng, (RED, RED, BLUE, YELLOW, GREEN, WHITE)))
    return (colour * rng.uniform(0.5, 1)).tolist()


def _grey(rng: Generator, darkest: float, lightest: float) -> list[float]:
    return (rng.uniform(darkest, lightest) * rng.uniform(0.93, 1.07, 3)).tolist()


def _circle(
    image: np.ndarray, centre: np.ndarray, radius: float, colour: list, thickness: int = cv2.FILLED
) -> None:
    cv2.circle(image, centre.astype(int).tolist(), round(radius), colour, thickness, cv2.LINE_AA)


def _rectangle(image: np.ndarray, start: np.ndarray, end: np.ndarray, colour: list) -> None:
    cv2.rectangle(image, start.astype(int).tolist(), end.astype(int).tolist(), colour, cv2.FILLED)


def _polygon(centre: np.ndarray, radius: float, corners: int, phase: float) -> np.ndarray:
    """Return a regular polygon's (corners, 2) points. Phase 0 puts a corner on top, 0.5 an edge."""
    angles = 2 * np.pi * (np.arange(corners) + phase) / corners
    return (centre + radius * np.stack([np.sin(angles), -np.cos(angles)], axis=1)).astype(np.int32)
