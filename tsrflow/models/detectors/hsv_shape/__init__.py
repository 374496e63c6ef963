"""The detector of Cao et al. 2019: colour thresholds in HSV, and then a test of each shape.

Nothing is learned. The thresholds are options.
"""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import cv2
import numpy as np
from pydantic import Field, PositiveInt

from tsrflow.core.imaging.boxes import clipped, suppress_overlaps
from tsrflow.core.params.base import Block
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector

Fraction = Annotated[float, Field(ge=0, le=1)]
# One sign may be found by its outline, by its inner field, and in two colours.
_DUPLICATE_IOU = 0.75
# The longer side of a sign's box over its shorter side.
_MAX_ASPECT = 1.45
# The size of a whole sign over that of the pale field inside its coloured rim.
_RIM_FACTOR = {"circle": 1.4, "triangle": 1.55}
# The squared perimeter over the area, for the ideal outline of each shape.
_COMPACTNESS = {"circle": 4 * np.pi, "triangle": 12 * np.sqrt(3), "rectangle": 16.0}


class Colour(Block):
    """The pixels that count as one colour. All values are from 0 to 1."""

    # The first and the last hue. If the first is the larger, the range wraps around.
    hue: tuple[Fraction, Fraction]
    # The lowest saturation and the lowest value.
    saturation: Fraction
    value: Fraction


class Options(Block):
    """The options of `hsv_shape` in params.yaml."""

    # The defaults are the paper's Table 1, with its rows for yellow and blue swapped back.
    red: Colour = Colour(hue=(0.90, 0.10), saturation=0.40, value=0.35)
    yellow: Colour = Colour(hue=(0.09, 0.18), saturation=0.35, value=0.40)
    blue: Colour = Colour(hue=(0.50, 0.70), saturation=0.40, value=0.40)
    # The side of the kernel that erodes and then dilates each mask.
    opening: PositiveInt = 2
    # The limits on the longer side of a sign, in pixels.
    min_size: PositiveInt = 14
    max_size: PositiveInt = 160
    # How well an outline must fit a circle, a triangle or a rectangle.
    min_fit: Fraction = 0.6
    # Whether red signs are also found by their inner fields, which separates signs that touch.
    rims: bool = True


class _Candidate(NamedTuple):
    box: np.ndarray
    fit: float
    shape: str


class Detector(BaseDetector):
    """Proposes red, yellow and blue regions. The score is how well a region fits its shape."""

    def __init__(self, options: Options) -> None:
        self.options = options

    def propose(self, image: np.ndarray) -> Proposals:
        with step("colours"):
            hsv = cv2.cvtColor(image, cv2.COLOR_RGB2HSV_FULL)
            red = self._mask(hsv, self.options.red)
            yellow = self._mask(hsv, self.options.yellow)
            blue = self._mask(hsv, self.options.blue)
        with step("shapes"):
            found = [
                *self._candidates(red, use_holes=self.options.rims),
                *self._candidates(yellow, use_holes=False),
                *self._candidates(blue, use_holes=False),
            ]
        boxes = clipped(np.array([one.box for one in found], float).reshape(-1, 4), image)
        fits = np.array([one.fit for one in found])
        kept = suppress_overlaps(boxes, fits, _DUPLICATE_IOU)
        return Proposals(boxes[kept], fits[kept], shapes=[found[i].shape for i in kept])

    def _mask(self, hsv: np.ndarray, colour: Colour) -> np.ndarray:
        """The paper's colour segmentation: threshold one colour, then erode and dilate."""
        first_hue, last_hue = (round(255 * hue) for hue in colour.hue)

        def with_hues(low: int, high: int) -> np.ndarray:
            lowest = low, round(255 * colour.saturation), round(255 * colour.value)
            return cv2.inRange(hsv, lowest, (high, 255, 255))

        if first_hue <= last_hue:
            mask = with_hues(first_hue, last_hue)
        else:
            mask = with_hues(first_hue, 255)
            mask |= with_hues(0, last_hue)
        side = self.options.opening
        kernel = np.ones((side, side), np.uint8)
        # The anchors are opposite, because a kernel of even size would otherwise shift the mask.
        eroded = cv2.erode(mask, kernel, anchor=(0, 0))
        return cv2.dilate(eroded, kernel, anchor=(side - 1, side - 1))

    def _candidates(self, mask: np.ndarray, use_holes: bool) -> Iterator[_Candidate]:
        """The paper's shape filter: yield the outlines that have a sign's size and shape."""
        # An outer contour ignores what lies within it, which is the paper's filling of holes.
        contours, hierarchy = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        for index, contour in enumerate(contours):
            x, y, width, height = cv2.boundingRect(contour)
            short, long = sorted((width, height))
            if long < self.options.min_size / 2 or long > _MAX_ASPECT * short:
                continue
            is_hole = hierarchy[0, index, 3] >= 0  # it has a parent
            if is_hole and not use_holes:
                continue
            fit, shape, centre = _fit_shape(contour)
            # A rectangular hole gets the size 0, and so is dropped.
            growth = _RIM_FACTOR.get(shape, 0) if is_hole else 1
            has_sign_size = self.options.min_size <= long * growth <= self.options.max_size
            if has_sign_size and fit >= self.options.min_fit:
                box = np.array([x, y, x + width, y + height], float)
                if is_hole:
                    box += (1, 1, -1, -1)  # a hole's contour runs along the rim's pixels
                anchor = np.tile(centre, 2)
                yield _Candidate(anchor + (box - anchor) * growth, fit, shape)


def _fit_shape(contour: np.ndarray) -> tuple[float, str, np.ndarray]:
    """Compare an outline's area and perimeter with a circle's, a triangle's and a rectangle's.

    Returns:
        The best fit, from 0 to 1, the name of that shape, and the outline's centroid (2,).
    """
    hull = cv2.convexHull(contour)
    moments = cv2.moments(hull)
    area = moments["m00"]
    if area < 1:
        return 0.0, "circle", np.zeros(2)
    compactness = cv2.arcLength(hull, closed=True) ** 2 / area
    _, radius = cv2.minEnclosingCircle(hull)
    triangle_area, _ = cv2.minEnclosingTriangle(hull.astype(np.float32))
    _, (width, height), _ = cv2.minAreaRect(hull)
    enclosing_areas = {
        "circle": np.pi * radius**2,
        "triangle": triangle_area,
        "rectangle": width * height,
    }

    def fit(shape: str) -> float:
        coverage = area / max(enclosing_areas[shape], area)
        smaller, larger = sorted((compactness, _COMPACTNESS[shape]))
        return coverage * (smaller / larger) ** 0.5

    shape = max(enclosing_areas, key=fit)
    solidity = cv2.contourArea(contour) / area
    centre = np.array([moments["m10"], moments["m01"]]) / area + 0.5
    return fit(shape) * solidity**0.25, shape, centre
