"""One drawing of a sign's face, cut out of its page and measured so that it can be varied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from tsrflow.core.imaging.images import UnreadableImage, decode
from tsrflow.core.imaging.pillow import opened, pillow_pixels
from tsrflow.datasets.synthetic.drawings.svg import draw_svg, has_text
from tsrflow.datasets.synthetic.pen import trim

SIDE = 96  # pixels along a face's longer side
PADDING = 8  # transparent pixels around it, which leave room for a border

# The channels of `Face.paints`, and the hue of each in degrees.
RED, YELLOW, GREEN, BLUE = range(4)
_HUES = np.array([357, 45, 140, 215])

_PAGE_SIDE = 256  # pixels at which an SVG's page is first rendered
_MAX_PAGE_SIDE = 3072
_NEAR_WHITE = 215  # a pixel whose channels are all above this counts as white
# By how much a white plate or its outline may be darker than a white page. The larger value comes
# first, because the smaller one also picks up JPEG noise.
_FAINT_STEPS = (16, 1)
_PLATE_SOLIDITY = 0.9  # the share of its convex hull that a plate fills, at least
# Shares of the box around a drawing.
_LARGEST_LETTER = 0.15  # on a transparent page, anything larger may be a plate
_SMALLEST_PLATE = 0.04

_PICTOGRAM_SIDE = 24  # pixels at which pictograms are compared
# Of `_difference`. Two drawings of one design are mostly below it, and two signs above it.
_UNLIKE = 0.55

_THUMBNAIL_SIDE = 28
# Two faces look the same if no value of their thumbnails differs by more than this. One changed
# digit in small print is about twice as much.
ALIKE = 20


@dataclass(frozen=True)
class Face:
    """A drawing of a sign, with the measurements that `variation` needs.

    Attributes:
        pixels: (H, W, 4) float32 RGBA from 0 to 255, with the colours multiplied by the alpha.
        centre: (2,), the x and y of the sign's centroid.
        radius: (H, W). It runs from 0 at the centre to 1 at the outline, whatever the sign's shape.
        paints: (H, W, 4). How red, yellow, green and blue each pixel is, from 0 to 1.
        has_replaced_font: Whether it has SVG text, which is always set in DejaVu Sans.
        has_assumed_plate: Whether the drawing showed no plate, so that it got a white rectangle.
    """

    pixels: np.ndarray
    centre: np.ndarray
    radius: np.ndarray
    paints: np.ndarray
    has_replaced_font: bool = False
    has_assumed_plate: bool = False

    @classmethod
    def from_page(cls, rgba: np.ndarray) -> Self:
        """Cut the sign out of an (H, W, 4) RGBA uint8 page, scale it to `SIDE`, and measure it."""
        plate, has_assumed_plate = _cut_out(rgba)
        plate = plate.astype(np.float32)
        plate[..., :3] *= plate[..., 3:] / 255
        height, width = plate.shape[:2]
        longer_side = max(height, width)
        size = np.maximum(np.rint(np.divide((width, height), longer_side) * SIDE), 4)
        method = cv2.INTER_AREA if longer_side > SIDE else cv2.INTER_LINEAR
        plate = cv2.resize(plate, size.astype(int).tolist(), interpolation=method)
        pixels = np.pad(plate, ((PADDING, PADDING), (PADDING, PADDING), (0, 0)))
        centre, radius = _centre_and_radius(pixels[..., 3] > 0)
        return cls(pixels, centre, radius, _paints(pixels), has_assumed_plate=has_assumed_plate)

    def mirrored(self) -> "Face":
        """Return the face flipped from left to right."""
        x, y = self.centre
        return Face(
            pixels=self.pixels[:, ::-1].copy(),
            centre=np.array([self.pixels.shape[1] - 1 - x, y], np.float32),
            radius=self.radius[:, ::-1].copy(),
            paints=self.paints[:, ::-1].copy(),
        )

    def is_alike(self, other: "Face") -> bool:
        """Say whether two faces look the same at the size of a distant sign."""
        return bool(abs(self.thumbnail - other.thumbnail).max() <= ALIKE)

    def is_unlike(self, other: "Face") -> bool:
        """Say whether two faces have very different pictograms, or ones that mirror each other."""
        difference = _difference(self._pictogram, other._pictogram)
        # A left and a right bend differ in few pixels, but match far better once one is flipped.
        when_flipped = _difference(self._pictogram, other._pictogram[:, ::-1])
        return difference > _UNLIKE or (difference > 0.05 and when_flipped < difference / 3)

    @cached_property
    def _pictogram(self) -> np.ndarray:
        """A small, blurred grey picture of what lies within the rim, with a mean of 0."""
        is_inner = self.radius < 0.7
        grey = cv2.cvtColor(self.pixels, cv2.COLOR_RGBA2GRAY) / 255
        inner = ((grey - grey[is_inner].mean()) * is_inner)[PADDING:-PADDING, PADDING:-PADDING]
        small = cv2.resize(inner, (_PICTOGRAM_SIDE, _PICTOGRAM_SIDE), interpolation=cv2.INTER_AREA)
        return cv2.GaussianBlur(small, (0, 0), 0.7)

    @cached_property
    def thumbnail(self) -> np.ndarray:
        """The face as a small RGBA picture, flattened. See `ALIKE` for how to compare two."""
        height, width = self.pixels.shape[:2]
        side = SIDE + 2 * PADDING
        shift = np.array([[1, 0, (side - width) / 2], [0, 1, (side - height) / 2]])
        square = cv2.warpAffine(self.pixels, shift, (side, side))
        size = (_THUMBNAIL_SIDE, _THUMBNAIL_SIDE)
        return cv2.resize(square, size, interpolation=cv2.INTER_AREA).ravel()

    @cached_property
    def has_several_plates(self) -> bool:
        """Whether the drawing shows separate signs, or a sign and its supplementary plate."""
        is_sign = _is_opaque(self.pixels)
        smallest = _SMALLEST_PLATE * trim(is_sign, is_sign).size
        return sum(cv2.contourArea(outline) > smallest for outline in _outlines(is_sign)) > 1

    @cached_property
    def colours(self) -> dict[int, np.ndarray]:
        """The mean RGB colour of each paint that the face has, keyed by the paint's channel."""
        colours = {}
        for paint in (RED, YELLOW, GREEN, BLUE):
            is_pure = self.paints[..., paint] > 0.8
            if is_pure.any():
                colours[paint] = self.pixels[is_pure, :3].mean(axis=0)
        return colours

    @cached_property
    def has_dark_ink(self) -> bool:
        """Whether the pictogram lies on white or yellow, which are both high in red and green."""
        red_plus_green = self.pixels[self.radius < 0.7, :2].sum(axis=1)
        return bool(np.median(red_plus_green) > 320)

    @cached_property
    def has_red_rim(self) -> bool:
        """Whether a red ring surrounds a middle that is neither red nor blue."""
        rings = [(self.radius > r) & (self.radius < r + 0.05) for r in (0.8, 0.86, 0.92)]
        has_red_ring = any(ring.any() and self.paints[ring, RED].mean() > 0.7 for ring in rings)
        middle = self.paints[self.radius < 0.6].mean(axis=0)
        return bool(has_red_ring and middle[RED] + middle[BLUE] < 0.4)

    @cached_property
    def has_yellow_background(self) -> bool:
        return YELLOW in self.colours and self.paints[self.radius < 0.65, YELLOW].mean() > 0.2

    @cached_property
    def is_round(self) -> bool:
        """Whether the sign fills as much of its square as a disc does."""
        filled_share = _is_opaque(self.pixels).sum() / SIDE**2
        return abs(filled_share - np.pi / 4) < 0.025


