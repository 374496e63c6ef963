"""Drawing primitives for sign faces, on a plane running 0-100 rightwards and downwards."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[Any]  # cv2's stubs do not carry a dtype through its functions
Colour = tuple[int, int, int]
Point = tuple[float, float]

BLACK: Colour = (22, 22, 24)
WHITE: Colour = (238, 238, 234)
RED: Colour = (205, 28, 36)
BLUE: Colour = (18, 78, 190)
YELLOW: Colour = (246, 196, 22)
GREEN: Colour = (20, 150, 75)
GREY: Colour = (105, 105, 108)

PIXELS_PER_UNIT = 2
FONT = cv2.FONT_HERSHEY_SIMPLEX


@dataclass(frozen=True)
class Figure:
    """An open line of the given width, or a filled polygon when the width is 0."""

    points: tuple[Point, ...]
    colour: Colour
    width: float = 0

    def paint(self, canvas: Pixels) -> None:
        points = np.rint(np.array(self.points) * PIXELS_PER_UNIT).astype(np.int32)
        if self.width:
            width = round(self.width * PIXELS_PER_UNIT)
            cv2.polylines(canvas, [points], False, (*self.colour, 255), width)
        else:
            cv2.fillPoly(canvas, [points], (*self.colour, 255))


@dataclass(frozen=True)
class Text:
    """Lettering stretched to fill a horizontally centred box."""

    letters: str
    width: int
    height: int
    centre_y: int = 50
    colour: Colour = BLACK

    def paint(self, canvas: Pixels) -> None:
        sheet = np.zeros((120, 80 * len(self.letters)), np.uint8)
        cv2.putText(sheet, self.letters, (10, 90), FONT, 3, (255,), 10)
        width = self.width * PIXELS_PER_UNIT
        height = self.height * PIXELS_PER_UNIT
        ink = cv2.resize(trim(sheet, sheet), (width, height)) > 127
        left = (canvas.shape[1] - width) // 2
        top = self.centre_y * PIXELS_PER_UNIT - height // 2
        canvas[top : top + height, left : left + width][ink] = (*self.colour, 255)


Figures = tuple[Figure, ...]
Marks = tuple[Figure | Text, ...]


@dataclass(frozen=True)
class VectorFace:
    """The front of a demo sign. Mirroring is done on pixels, so that it is exact."""

    marks: Marks
    symmetric: bool = False  # the left half is copied onto the right
    mirrored: bool = False


@cache
def paint(face: VectorFace) -> Pixels:
    """Return (201, 201, 4) RGBA uint8, black where clear so that resampling leaves no fringe."""
    middle = 50 * PIXELS_PER_UNIT
    canvas = np.zeros((2 * middle + 1, 2 * middle + 1, 4), np.uint8)
    for mark in face.marks:
        mark.paint(canvas)
    if face.symmetric:
        canvas[:, middle:] = canvas[:, middle::-1]
    return canvas[:, ::-1].copy() if face.mirrored else canvas


def trim(image: Pixels, mask: Pixels) -> Pixels:
    """Cut `image` down to the bounding box of what is non-zero in `mask`."""
    left, top, width, height = cv2.boundingRect(mask.astype(np.uint8))
    return image[top : top + height, left : left + width]


def fill(*xy: float, colour: Colour = BLACK) -> Figure:
    """Return a filled polygon with the corners x1, y1, x2, y2, and so on."""
    return line(0, *xy, colour=colour)


def line(width: float, *xy: float, colour: Colour = BLACK) -> Figure:
    """Return an open line through the points x1, y1, x2, y2, and so on."""
    return Figure(tuple(zip(xy[::2], xy[1::2], strict=True)), colour, width)


def box(left: float, top: float, right: float, bottom: float, colour: Colour = BLACK) -> Figure:
    """Return a filled rectangle."""
    return fill(left, top, right, top, right, bottom, left, bottom, colour=colour)


def polar(x: float, y: float, radius: float, degrees: float) -> Point:
    """Return the point at `radius` from (x, y), `degrees` clockwise from the right."""
    angle = math.radians(degrees)
    return x + radius * math.cos(angle), y + radius * math.sin(angle)


def disc(x: float, y: float, radius: float, colour: Colour = BLACK) -> Figure:
    """Return a filled circle."""
    return Figure(tuple(polar(x, y, radius, angle) for angle in range(0, 360, 6)), colour)


def arrow(width: float, *xy: float, colour: Colour = WHITE) -> Figures:
    """Return a line with a head that starts at its last point."""
    shaft = line(width, *xy, colour=colour)
    (from_x, from_y), (x, y) = shaft.points[-2:]
    heading = math.degrees(math.atan2(y - from_y, x - from_x))
    corners = ((1.9, 0), (1.4, 95), (1.4, -95))
    head = tuple(polar(x, y, reach * width, heading + turn) for reach, turn in corners)
    return shaft, Figure(head, colour)


def moved(figures: Figures, right: float, down: float, scale: float = 1) -> Figures:
    """Scale figures about the middle of the plane, then shift them."""

    def move(x: float, y: float) -> Point:
        return 50 + (x - 50) * scale + right, 50 + (y - 50) * scale + down

    return tuple(
        replace(figure, points=tuple(move(*p) for p in figure.points), width=figure.width * scale)
        for figure in figures
    )
