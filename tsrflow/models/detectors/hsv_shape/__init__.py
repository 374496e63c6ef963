"""Cao et al. 2019: HSV thresholds, then the outlines that fit a circle, triangle or rectangle."""

from collections.abc import Iterator
from typing import Annotated

import cv2
import numpy as np
from pydantic import Field, PositiveInt

from tsrflow.core.imaging.boxes import clipped, suppress_overlaps
from tsrflow.core.params.base import Block
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector

Fraction = Annotated[float, Field(ge=0, le=1)]
_DUPLICATE_IOU = 0.75
_MAX_ASPECT = 1.45
# The size of a whole sign over that of the pale field inside its coloured rim.
_RIM_FACTOR = {"circle": 1.4, "triangle": 1.55}
# Perimeter squared over area, for the ideal outline.
_COMPACTNESS = {"circle": 4 * np.pi, "triangle": 12 * np.sqrt(3), "rectangle": 16.0}


class Colour(Block):
    hue: tuple[Fraction, Fraction]  # from, to; it may wrap past 1
    saturation: Fraction
    value: Fraction


class Options(Block):
    """The colours default to the paper's thresholds."""

    red: Colour = Colour(hue=(0.90, 0.10), saturation=0.40, value=0.35)
    yellow: Colour = Colour(hue=(0.09, 0.18), saturation=0.35, value=0.40)
    blue: Colour = Colour(hue=(0.50, 0.70), saturation=0.40, value=0.40)
    opening: PositiveInt = 2  # the side of the kernel that erodes and dilates
    min_size: PositiveInt = 14
    max_size: PositiveInt = 160
    min_fit: Fraction = 0.6
    rims: bool = True  # also find red signs by their inner field, which parts signs that touch


class Detector(BaseDetector):
    def __init__(self, options: Options) -> None:
        self.options = options

    def propose(self, image: np.ndarray) -> Proposals:
        options = self.options
        with step("colours"):
            hsv = cv2.cvtColor(image, cv2.COLOR_RGB2HSV_FULL)
            red, *others = (self._mask(hsv, c) for c in (options.red, options.yellow, options.blue))
        with step("shapes"):
            found = list(self._signs(red, options.rims))
            found += [sign for mask in others for sign in self._signs(mask, rims=False)]
        boxes = clipped(np.array([box for box, _, _ in found], float).reshape(-1, 4), image)
        fits = np.array([fit for _, fit, _ in found])
        kept = suppress_overlaps(boxes, fits, _DUPLICATE_IOU)
        return Proposals(boxes[kept], fits[kept], [found[i][2] for i in kept])

    def _mask(self, hsv: np.ndarray, colour: Colour) -> np.ndarray:
        start, end = (round(255 * hue) for hue in colour.hue)
        floor = round(255 * colour.saturation), round(255 * colour.value)
        mask = cv2.inRange(hsv, (start, *floor), (end if start <= end else 255, 255, 255))
        if start > end:
            mask |= cv2.inRange(hsv, (0, *floor), (end, 255, 255))
        side = self.options.opening
        kernel = np.ones((side, side), np.uint8)
        # Opposite anchors, or a kernel of even size would shift the mask.
        eroded = cv2.erode(mask, kernel, anchor=(0, 0))
        return cv2.dilate(eroded, kernel, anchor=(side - 1, side - 1))

    def _signs(self, mask: np.ndarray, rims: bool) -> Iterator[tuple[np.ndarray, float, str]]:
        # An outer contour ignores what lies within it, which fills the holes.
        contours, links = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        for index, contour in enumerate(contours):
            x, y, width, height = cv2.boundingRect(contour)
            short, long = sorted((width, height))
            if long < self.options.min_size / 2 or long > _MAX_ASPECT * short:
                continue
            is_hole = links[0, index, 3] >= 0
            if is_hole and not rims:
                continue
            fit, shape, centre = _fit_shape(contour)
            factor = _RIM_FACTOR.get(shape, 0) if is_hole else 1
            is_sized = self.options.min_size <= long * factor <= self.options.max_size
            if is_sized and fit >= self.options.min_fit:
                box = np.array([x, y, x + width, y + height], float)
                box += is_hole * np.array([1, 1, -1, -1])  # a hole's contour runs along the rim
                yield np.tile(centre, 2) + (box - np.tile(centre, 2)) * factor, fit, shape


def _fit_shape(contour: np.ndarray) -> tuple[float, str, np.ndarray]:
    """How well the outline's area and perimeter fit the best of three shapes; and its centre."""
    hull = cv2.convexHull(contour)
    moments = cv2.moments(hull)
    area = moments["m00"]
    if area < 1:
        return 0.0, "circle", np.zeros(2)
    compactness = cv2.arcLength(hull, True) ** 2 / area
    (_, _), (width, height), _ = cv2.minAreaRect(hull)
    enclosing = {
        "circle": np.pi * cv2.minEnclosingCircle(hull)[1] ** 2,
        "triangle": cv2.minEnclosingTriangle(hull.astype(np.float32))[0],
        "rectangle": width * height,
    }

    def fit(shape: str) -> float:
        perimeters = sorted((compactness, _COMPACTNESS[shape]))
        return area / max(enclosing[shape], area) * (perimeters[0] / perimeters[1]) ** 0.5

    shape = max(enclosing, key=fit)
    solidity = cv2.contourArea(contour) / area
    centre = np.array([moments["m10"], moments["m01"]]) / area + 0.5
    return fit(shape) * solidity**0.25, shape, centre