def read_face(content: bytes, is_svg: bool) -> Face:
    """Make a face from the bytes of an SVG file or an image file.

    Raises:
        UnreadableImage: if the file is damaged or unsafe, or shows no sign.
    """
    if not is_svg:
        return Face.from_page(_decode_with_alpha(content))
    return replace(Face.from_page(_render_svg(content)), has_replaced_font=has_text(content))


def _difference(first: np.ndarray, second: np.ndarray) -> float:
    """Return 0 for equal pictograms, and about 1 for unrelated ones."""
    # The constant makes two blank signs equal, whatever their noise.
    return float(((first - second) ** 2).sum() / ((first**2).sum() + (second**2).sum() + 0.5))


def _render_svg(content: bytes) -> np.ndarray:
    page = draw_svg(content, _PAGE_SIDE)
    sign_side = max(_cut_out(page)[0].shape[:2])
    if sign_side < 1.5 * SIDE:  # a small sign on a large page would come out blurred
        return draw_svg(content, min(_PAGE_SIDE * _PAGE_SIDE // sign_side, _MAX_PAGE_SIDE))
    return page


def _decode_with_alpha(content: bytes) -> np.ndarray:
    rgb = decode(content)  # this drops the alpha, but comes first because it enforces the limits
    try:
        with opened(content) as image:
            # An alpha that is zero throughout means an opaque picture.
            if image.has_transparency_data and image.convert("RGBA").getchannel("A").getbbox():
                return pillow_pixels(image.convert("RGBA"))
    except ValueError as error:
        raise UnreadableImage(error) from None
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2RGBA)


def _is_opaque(rgba: np.ndarray) -> np.ndarray:
    return rgba[..., 3] > 127


def _cut_out(rgba: np.ndarray) -> tuple[np.ndarray, bool]:
    """Remove the transparent or white page around a sign, and fill the sign's holes with white.

    Returns:
        The sign as RGBA, and whether its plate had to be assumed.
    """
    if not _is_opaque(rgba).any():
        raise UnreadableImage("it draws nothing")
    rgba = trim(rgba, _is_opaque(rgba)).copy()
    corners = rgba[[0, 0, -1, -1], [0, -1, 0, -1]]
    is_on_white_page = corners.min() > _NEAR_WHITE
    is_sign = _is_opaque(rgba)
    if is_on_white_page:
        is_sign &= rgba[..., :3].min(axis=2) < 200
    is_one_colour = not np.ptp(rgba, axis=(0, 1)).any()
    if is_one_colour or not is_sign.any():
        raise UnreadableImage("it is blank")

    if is_on_white_page:
        inside = _plate_on_white_page(rgba, is_sign)
        if inside is None:
            return rgba, True
        rgba[inside == 0] = 0
    elif _are_loose_marks(rgba, is_sign):
        margin = max(rgba.shape[:2]) // 16
        return _on_white(np.pad(rgba, ((margin, margin), (margin, margin), (0, 0)))), True
    else:
        inside = _filled(_outlines(is_sign), rgba)

    holes = (cv2.erode(inside, None) > 0) & (rgba[..., 3] < 255)
    rgba[holes] = _on_white(rgba[holes])
    return trim(rgba, _is_opaque(rgba)), False


def _on_white(rgba: np.ndarray) -> np.ndarray:
    """Lay (..., 4) RGBA uint8 pixels over opaque white."""
    alpha = rgba[..., 3:] / 255
    blended = np.rint(rgba * alpha + 255 * (1 - alpha)).astype(np.uint8)
    blended[..., 3] = 255
    return blended


def _are_loose_marks(rgba: np.ndarray, is_ink: np.ndarray) -> bool:
    """Say whether a transparent page holds only the marks of a white sign, without its plate."""
    lightness = rgba[is_ink, :3].min(axis=1)
    if (lightness > _NEAR_WHITE).mean() > 0.1:  # the drawing paints its white parts itself
        return False
    largest = max(_outlines(is_ink), key=cv2.contourArea)
    are_letters = cv2.contourArea(largest) <= _LARGEST_LETTER * is_ink.size
    return are_letters or _are_black_strokes(rgba[is_ink], largest)


def _are_black_strokes(ink: np.ndarray, largest_outline: np.ndarray) -> bool:
    """Say whether the (N, 4) pixels of ink are colourless, and enclose no plate."""
    return np.ptp(ink[:, :3], axis=1).mean() < 20 and not _is_solid(largest_outline)


def _plate_on_white_page(rgba: np.ndarray, is_ink: np.ndarray) -> np.ndarray | None:
    """Return the (H, W) uint8 mask of the sign, or None if the page is itself the sign's plate."""
    outlines = _outlines(is_ink)
    inked = _filled(outlines, rgba)

    # A white sign has a plate around its ink that is only a little darker than the page.
    lightness = rgba[..., :3].min(axis=2)
    page_lightness = int(lightness[[0, 0, -1, -1], [0, -1, 0, -1]].min())
    for step in _FAINT_STEPS:
        faint = max(_outlines(is_ink | (lightness < page_lightness - step)), key=cv2.contourArea)
        if _is_solid(faint) and 1.5 * inked.sum() < cv2.contourArea(faint) < 0.9 * inked.size:
            return _filled([faint, *outlines], rgba)

    # Letters, or black strokes that enclose no plate, cannot stand by themselves.
    largest = max(outlines, key=cv2.contourArea)
    are_letters = cv2.contourArea(largest) <= 0.3 * trim(inked, inked).size
    if are_letters or _are_black_strokes(rgba[is_ink], largest):
        return None
    return inked


def _outlines(mask: np.ndarray) -> Sequence[np.ndarray]:
    return cv2.findContours(mask.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]


def _filled(outlines: Sequence[np.ndarray], page: np.ndarray) -> np.ndarray:
    """Return the (H, W) uint8 mask of all that lies within any of the outlines on a page."""
    mask = np.zeros(page.shape[:2], np.uint8)
    for outline in outlines:  # drawn in one call, two that overlap would cancel out
        cv2.drawContours(mask, [outline], 0, 1, cv2.FILLED)
    return mask


def _is_solid(outline: np.ndarray) -> bool:
    return cv2.contourArea(outline) >= _PLATE_SOLIDITY * cv2.contourArea(cv2.convexHull(outline))


def _centre_and_radius(is_sign: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure `Face.centre` and `Face.radius` on the convex hull of an (H, W) mask."""
    hull = cv2.convexHull(cv2.findNonZero(cv2.dilate(is_sign.astype(np.uint8), None)))
    moments = cv2.moments(hull)
    centre = np.array([moments["m10"], moments["m01"]], np.float32) / moments["m00"]
    corners = hull[:, 0] - centre
    edges = np.roll(corners, 1, axis=0) - corners
    # Each edge's normal is scaled so that its dot product with any point of that edge is 1.
    normals = edges[:, ::-1] * (1, -1)
    normals /= (normals * corners).sum(axis=1, keepdims=True)
    offsets = np.indices(is_sign.shape)[::-1].transpose(1, 2, 0) - centre  # (H, W, 2), as x and y
    return centre, (offsets @ normals.T).max(axis=2).astype(np.float32)


def _paints(pixels: np.ndarray) -> np.ndarray:
    """Measure `Face.paints`: a pixel's chroma goes to the paint whose hue is nearest to its own."""
    hue = cv2.cvtColor(pixels[..., :3] / 255, cv2.COLOR_RGB2HSV)[..., :1]
    nearest = abs((hue - _HUES + 180) % 360 - 180).argmin(axis=2)
    chroma = np.ptp(pixels[..., :3], axis=2, keepdims=True)
    is_coloured = chroma > 12
    paints = np.eye(4, dtype=np.float32)[nearest] * chroma * is_coloured
    # A paint's typical chroma on this face counts as 1, but a faint tint never does.
    typical = [
        np.quantile(paint[paint > 0], 0.7) if paint.any() else 0
        for paint in paints.transpose(2, 0, 1)
    ]
    return np.minimum(paints / np.maximum(typical, 90), 1).astype(np.float32)
