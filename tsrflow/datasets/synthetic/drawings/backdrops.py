"""What lies behind the signs when there is no photo: sky, trees, walls, and any old shapes."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.textures import clouds
from tsrflow.datasets.synthetic.randomness import between, pick
from tsrflow.datasets.synthetic.scenes import LEAVES, SKIES, WALLS
from tsrflow.datasets.synthetic.tracks import SURROUNDINGS

_PLANTS = (*LEAVES, (96, 78, 58), (140, 124, 70), (30, 36, 28))


def any_colour(rng: Generator, vivid: float = 0.12) -> list[float]:
    if rng.random() < vivid:
        return rng.uniform(0, 255, 3).tolist()
    return _near(pick(rng, (*SURROUNDINGS, *WALLS)), rng).tolist()


def _near(colour: tuple[int, int, int], rng: Generator) -> np.ndarray:
    return (np.array(colour) * np.exp(rng.normal(0, 0.25) + rng.normal(0, 0.05, 3))).clip(0, 255)


def draw_backdrop(height: int, width: int, rng: Generator) -> np.ndarray:
    """RGB uint8."""
    image = np.empty((height, width, 3), np.uint8)
    image[:] = np.linspace(_near(pick(rng, SKIES), rng), rng.uniform(190, 255), height)[:, None]
    for _ in range(between(rng, 0, 3)):
        _wall(image, rng)
    for _ in range(pick(rng, (0, 20, 80, 200))):
        _shape(image, rng)
    pixels = image.astype(np.float32)
    pixels *= 1 + rng.uniform(0, 0.12) * clouds(height, width, rng, 40, 0.8)[..., None]
    for _ in range(between(rng, 0, 2)):
        is_plant = clouds(height, width, rng, 120, rng.uniform(0.4, 0.8)) - rng.uniform(-0.3, 1)
        leaves = np.exp(rng.uniform(0.2, 0.6) * clouds(height, width, rng, rng.uniform(3, 14), 0.9))
        plant = leaves[..., None] * _near(pick(rng, _PLANTS), rng).astype(np.float32)
        pixels += (6 * is_plant).clip(0, 1)[..., None] * (plant - pixels)
    image = cv2.convertScaleAbs(pixels)
    for _ in range(pick(rng, (0, 4, 25))):  # wires and branches
        bends = np.cumsum(rng.normal(rng.normal(0, 25, 2), 12, (5, 2)), axis=0)
        path = (bends + rng.random(2) * (width, height)).astype(np.int32)
        cv2.polylines(image, [path], False, any_colour(rng, 0), between(rng, 1, 3), cv2.LINE_AA)
    return image


def _shape(image: np.ndarray, rng: Generator) -> None:
    size = 4 / max(rng.random(), 0.03) * rng.uniform(0.4, 2.5, 2)
    centre, angle = rng.random(2) * image.shape[1::-1], pick(rng, (0, 0, rng.uniform(0, 180)))
    if rng.random() < 0.3:
        cv2.ellipse(image, (centre, size, angle), any_colour(rng), -1, cv2.LINE_AA)
    else:
        corners = cv2.boxPoints((centre, size, angle))[: pick(rng, (3, 4, 4, 4))]
        cv2.fillPoly(image, [corners.astype(np.int32)], any_colour(rng), cv2.LINE_AA)


def _wall(image: np.ndarray, rng: Generator) -> None:
    """With rows of windows, or of bricks, that slope as they do along a street."""
    height, width = image.shape[:2]
    corner, size = rng.uniform(-0.2, 0.8, 2) * (width, height), rng.uniform(120, 380, 2)
    slope, square = rng.normal(0, 0.15), np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    step = np.exp(rng.uniform(2.2, 4.3)) * rng.uniform(0.7, 1.4, 2)
    cells = np.indices((size / step).astype(int)).reshape(2, -1).T * step + 0.2 * step
    windows = cells[:, None] + square * step * rng.uniform(0.35, 0.8, 2)
    for shapes in ((square * size)[None], windows):
        placed = (shapes @ np.array([[1, slope], [0, 1]]) + corner).astype(np.int32)
        cv2.fillPoly(image, list(placed), any_colour(rng), cv2.LINE_AA)
    if rng.random() < 0.5:
        cv2.polylines(image, list(placed), True, any_colour(rng), between(rng, 1, 3), cv2.LINE_AA)
