"""Compose a scene: put signs on poles in front of a background, and imitate a camera."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.listing import Box
from tsrflow.datasets.synthetic.drawings.backdrops import random_colour
from tsrflow.datasets.synthetic.drawings.conditions import dull, worsen
from tsrflow.datasets.synthetic.drawings.lettering import draw_text, random_word
from tsrflow.datasets.synthetic.pen import BLUE, GREEN, WHITE, YELLOW, trim
from tsrflow.datasets.synthetic.randomness import between, pick

HEIGHT = 384
WIDTH = 480
SIGNS_PER_SCENE = 12
_COLUMNS = 5  # signs stand in columns, so that they never overlap
_MIN_SIGN_SIDE = 16  # pixels
_MAX_SIGN_SIDE = 84  # three of the largest signs, each with a text plate, fill a column
_EDGE_MARGIN = 4  # pixels that stay free at the top and at the bottom
_MAX_PLATE_GAP = 2  # pixels between the plates on one pole
_STEEL = (150, 152, 155)
_FLUORESCENT_YELLOW = (205, 235, 40)
_BOARD_COLOURS = (WHITE, WHITE, YELLOW, _FLUORESCENT_YELLOW, BLUE, BLUE, GREEN, (25, 25, 25))


class _Plate(NamedTuple):
    sign_index: int | None  # None for a plate of text, which gets no box
    pixels: np.ndarray  # (H, W, 4) premultiplied RGBA, as the camera sees it


@dataclass(frozen=True)
class _Pole:
    """A stack of plates, which share their size, their rotation and their lighting."""

    side: float  # the longer side of its signs, in pixels
    rotation: np.ndarray  # (3, 3)
    light: np.ndarray  # (4,), the gain per channel
    is_on_board: bool = False  # a large one, such as a direction sign or a gantry
    plates: list[_Plate] = field(default_factory=list)

    @classmethod
    def random(cls, rng: Generator, daylight: float) -> Self:
        # In radians. About a third of the poles are turned by up to 60 degrees.
        yaw = rng.uniform(-1.05, 1.05) if rng.random() < 0.35 else rng.normal(0, 0.25)
        roll = rng.normal(0, 0.15 if rng.random() < 0.1 else 0.04)
        pitch = rng.normal(0, 0.15)
        rotation, _ = cv2.Rodrigues(np.array([pitch, yaw, roll]))
        brightness = min(daylight * np.exp(rng.normal(0, 0.4)), 1.25)
        gain = brightness * np.exp(rng.normal(0, 0.04, 3))
        side = _MIN_SIGN_SIDE * (_MAX_SIGN_SIDE / _MIN_SIGN_SIDE) ** rng.beta(1.6, 1.1)
        return cls(side, rotation, light=np.append(gain, 1).astype(np.float32))

    def made_harder(self, rng: Generator) -> Self:
        """Return the pole, or now and then one that is backlit, seen edge-on or on a board."""
        kind = rng.random()
        if kind < 0.15:
            shade = rng.uniform(0.2, 0.6)
            return replace(self, light=self.light * np.array([shade, shade, shade, 1], np.float32))
        if kind < 0.24:
            steep = pick(rng, (-1, 1)) * rng.uniform(0.85, 1.25)  # up to 72 degrees
            slight = rng.normal(0, 0.3)
            # A sign is seen from the side, or less often from below, as under a gantry.
            pitch, yaw = (slight, steep) if rng.random() < 0.7 else (steep, slight)
            rotation, _ = cv2.Rodrigues(np.array([pitch, yaw, rng.normal(0, 0.1)]))
            return replace(self, rotation=rotation, side=max(self.side, 2 * _MIN_SIGN_SIDE))
        return replace(self, is_on_board=kind < 0.34)

    def mount(self, sign_index: int | None, flat: np.ndarray, scale: float) -> None:
        """Add a flat RGBA plate, in perspective and with its longer side at `scale` of `side`."""
        height, width = flat.shape[:2]
        corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
        rotated = (corners - (width / 2, height / 2)) @ self.rotation[:, :2].T
        camera_distance = 5 * max(width, height)
        projected = rotated[:, :2] / (1 + rotated[:, 2:] / camera_distance)
        projected = (projected - projected.min(axis=0)).astype(np.float32)
        matrix = cv2.getPerspectiveTransform(corners, projected)
        canvas_size = (projected.max(axis=0) + 2).astype(int).tolist()
        warped = cv2.warpPerspective(flat, matrix, canvas_size)
        warped = trim(warped, warped[..., 3] > 0.25 * warped[..., 3].max())

        size = np.divide(warped.shape[1::-1], max(warped.shape[:2])) * self.side * scale
        size = np.maximum(np.rint(size), 3).astype(int).tolist()
        pixels = cv2.resize(warped, size, interpolation=cv2.INTER_AREA) * self.light
        self.plates.append(_Plate(sign_index, pixels))


def compose_scene(
    backdrop: np.ndarray, signs: list[np.ndarray], rng: Generator, is_hard: bool = False
) -> tuple[np.ndarray, list[Box]]:
    """Place signs in front of a background.

    Args:
        backdrop: (HEIGHT, WIDTH, 3) RGB uint8.
        signs: Up to `SIGNS_PER_SCENE` arrays of shape (H, W, 4), as `make_sign` returns them.
        rng: The scene's random generator.
        is_hard: Whether to add poor light, poor cameras, steep angles and boards.

    Returns:
        The scene as (HEIGHT, WIDTH, 3) RGB uint8, and the box of each sign in the order given.
    """
    scene = backdrop.astype(np.float32)
    if is_hard:
        scene = dull(scene, rng)
    # Signs are about as bright as their background.
    daylight = float(np.clip((scene[::8, ::8].mean() / 255) ** 0.6 * 1.1, 0.25, 0.9))
    boxes: dict[int, Box] = {}
    indices_per_column = np.array_split(np.arange(len(signs)), _COLUMNS)
    for column, indices in zip(rng.permutation(_COLUMNS), indices_per_column, strict=True):
        own_signs = {index: signs[index] for index in indices.tolist()}
        poles = _mount_on_poles(own_signs, daylight, is_hard, rng)
        boxes |= _draw_column(scene, column, poles, rng)
    if is_hard:
        scene = worsen(scene, rng)
    return _photograph(scene, rng), [boxes[index] for index in range(len(signs))]


def _mount_on_poles(
    signs: dict[int, np.ndarray], daylight: float, is_hard: bool, rng: Generator
) -> list[_Pole]:
    """Most signs get a pole of their own. The others hang below the previous sign."""
    poles: list[_Pole] = []
    for index, sign in signs.items():
        if not poles or rng.random() < 0.65:
            pole = _Pole.random(rng, daylight)
            poles.append(pole.made_harder(rng) if is_hard else pole)
        poles[-1].mount(index, sign, scale=rng.uniform(0.92, 1.05))
        if rng.random() < 0.2:
            poles[-1].mount(None, _text_plate(rng), scale=rng.uniform(0.7, 1))
    return poles


def _draw_column(
    scene: np.ndarray, column: int, poles: list[_Pole], rng: Generator
) -> dict[int, Box]:
    """Draw the poles from top to bottom with random gaps, and return the boxes per sign index."""
    used = sum(len(plate.pixels) + _MAX_PLATE_GAP for pole in poles for plate in pole.plates)
    spare_height = max(HEIGHT - 2 * _EDGE_MARGIN - used, 0)
    gap_shares = rng.dirichlet(np.ones(len(poles) + 1))  # the last gap lies below all poles
    boxes = {}
    top = _EDGE_MARGIN
    for pole, gap_share in zip(poles, gap_shares, strict=False):
        gap = int(gap_share * spare_height)
        top += gap
        widest = max(plate.pixels.shape[1] for plate in pole.plates)
        spare_width = max(WIDTH / _COLUMNS - widest, 0)
        x = (column + 0.5) * WIDTH / _COLUMNS + rng.uniform(-0.5, 0.5) * spare_width
        _draw_support(scene, pole, x, top, rng)
        if pole.is_on_board:
            _draw_board(scene, pole, column, x, top, gap, rng)
        for plate in pole.plates:
            box = _paste(scene, plate.pixels, left=round(x - plate.pixels.shape[1] / 2), top=top)
            if plate.sign_index is not None:
                boxes[plate.sign_index] = box
            top = box[3] + between(rng, 0, _MAX_PLATE_GAP)
    return boxes


def _text_plate(rng: Generator) -> np.ndarray:
    """Return a supplementary plate with a random word on it, as RGBA."""
    height = between(rng, 24, 40)
    background = pick(rng, (WHITE, WHITE, WHITE, BLUE, YELLOW))
    ink = WHITE if background == BLUE else (20, 20, 20)
    plate = np.full((height, 96, 4), (*background, 255), np.float32)
    cv2.rectangle(plate, (2, 2), (93, height - 3), (*ink, 255), between(rng, 1, 2))
    draw_text(plate, random_word(rng), (12, height // 4, 72, height // 2), np.array(ink), rng)
    return plate


def _draw_support(scene: np.ndarray, pole: _Pole, x: float, top: int, rng: Generator) -> None:
    """Draw what lies behind the plates: mostly a post, and rarely a board too."""
    height = sum(len(plate.pixels) for plate in pole.plates)
    light = pole.light[:3]
    colour = np.multiply(pick(rng, (_STEEL, _STEEL, _STEEL, random_colour(rng))), light)
    if rng.random() < 0.85:
        half_width = max(0.5, pole.side * pick(rng, (0.03, 0.045, 0.06, 0.12)))
        start = top + height / 2 - pick(rng, (0, 0, 0.6)) * height  # some posts show above
        end = top + height + pole.side * rng.uniform(0.8, 3)
        rows = slice(max(int(start), top - _EDGE_MARGIN), int(end))
        scene[rows, round(x - half_width) : round(x + half_width)] = colour
    if rng.random() < 0.05:
        colour = np.multiply(pick(rng, (WHITE, _FLUORESCENT_YELLOW, YELLOW)), light)
        half_width = min(0.62 * pole.side, WIDTH / _COLUMNS / 2)
        rows = slice(top, top + height + min(4, round(0.1 * pole.side)))
        scene[rows, max(round(x - half_width), 0) : round(x + half_width)] = colour


def _draw_board(
    scene: np.ndarray, pole: _Pole, column: int, x: float, top: int, gap: int, rng: Generator
) -> None:
    """Draw a board behind the plates. It stays in its column, and in the `gap` above them."""
    left, right, above, below = pole.side * rng.uniform(0.08, 0.7, 4)
    height = sum(len(plate.pixels) for plate in pole.plates)
    column_width = WIDTH / _COLUMNS
    start = max(x - pole.side / 2 - left, column * column_width)
    end = min(x + pole.side / 2 + right, (column + 1) * column_width)
    rows = slice(top - round(min(above, gap)), top + height + round(below))
    colour = np.multiply(pick(rng, _BOARD_COLOURS), pole.light[:3])
    scene[rows, round(start) : round(end)] = colour


def _paste(scene: np.ndarray, plate: np.ndarray, left: int, top: int) -> Box:
    """Blend a premultiplied RGBA plate into the scene, shifted if need be so that it fits."""
    height, width = plate.shape[:2]
    left = min(max(left, 0), WIDTH - width)
    top = min(top, HEIGHT - height)
    behind = scene[top : top + height, left : left + width]
    behind[...] = plate[..., :3] + behind * (1 - plate[..., 3:] / 255)
    return left, top, left + width, top + height


def _photograph(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Add a lens's blur, often a camera's sharpening, and sensor noise."""
    scene = cv2.GaussianBlur(scene, (5, 5), rng.uniform(0.3, 0.85))
    if rng.random() < 0.5:
        scene += rng.uniform(0.3, 1.3) * (scene - cv2.GaussianBlur(scene, (7, 7), 1.3))
    scene += rng.uniform(0, 3) * rng.standard_normal((HEIGHT, WIDTH, 1), np.float32)
    return np.rint(scene.clip(0, 255)).astype(np.uint8)
