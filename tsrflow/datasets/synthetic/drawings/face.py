"""One drawing, cut out and measured, so that it can be varied."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.imaging.pillow import opened, pillow_pixels
from tsrflow.datasets.synthetic.drawings.svg import draw_svg
from tsrflow.datasets.synthetic.pen import trim

SIDE, PADDING = 96, 8
RED, YELLOW, BLUE = 0, 1, 3  # of the paints; green lies between the last two
_HUES = np.array([357, 45, 140, 215])
_PAGE, _LARGEST_PAGE = 256, 3072


@dataclass(frozen=True)
class Face:
    pixels: np.ndarray  # float RGBA from 0 to 255, its colours multiplied by its alpha
    centre: np.ndarray
    reach: np.ndarray  # for each pixel: from 0 at the centre to 1 at the outline
    paints: np.ndarray  # (H, W, 4): how red, yellow, green and blue each pixel is

    @classmethod
    def of(cls, rgba: np.ndarray) -> Self:
        plate = _cut_out(rgba).astype(np.float32)
        plate[..., :3] *= plate[..., 3:] / 255
        size = np.maximum(np.rint(np.divide(plate.shape[1::-1], max(plate.shape[:2])) * SIDE), 4)
        method = cv2.INTER_AREA if max(plate.shape[:2]) > SIDE else cv2.INTER_LINEAR
        plate = cv2.resize(plate, size.astype(int).tolist(), interpolation=method)
        pixels = np.pad(plate, ((PADDING, PADDING), (PADDING, PADDING), (0, 0)))
        return cls(pixels, *_reach(pixels[..., 3] > 0), _paints(pixels))

    def mirrored(self) -> "Face":
        centre = np.array([self.pixels.shape[1] - 1 - self.centre[0], self.centre[1]], np.float32)
        pixels, reach, paints = (a[:, ::-1].copy() for a in (self.pixels, self.reach, self.paints))
        return Face(pixels, centre, reach, paints)

    @cached_property
    def colours(self) -> dict[int, np.ndarray]:
        """Of each paint that it has."""
        full = enumerate(self.paints.transpose(2, 0, 1) > 0.8)
        return {paint: self.pixels[at, :3].mean(axis=0) for paint, at in full if at.any()}

    @cached_property
    def has_dark_ink(self) -> bool:
        return bool(np.median(self.pixels[self.reach < 0.7, :2].sum(axis=1)) > 320)

    @cached_property
    def has_red_rim(self) -> bool:
        rims = ((self.reach > start) & (self.reach < start + 0.05) for start in (0.8, 0.86, 0.92))
        is_ringed = any(rim.any() and self.paints[rim, RED].mean() > 0.7 for rim in rims)
        middle = self.paints[self.reach < 0.6].mean(axis=0)
        return bool(is_ringed and middle[RED] + middle[BLUE] < 0.4)

    @cached_property
    def is_round(self) -> bool:
        return abs((self.pixels[..., 3] > 127).sum() / SIDE**2 - np.pi / 4) < 0.025


def read_face(content: bytes, is_svg: bool) -> Face:
    """Raises UnreadableImage."""
    if is_svg:
        rgba = draw_svg(content, _PAGE)
        if (side := max(_cut_out(rgba).shape[:2])) < 1.5 * SIDE:  # a small sign on a large page
            rgba = draw_svg(content, min(_PAGE * _PAGE // side, _LARGEST_PAGE))
        return Face.of(rgba)
    rgba = cv2.cvtColor(decode(content), cv2.COLOR_RGB2RGBA)  # first, as it knows the limits
    try:
        with opened(content) as image:
            if image.has_transparency_data and image.convert("RGBA").getchannel("A").getbbox():
                rgba = pillow_pixels(image.convert("RGBA"))
    except ValueError as error:
        raise UnreadableImage(error) from None
    return Face.of(rgba)


def _cut_out(rgba: np.ndarray) -> np.ndarray:
    """Without the page around the sign. A hole within it is white, as the page would be."""
    if not (rgba[..., 3] > 127).any():
        raise UnreadableImage("it draws nothing")
    rgba = trim(rgba, rgba[..., 3] > 127).copy()
    corners = rgba[[0, 0, -1, -1], [0, -1, 0, -1]].astype(int)
    is_sign = rgba[..., 3] > 127
    if corners.min() > 215:  # on white paper
        is_sign &= rgba[..., :3].min(axis=2) < 200
    elif not np.ptp(rgba, axis=(0, 1)).any():
        is_sign[...] = False
    if not is_sign.any():
        raise UnreadableImage("it is blank")
    outlines, _ = cv2.findContours(
        is_sign.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
    )
    largest = max(outlines, key=cv2.contourArea)
    is_plate = cv2.contourArea(largest) > 0.3 * np.prod(trim(is_sign, is_sign).shape)
    inside = cv2.drawContours(np.zeros(is_sign.shape, np.uint8), outlines, -1, 1, cv2.FILLED)
    if corners.min() > 215:
        if not is_plate:  # black letters on a white board, which is the sign
            return rgba
        rgba[inside == 0] = 0
    holes = (cv2.erode(inside, None) > 0) & (rgba[..., 3] < 255)
    alpha = rgba[holes, 3:] / 255
    rgba[holes] = np.rint(rgba[holes] * alpha + 255 * (1 - alpha))
    rgba[holes, 3] = 255
    return trim(rgba, rgba[..., 3] > 127)


def _reach(is_sign: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hull = cv2.convexHull(cv2.findNonZero(cv2.dilate(is_sign.astype(np.uint8), None)))
    moments = cv2.moments(hull)
    centre = np.array([moments["m10"], moments["m01"]], np.float32) / moments["m00"]
    corners = hull[:, 0] - centre
    normals = (np.roll(corners, 1, axis=0) - corners)[:, ::-1] * (1, -1)
    normals /= (normals * corners).sum(axis=1, keepdims=True)
    places = np.indices(is_sign.shape)[::-1].transpose(1, 2, 0) - centre
    return centre, (places @ normals.T).max(axis=2).astype(np.float32)


def _paints(pixels: np.ndarray) -> np.ndarray:
    hue = cv2.cvtColor(pixels[..., :3] / 255, cv2.COLOR_RGB2HSV)[..., :1]
    nearest = abs((hue - _HUES + 180) % 360 - 180).argmin(axis=2)
    chroma = np.ptp(pixels[..., :3], axis=2, keepdims=True)
    paints = np.eye(4, dtype=np.float32)[nearest] * chroma * (chroma > 12)
    fullest = [np.quantile(p[p > 0], 0.7) if p.any() else 0 for p in paints.transpose(2, 0, 1)]
    return np.minimum(paints / np.maximum(fullest, 90), 1).astype(np.float32)
