"""Put signs up on poles before a backdrop, and photograph them."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.listing import Box
from tsrflow.datasets.synthetic.drawings.backdrops import any_colour
from tsrflow.datasets.synthetic.drawings.lettering import any_word, write
from tsrflow.datasets.synthetic.pen import BLUE, WHITE, YELLOW, trim
from tsrflow.datasets.synthetic.randomness import between, pick

HEIGHT, WIDTH = 384, 480
_COLUMNS, _SIDES = 5, (16, 84)  # three of the largest, each with a plate, fill a column
SIGNS_IN_A_SCENE = 12


@dataclass(frozen=True)
class _Pole:
    """What the signs on one pole share."""

    side: float
    rotation: np.ndarray
    light: np.ndarray

    @classmethod
    def any(cls, rng: Generator, daylight: float) -> Self:
        yaw = rng.uniform(-1.05, 1.05) if rng.random() < 0.35 else rng.normal(0, 0.25)
        roll = rng.normal(0, 0.15 if rng.random() < 0.1 else 0.04)
        rotation = cv2.Rodrigues(np.array([rng.normal(0, 0.15), yaw, roll]))[0]
        gain = min(daylight * np.exp(rng.normal(0, 0.4)), 1.25) * np.exp(rng.normal(0, 0.04, 3))
        side = _SIDES[0] * (_SIDES[1] / _SIDES[0]) ** rng.beta(1.6, 1.1)
        return cls(side, rotation, np.append(gain, 1).astype(np.float32))

    def view(self, plate: np.ndarray, size: float) -> np.ndarray:
        """A flat plate as the camera sees it, with its longer side at `size` of the pole's."""
        height, width = plate.shape[:2]
        flat = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
        turned = (flat - (width / 2, height / 2)) @ self.rotation[:, :2].T
        seen = turned[:, :2] / (1 + turned[:, 2:] / (5 * max(width, height)))
        seen = (seen - seen.min(axis=0)).astype(np.float32)
        matrix = cv2.getPerspectiveTransform(flat, seen)
        warped = cv2.warpPerspective(plate, matrix, (seen.max(axis=0) + 2).astype(int).tolist())
        warped = trim(warped, warped[..., 3] > 0.25 * warped[..., 3].max())
        sides = np.divide(warped.shape[1::-1], max(warped.shape[:2])) * self.side * size
        sides = np.maximum(np.rint(sides), 3).astype(int).tolist()
        return cv2.resize(warped, sides, interpolation=cv2.INTER_AREA) * self.light


def stage(
    backdrop: np.ndarray, signs: list[np.ndarray], rng: Generator
) -> tuple[np.ndarray, list[Box]]:
    """The scene, and each sign's box in it."""
    scene, boxes = backdrop.astype(np.float32), {}
    daylight = float(np.clip((scene[::8, ::8].mean() / 255) ** 0.6 * 1.1, 0.25, 0.9))
    for column, members in zip(
        rng.permutation(_COLUMNS), np.array_split(np.arange(len(signs)), _COLUMNS), strict=True
    ):
        stacks: list[tuple[_Pole, list[tuple[int | None, np.ndarray]]]] = []
        for member in members.tolist():
            if not stacks or rng.random() < 0.65:
                stacks.append((_Pole.any(rng, daylight), []))
            pole, plates = stacks[-1]
            plates.append((member, pole.view(signs[member], rng.uniform(0.92, 1.05))))
            if rng.random() < 0.2:
                plates.append((None, pole.view(_text_plate(rng), rng.uniform(0.7, 1))))
        spare = HEIGHT - 8 - sum(len(plate) + 2 for _, plates in stacks for _, plate in plates)
        top = 4
        for (pole, plates), gap in zip(
            stacks, rng.dirichlet(np.ones(len(stacks) + 1)), strict=False
        ):
            top += int(gap * max(spare, 0))
            play = max(WIDTH / _COLUMNS - max(plate.shape[1] for _, plate in plates), 0)
            middle = (column + 0.5) * WIDTH / _COLUMNS + rng.uniform(-0.5, 0.5) * play
            _support(scene, pole, middle, top, sum(len(plate) for _, plate in plates), rng)
            for member, plate in plates:
                box = _hang(scene, plate, round(middle - plate.shape[1] / 2), top)
                boxes[member], top = box, box[3] + between(rng, 0, 2)
    return _photograph(scene, rng), [boxes[member] for member in range(len(signs))]


def _text_plate(rng: Generator) -> np.ndarray:
    height, ground = between(rng, 24, 40), pick(rng, (WHITE, WHITE, WHITE, BLUE, YELLOW))
    ink = np.array(WHITE if ground == BLUE else (20, 20, 20))
    plate = np.full((height, 96, 4), (*ground, 255), np.float32)
    cv2.rectangle(plate, (2, 2), (93, height - 3), (*ink.tolist(), 255), between(rng, 1, 2))
    write(plate, any_word(rng), (12, height // 4, 72, height // 2), ink, rng)
    return plate


def _support(
    scene: np.ndarray, pole: _Pole, x: float, top: int, height: int, rng: Generator
) -> None:
    """Mostly a pole; now and then a board behind the signs too."""
    colour = np.multiply(pick(rng, ((150, 152, 155),) * 3 + (any_colour(rng),)), pole.light[:3])
    if rng.random() < 0.85:
        half = max(0.5, pole.side * pick(rng, (0.03, 0.045, 0.06, 0.12)))
        start = top + height / 2 - pick(rng, (0, 0, 0.6)) * height
        end = top + height + pole.side * rng.uniform(0.8, 3)
        scene[max(int(start), top - 4) : int(end), round(x - half) : round(x + half)] = colour
    if rng.random() < 0.05:
        board = np.multiply(pick(rng, (WHITE, (205, 235, 40), YELLOW)), pole.light[:3])
        margin, half = min(4, round(0.1 * pole.side)), min(0.62 * pole.side, WIDTH / _COLUMNS / 2)
        scene[top : top + height + margin, max(round(x - half), 0) : round(x + half)] = board


def _hang(scene: np.ndarray, plate: np.ndarray, left: int, top: int) -> Box:
    height, width = plate.shape[:2]
    left, top = min(max(left, 0), WIDTH - width), min(top, HEIGHT - height)
    behind = scene[top : top + height, left : left + width]
    behind[...] = plate[..., :3] + behind * (1 - plate[..., 3:] / 255)
    return left, top, left + width, top + height


def _photograph(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """A soft lens, and often the sharpening that cameras put on top."""
    scene = cv2.GaussianBlur(scene, (5, 5), rng.uniform(0.3, 0.85))
    if rng.random() < 0.5:
        scene += rng.uniform(0.3, 1.3) * (scene - cv2.GaussianBlur(scene, (7, 7), 1.3))
    scene += rng.uniform(0, 3) * rng.standard_normal((HEIGHT, WIDTH, 1), np.float32)
    return np.rint(scene.clip(0, 255)).astype(np.uint8)
