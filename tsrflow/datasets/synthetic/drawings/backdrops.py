"""Synthetic backgrounds for scenes that get no photo: sky, walls, plants and random shapes."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.textures import clouds
from tsrflow.datasets.synthetic.randomness import between, pick
from tsrflow.datasets.synthetic.scenes import LEAVES, SKIES, WALLS
from tsrflow.datasets.synthetic.tracks import SURROUNDINGS

_PLANTS = (*LEAVES, (96, 78, 58), (140, 124, 70), (30, 36, 28))
_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def random_colour(rng: Generator, vivid: float = 0.12) -> list[float]:
    """Return a dull roadside colour or, with the probability `vivid`, any RGB colour."""
    if rng.random() < vivid:
        return rng.uniform(0, 255, 3).tolist()
    return _jittered(pick(rng, (*SURROUNDINGS, *WALLS)), rng).tolist()


def draw_backdrop(height: int, width: int, rng: Generator) -> np.ndarray:
    """Return a cluttered background with no sign in it, as (height, width, 3) RGB uint8."""
    image = np.empty((height, width, 3), np.uint8)
    zenith = _jittered(pick(rng, SKIES), rng)
    haze = rng.uniform(190, 255)
    image[:] = np.linspace(zenith, haze, height)[:, None]
    for _ in range(between(rng, 0, 3)):
        _add_wall(image, rng)
    for _ in range(pick(rng, (0, 20, 80, 200))):
        _add_shape(image, rng)

    pixels = image.astype(np.float32)
    texture_strength = rng.uniform(0, 0.12)
    pixels *= 1 + texture_strength * clouds(height, width, rng, size=40, roughness=0.8)[..., None]
    for _ in range(between(rng, 0, 2)):
        _add_plants(pixels, rng)

    image = cv2.convertScaleAbs(pixels)
    for _ in range(pick(rng, (0, 4, 25))):
        _add_branch(image, rng)
    return image


def _jittered(colour: tuple[int, int, int], rng: Generator) -> np.ndarray:
    log_brightness = rng.normal(0, 0.25)
    log_tint = rng.normal(0, 0.05, 3)
    return (np.array(colour) * np.exp(log_brightness + log_tint)).clip(0, 255)


def _add_wall(image: np.ndarray, rng: Generator) -> None:
    """Draw a wall with rows of windows or bricks, which slope as they do along a street."""
    height, width = image.shape[:2]
    corner = rng.uniform(-0.2, 0.8, 2) * (width, height)
    size = rng.uniform(120, 380, 2)
    shear = np.array([[1, rng.normal(0, 0.15)], [0, 1]])
    spacing = np.exp(rng.uniform(2.2, 4.3)) * rng.uniform(0.7, 1.4, 2)
    grid = np.indices((size / spacing).astype(int)).reshape(2, -1).T
    window_corners = grid * spacing + 0.2 * spacing
    window = _UNIT_SQUARE * spacing * rng.uniform(0.35, 0.8, 2)

    def placed(polygons: np.ndarray) -> list[np.ndarray]:
        return list((polygons @ shear + corner).astype(np.int32))

    wall = placed((_UNIT_SQUARE * size)[None])
    windows = placed(window_corners[:, None] + window)
    cv2.fillPoly(image, wall, random_colour(rng), cv2.LINE_AA)
    cv2.fillPoly(image, windows, random_colour(rng), cv2.LINE_AA)
    if rng.random() < 0.5:  # window frames
        cv2.polylines(image, windows, True, random_colour(rng), between(rng, 1, 3), cv2.LINE_AA)


def _add_shape(image: np.ndarray, rng: Generator) -> None:
    """Draw an ellipse, a triangle or a rectangle. Most are small and upright."""
    height, width = image.shape[:2]
    size = 4 / max(rng.random(), 0.03) * rng.uniform(0.4, 2.5, 2)
    centre = rng.random(2) * (width, height)
    angle = pick(rng, (0, 0, rng.uniform(0, 180)))
    if rng.random() < 0.3:
        cv2.ellipse(image, (centre, size, angle), random_colour(rng), cv2.FILLED, cv2.LINE_AA)
    else:
        corners = cv2.boxPoints((centre, size, angle))[: pick(rng, (3, 4, 4, 4))]
        cv2.fillPoly(image, [corners.astype(np.int32)], random_colour(rng), cv2.LINE_AA)


def _add_plants(pixels: np.ndarray, rng: Generator) -> None:
    """Blend fine, leafy noise into the float image wherever a coarse noise is above a threshold."""
    height, width = pixels.shape[:2]
    density = clouds(height, width, rng, size=120, roughness=rng.uniform(0.4, 0.8))
    threshold = rng.uniform(-0.3, 1)
    opacity = (6 * (density - threshold)).clip(0, 1)
    contrast = rng.uniform(0.2, 0.6)
    leaves = np.exp(contrast * clouds(height, width, rng, size=rng.uniform(3, 14), roughness=0.9))
    colour = _jittered(pick(rng, _PLANTS), rng).astype(np.float32)
    pixels += opacity[..., None] * (leaves[..., None] * colour - pixels)


def _add_branch(image: np.ndarray, rng: Generator) -> None:
    """Draw a thin, bent line, as of a branch or a wire."""
    height, width = image.shape[:2]
    heading = rng.normal(0, 25, 2)
    bends = np.cumsum(rng.normal(heading, 12, (5, 2)), axis=0)
    path = (bends + rng.random(2) * (width, height)).astype(np.int32)
    colour = random_colour(rng, vivid=0)
    cv2.polylines(image, [path], False, colour, between(rng, 1, 3), cv2.LINE_AA)
