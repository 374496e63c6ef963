"""Things by the road that a detector takes for signs."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.backdrops import any_colour
from tsrflow.datasets.synthetic.drawings.lettering import any_word, write
from tsrflow.datasets.synthetic.pen import BLUE, GREEN, RED, WHITE, YELLOW
from tsrflow.datasets.synthetic.randomness import between, pick

_LAMPS = (255, 50, 40), (255, 190, 40), (60, 255, 170)


def add_decoys(image: np.ndarray, count: int, rng: Generator) -> None:
    for _ in range(count):
        draw = pick(rng, (_fence, _lights, _wheel, _logo, _logo, _words, _back_of_sign, _stripes))
        place = (rng.random(2) * image.shape[1::-1]).astype(int)
        draw(image, place, round(np.exp(rng.uniform(2, 3.7))), rng)


def _paint(rng: Generator) -> list[float]:
    return (
        np.array(pick(rng, (RED, RED, BLUE, YELLOW, GREEN, WHITE))) * rng.uniform(0.5, 1)
    ).tolist()


def _grey(rng: Generator, low: float, high: float) -> list[float]:
    return (rng.uniform(low, high) * rng.uniform(0.93, 1.07, 3)).tolist()


def _disc(
    image: np.ndarray, place: np.ndarray, radius: float, colour: list, line: int = -1
) -> None:
    cv2.circle(image, place.astype(int).tolist(), round(radius), colour, line, cv2.LINE_AA)


def _polygon(place: np.ndarray, radius: float, corners: int, turn: float) -> np.ndarray:
    angles = 2 * np.pi * (np.arange(corners) + turn) / corners
    return (place + radius * np.stack([np.sin(angles), -np.cos(angles)], axis=1)).astype(np.int32)


def _fence(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    """Wire, lattice or railings, whose gaps are diamonds and squares."""
    left, top = np.maximum(place - rng.integers(50, 160, 2), 0)
    part = image[top : place[1] + 80, left : place[0] + 80]
    colour = pick(rng, (_grey(rng, 150, 255), _grey(rng, 10, 90), any_colour(rng, 0.5)))
    line, lean = between(rng, 1, 1 + radius // 7), pick(rng, (1, 1, 0.7, 0)) * len(part)
    for x in range(-len(part), part.shape[1] + len(part), round(radius * rng.uniform(0.8, 1.8))):
        for way in (-lean, lean):
            cv2.line(part, (x, 0), (round(x + way), len(part)), colour, line, cv2.LINE_AA)
    for y in range(0, len(part), 2 * radius) if not lean else ():
        cv2.line(part, (0, y), (part.shape[1], y), colour, line)


def _lights(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    """A traffic light, or on its side a car's lamps."""
    radius, along = max(3, radius // 2), np.array(pick(rng, ((0, 1), (0, 1), (1, 0))))
    half = (radius * (1.3 + 2.2 * along)).astype(int)
    if rng.random() < 0.4:
        cv2.rectangle(image, (place - half - 3).tolist(), (place + half + 3).tolist(), WHITE, -1)
    housing = pick(rng, (_grey(rng, 10, 60), any_colour(rng, 0.5)))
    cv2.rectangle(image, (place - half).tolist(), (place + half).tolist(), housing, -1)
    for step, lamp in enumerate(_LAMPS):
        centre, glow = place + along * (step - 1) * 2.2 * radius, pick(rng, (0.2, 1))
        _disc(image, centre, radius, [glow * value for value in lamp])
        _disc(image, centre, radius * rng.uniform(0, 0.6), [glow * (v + 255) / 2 for v in lamp])


def _wheel(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    metal, dark = _grey(rng, 110, 240), _grey(rng, 10, 50)
    hub = radius * rng.uniform(0.55, 0.85)
    _disc(image, place, radius, dark)
    _disc(image, place, hub, pick(rng, (metal, dark)))
    _disc(image, place, hub, metal, 2)
    colour = pick(rng, (metal, dark))
    for end in _polygon(place, 0.85 * hub, between(rng, 5, 12), rng.random()):
        cv2.line(image, place.tolist(), end.tolist(), colour, 1 + radius // 12, cv2.LINE_AA)


def _logo(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    outline = _polygon(place, radius, pick(rng, (4, 4, 6, 24, 24)), 0.5)
    cv2.fillPoly(image, [outline], pick(rng, (_paint(rng), any_colour(rng, 1))), cv2.LINE_AA)
    if rng.random() < 0.4:
        cv2.polylines(image, [outline], True, any_colour(rng, 1), 1 + radius // 10, cv2.LINE_AA)
    if rng.random() < 0.5:
        blot = place + rng.uniform(-0.6, 0.6, (between(rng, 4, 9), 2)) * radius
        cv2.fillPoly(image, [blot.astype(np.int32)], _paint(rng), cv2.LINE_AA)
    else:
        word = "".join(filter(str.isalpha, any_word(rng, 6))) or "e"  # a number would be a limit
        size = radius * np.array([1.4, rng.uniform(0.35, 0.8)])
        write(image, word, (*(place - size / 2), *size), np.array(_paint(rng)), rng)


def _words(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    word = any_word(rng)
    size = np.array([len(word) * rng.uniform(0.6, 1), 1]) * radius
    if rng.random() < 0.6:
        margin = rng.uniform(0.2, 0.8) * radius
        corners = (
            (place - margin).astype(int).tolist(),
            (place + size + margin).astype(int).tolist(),
        )
        cv2.rectangle(image, *corners, _paint(rng), -1)
    write(image, word, (*place, *size), np.array(pick(rng, (_paint(rng), _grey(rng, 0, 60)))), rng)


def _back_of_sign(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    outline = _polygon(place, radius, pick(rng, (3, 3, 4, 8, 24, 24)), pick(rng, (0, 0.5)))
    cv2.fillPoly(image, [outline], _grey(rng, 40, 170), cv2.LINE_AA)
    cv2.polylines(image, [outline], True, _grey(rng, 40, 200), 1, cv2.LINE_AA)
    ends = (place - (0, 0.6 * radius)).astype(int).tolist(), (place + (0, 5 * radius)).tolist()
    cv2.line(image, *ends, _grey(rng, 60, 190), 1 + radius // 6)


def _stripes(image: np.ndarray, place: np.ndarray, radius: int, rng: Generator) -> None:
    """A barrier, an awning or a painted crossing."""
    left, top = place
    width, height = rng.permutation([between(rng, 2, 7) * radius, radius])
    part = image[top : top + height, left : left + width]
    y, x = np.indices(part.shape[:2])
    along = np.asarray(x * pick(rng, (0, 1, 1)) + y * pick(rng, (-1, 1, 0.1)))
    phase = along / (radius * rng.uniform(0.4, 1.2))
    part[...] = np.where(phase[..., None] % 2 < 1, _grey(rng, 170, 245), _paint(rng))
