"""Physical signs, each with its own light, tilt and backdrop, and the shots taken of them."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.pen import Pixels, VectorFace, paint, trim
from tsrflow.datasets.synthetic.randomness import between, pick

# Foliage, sky, concrete, brick, bark and shade: duller than any sign colour.
SURROUNDINGS = (
    (62, 92, 52),
    (112, 132, 84),
    (168, 190, 214),
    (205, 210, 215),
    (140, 138, 132),
    (142, 116, 100),
    (84, 74, 62),
    (44, 50, 48),
)
BACKDROP_PIXELS = 96
SIGN_PIXELS_ON_BACKDROP = 60


@dataclass(frozen=True)
class Rectangle:
    """A rectangle of pixels; `right` and `bottom` lie just outside it."""

    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height

    def cut(self, image: Pixels) -> Pixels:
        """Return this part of the image, as a view."""
        return image[self.top : self.bottom, self.left : self.right]


@dataclass(frozen=True)
class Sign:
    """One physical sign: all that stays the same along its track."""

    plate: Pixels  # tilted RGBA, trimmed to the sign
    aspect: float  # width over height
    light: Pixels  # gain of each channel
    backdrop: Pixels


@dataclass(frozen=True)
class Shot:
    """One look at a sign. It holds no sensor noise, so it can be photographed twice."""

    sign: Sign
    height: int
    exposure: float = 1
    drift: tuple[float, float] = (0, 0)  # of the backdrop, in its own pixels

    @property
    def width(self) -> int:
        return round(self.height * self.sign.aspect)

    @property
    def border(self) -> int:
        """GTSRB's margin around a sign: 10 %, and at least 5 pixels."""
        return max(5, round(self.height / 10))


def erect_sign(
    rng: Generator, face: VectorFace, squeeze: tuple[float, float] = (0.92, 1.0)
) -> Sign:
    """Make a physical sign. `squeeze` is the range of its narrowing when seen from the side."""
    flat = paint(face)
    side = flat.shape[0]
    # Shrunk to leave room for the corners as they turn.
    turn = cv2.getRotationMatrix2D((side / 2, side / 2), rng.uniform(-5, 5), 0.85)
    tilted = cv2.warpAffine(flat, turn, (side, side))
    plate = trim(tilted, tilted[..., 3] > 127)
    aspect = plate.shape[1] / plate.shape[0] * rng.uniform(*squeeze)
    warmth = rng.uniform(-0.07, 0.07)
    light = rng.uniform(0.55, 1.05) * np.array([1 + warmth, 1, 1 - warmth], np.float32)
    # Every frame is shrunk from the plate, so a small one saves most of the drawing time.
    plate = cv2.resize(plate, (96, 96), interpolation=cv2.INTER_AREA)
    return Sign(plate, aspect, light, _backdrop(rng))


def _backdrop(rng: Generator) -> Pixels:
    side = BACKDROP_PIXELS
    backdrop = np.full((side, side, 3), pick(rng, SURROUNDINGS), np.uint8)
    for _ in range(7):
        centre = between(rng, 0, side), between(rng, 0, side)
        axes = between(rng, 5, 35), between(rng, 5, 20)
        cv2.ellipse(
            backdrop, centre, axes, rng.uniform(0, 180), 0, 360, pick(rng, SURROUNDINGS), -1
        )
    cv2.line(backdrop, (side // 2, side // 2), (side // 2, side), (125, 127, 130), 5)
    return cv2.blur(backdrop, (5, 5))


def take_shot(rng: Generator, sign: Sign, height: float) -> Shot:
    """Return a shot in which the sign is `height` pixels tall, with a little camera shake."""
    drift = rng.uniform(-1.5, 1.5), rng.uniform(-1.5, 1.5)
    return Shot(sign, round(height), rng.uniform(0.96, 1.04), drift)


def approach(rng: Generator, sign: Sign, frames: int) -> list[Shot]:
    """Return the shots from a car driving up to the sign, which grows from about 20 to 60 px."""
    heights = np.geomspace(rng.uniform(20, 24), rng.uniform(54, 62), frames)
    return [take_shot(rng, sign, height) for height in heights]


def overlay(image: Pixels, shot: Shot, left: int, top: int) -> Rectangle:
    """Draw the lit sign alone onto `image`, and return where it is."""
    box = Rectangle(left, top, shot.width, shot.height)
    plate = cv2.resize(shot.sign.plate, (box.width, box.height), interpolation=cv2.INTER_AREA)
    behind = box.cut(image)
    lit = plate[..., :3] * (shot.sign.light * shot.exposure)
    behind[:] = np.clip(lit + behind * (1 - plate[..., 3:] / np.float32(255)), 0, 255)
    return box


def close_up(shot: Shot, border: int) -> tuple[Pixels, Rectangle]:
    """Return an (H, W, 3) RGB uint8 crop of the sign on its own backdrop, and the sign's place.

    A wider `border`, in pixels, shows more of the backdrop and changes nothing else.
    """
    size = shot.width + 2 * border, shot.height + 2 * border
    zoom = shot.height / SIGN_PIXELS_ON_BACKDROP
    shift = np.array(size) / 2 - zoom * (BACKDROP_PIXELS / 2 + np.array(shot.drift))
    placing = np.column_stack([zoom * np.eye(2), shift])
    backdrop = cv2.warpAffine(shot.sign.backdrop, placing, size, borderMode=cv2.BORDER_REFLECT)
    image = (backdrop * (shot.sign.light * shot.exposure)).clip(0, 255).astype(np.uint8)
    return image, overlay(image, shot, border, border)


def photograph(rng: Generator, image: Pixels) -> Pixels:
    """Return (H, W, 3) uint8 pixels with a camera's blur and sensor noise added."""
    noise = rng.integers(-4, 5, image.shape, dtype=np.int16)
    return cv2.add(cv2.GaussianBlur(image, (3, 3), 0.5), noise, dtype=cv2.CV_8U)
