"""Draw the signs that no collection has, from a one-line design such as `white:SPEED/LIMIT/*35`.

A design names a plate of `PLATES`, and then lists its lines from top to bottom:

    WORDS       a line of text, in a typeface that follows the Highway Gothic of road signs
    *35  _km/h  a tall line, and a low one
    7.5t  4m    a measure, whose unit and decimals may be set smaller than its number
    -           a rule across the plate
    @NAME       the pictogram of the drawing NAME
    &NAME       the whole drawing NAME

Without a name, `@` and `&` take one of the class's own drawings. Sign makers differ, so each call
chooses the weight, width and spacing of the letters, and the width of the rim, at random.
"""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import fontpkg
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from tsrflow.datasets.synthetic.drawings.face import Face
from tsrflow.datasets.synthetic.pen import trim
from tsrflow.datasets.synthetic.randomness import pick

Colour = tuple[int, int, int]
_WHITE = (255, 255, 255)
_BLACK = (15, 15, 15)
_RED = (205, 25, 35)
_YELLOW = (252, 205, 20)
_ORANGE = (245, 125, 25)
_LIME = (200, 240, 30)
_BLUE = (10, 75, 170)
_GREEN = (0, 110, 75)

_HEIGHT = 160  # pixels at which a plate is drawn
_LINE_HEIGHTS = {"*": 2.4, "_": 0.65, "-": 0.14}  # relative to a plain line, by first character
_LINE_GAP = 0.42  # likewise
_FONT_WEIGHTS = (500, 600, 700, 800)
_LETTER_GAPS = (0, 0, 5, 10)  # extra pixels between letters that are 80 pixels in size
_MEASURE = re.compile(r"([0-9]+)([.,][0-9]+)?([tm])")


def _regular(corners: int) -> np.ndarray:
    angles = 2 * np.pi * (np.arange(corners) + 0.5) / corners
    points = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    return (points / points.max() + 1) / 2


# The corners of each shape, as x and y from 0 to 1.
_OUTLINES = {
    "rectangle": _regular(4),
    "octagon": _regular(8),
    "disc": _regular(64),
    "diamond": np.array([[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]]),
    "triangle": np.array([[0.5, 0], [1, 1], [0, 1]]),
    "inverted": np.array([[0, 0], [1, 0], [0.5, 1]]),
    "pentagon": np.array([[0.5, 0], [1, 0.5], [1, 1], [0, 1], [0, 0.5]]),
}


@dataclass(frozen=True)
class Plate:
    """A blank sign. Lengths are shares of its height."""

    shape: str = "rectangle"
    width: float = 0.8
    ground: Colour = _WHITE
    ink: Colour = _BLACK
    rim: Colour = _BLACK
    rim_width: float = 0.02
    inset: float = 0.014  # between the plate's edge and the rim
    span: tuple[float, float] = (0.12, 0.88)  # the top of the first line and the foot of the last
    bars: tuple[float, ...] = ()  # diagonal bars in the rim's colour, by their offsets
    bar_width: float = 0.07
    bars_rise: bool = False  # towards the right


_DIAMOND = Plate("diamond", 1, _YELLOW, rim_width=0.016, span=(0.18, 0.82))
_RING = Plate("disc", 1, rim=_RED, rim_width=0.095, inset=0, span=(0.29, 0.71))
_FULL_RING = replace(_RING, span=(0.16, 0.84))
_END = replace(_RING, rim=_BLACK, rim_width=0.025, bars_rise=True)
_STOP = Plate("octagon", 1, _RED, _WHITE, _WHITE, 0.028, inset=0, span=(0.33, 0.67))
_YIELD = Plate("inverted", 1.14, rim=_RED, rim_width=0.085, inset=0, span=(0.17, 0.52))
PLATES = {
    "white": Plate(),
    "tall": Plate(width=0.5, span=(0.08, 0.92)),
    "square": Plate(width=1, span=(0.15, 0.85)),
    "wide": Plate(width=1.6, span=(0.17, 0.83)),
    "board": Plate(width=1, span=(0.06, 0.94), rim_width=0.012),
    "lime-board": Plate(width=1, ground=_LIME, rim=_LIME, span=(0.1, 0.9)),
    "blue-upright": Plate(width=0.7, ground=_BLUE, ink=_WHITE, rim=_WHITE, rim_width=0.01),
    "red-on-white": Plate(width=0.67, ink=_RED, rim=_RED),
    "red": Plate(width=1.5, ground=_RED, ink=_WHITE, rim=_WHITE, span=(0.2, 0.8)),
    "green": Plate(width=1.9, ground=_GREEN, ink=_WHITE, rim=_WHITE, span=(0.2, 0.8)),
    "blue": Plate(width=1.3, ground=_BLUE, ink=_WHITE, rim=_WHITE, span=(0.2, 0.8)),
    "yellow": Plate(ground=_YELLOW),
    "yellow-square": Plate(width=1, ground=_YELLOW, span=(0.15, 0.85)),
    "diamond": _DIAMOND,
    "full-diamond": replace(_DIAMOND, span=(0.1, 0.84)),
    "diamond-word": replace(_DIAMOND, span=(0.4, 0.6)),
    "diamond-text": replace(_DIAMOND, span=(0.29, 0.71)),
    "orange": replace(_DIAMOND, ground=_ORANGE),
    "orange-text": replace(_DIAMOND, ground=_ORANGE, span=(0.29, 0.71)),
    "lime": replace(_DIAMOND, ground=_LIME),
    "school": Plate("pentagon", 1, _YELLOW, span=(0.24, 0.92)),
    "lime-school": Plate("pentagon", 1, _LIME, span=(0.24, 0.92)),
    "triangle": Plate("triangle", 1.14, _YELLOW, rim_width=0.06, inset=0.004, span=(0.36, 0.9)),
    "ring": _RING,
    "ring-text": replace(_RING, span=(0.25, 0.79)),
    "full-ring": _FULL_RING,
    "slashed": replace(_FULL_RING, bars=(0,)),
    "blue-digits": replace(_RING, ink=_BLUE, rim_width=0.12),
    "blue-disc": replace(_RING, ground=_BLUE, ink=_WHITE, rim=_WHITE, rim_width=0.015),
    "blue-symbol": Plate("disc", 1, _BLUE, _WHITE, _WHITE, 0.015, inset=0, span=(0.14, 0.86)),
    "end-band": replace(_END, bars=(0,), bar_width=0.14),
    "end-lines": replace(_END, rim_width=0.08, bars=(-0.1, -0.05, 0, 0.05, 0.1), bar_width=0.008),
    "stop": _STOP,
    "stop-text": replace(_STOP, span=(0.24, 0.76)),
    "yield": _YIELD,
    "yield-wide-rim": replace(_YIELD, ink=_RED, rim_width=0.16, inset=0.022, span=(0.23, 0.33)),
}


def typeset(
    design: str, drawing: Callable[[str], Face], own: Sequence[Face], rng: Generator
) -> Face:
    """Draw one sign.

    Args:
        design: A plate's name, a colon, and lines with "/" between them. "km/h" is one word.
        drawing: Returns the drawing that a line names.
        own: The drawings of the sign's class.
        rng: Chooses the letters' style, the rim's width, and among `own`.
    """
    plate_name, _, content = design.partition(":")
    plate = PLATES[plate_name]
    page, is_free = _blank(plate, rng)
    lines = [line.replace("km|h", "km/h") for line in content.replace("km/h", "km|h").split("/")]
    weight = pick(rng, _FONT_WEIGHTS)
    stretch = rng.uniform(0.75, 1.25)
    gap = pick(rng, _LETTER_GAPS)
    for line, (middle, height) in zip(lines, _rows(lines, plate, rng), strict=True):
        text = line.lstrip("".join(_LINE_HEIGHTS))
        measure = _MEASURE.fullmatch(text)
        if line == "-":
            item = _inked(np.full((1, _HEIGHT), 255, np.uint8), plate.ink)
        elif measure:
            item = _inked(_lettered_measure(measure, weight, rng), plate.ink)
        elif text.startswith("&"):
            item = _straight_alpha(drawing(text[1:]) if text[1:] else pick(rng, own))
        elif text.startswith("@"):
            masks = [_pictogram(face) for face in ([drawing(text[1:])] if text[1:] else own)]
            item = _inked(pick(rng, [mask for mask in masks if mask.any()]), plate.ink)
        elif text:
            item = _inked(_lettered(text, weight, gap), plate.ink)
        else:
            continue
        is_text = not text.startswith(("&", "@"))
        _place(page, is_free, item, middle, height, stretch if is_text else None)
    _add_bars(page, plate)
    return Face.from_page(page)


def _blank(plate: Plate, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the plate as RGBA uint8, and the mask of the pixels that its lines may cover."""
    size = np.array([round(plate.width * _HEIGHT), _HEIGHT])
    border = 4
    mask = np.zeros(size[::-1] + 2 * border, np.uint8)
    cv2.fillPoly(mask, [np.rint(_OUTLINES[plate.shape] * size + border).astype(np.int32)], 255)
    if plate.shape != "octagon":  # the others have rounded corners
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, _disc(13))
    depth = cv2.distanceTransform(mask, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) / _HEIGHT
    rim_end = plate.inset + plate.rim_width * rng.uniform(0.8, 1.2)
    page = np.zeros((*mask.shape, 4), np.uint8)
    page[mask > 0] = (*plate.ground, 255)
    page[(depth > plate.inset) & (depth <= rim_end), :3] = plate.rim
    return page, depth > rim_end + rng.uniform(0.015, 0.045)


def _disc(diameter: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (diameter, diameter))


def _rows(lines: list[str], plate: Plate, rng: Generator) -> list[tuple[float, float]]:
    """Return the middle and the height of each line, as shares of the plate's height."""
    heights = np.array([_LINE_HEIGHTS.get(line[:1], 1) for line in lines])
    gap = _LINE_GAP * rng.uniform(0.8, 1.25)
    middles = np.cumsum(heights + gap) - gap - heights / 2
    total = heights.sum() + gap * (len(lines) - 1)
    top, bottom = plate.span
    scale = (bottom - top) * rng.uniform(0.9, 1.03) / total
    middles = (top + bottom) / 2 + (middles - total / 2) * scale
    return list(zip(middles, heights * scale, strict=True))


def _place(
    page: np.ndarray,
    is_free: np.ndarray,
    item: np.ndarray,
    middle: float,
    height: float,
    stretch: float | None,
) -> None:
    """Centre an RGBA item on a row, and shrink it until it clears the rim.

    Text, which has a `stretch`, only gets narrower. A picture keeps its proportions.
    """
    size = np.divide(item.shape[1::-1], len(item)) * height * _HEIGHT * (stretch or 1, 1)
    size *= min(1, page.shape[1] / size[0]) ** np.array([1, stretch is None])
    while True:
        columns, rows = np.maximum(size, 1).astype(int).tolist()
        scaled = cv2.resize(item, (columns, rows), interpolation=cv2.INTER_AREA)
        left = (page.shape[1] - columns) // 2
        top = round(middle * len(page) - rows / 2)
        region = np.s_[top : top + rows, left : left + columns]
        if columns < 8 or is_free[region][scaled[..., 3] > 127].all():
            break
        size *= (0.96, 1 if stretch else 0.96)
    opacity = scaled[..., 3:] / 255
    page[region][..., :3] = scaled[..., :3] * opacity + page[region][..., :3] * (1 - opacity)


def _add_bars(page: np.ndarray, plate: Plate) -> None:
    y, x = (np.indices(page.shape[:2]) - len(page) / 2) / _HEIGHT
    across = (y + x if plate.bars_rise else y - x) / np.sqrt(2)
    for offset in plate.bars:
        page[abs(across - offset) < plate.bar_width / 2, :3] = plate.rim


@functools.cache
def _lettered(text: str, weight: int, gap: int = 0) -> np.ndarray:
    """Return a line of text as a uint8 mask, cut to its ink."""
    font = ImageFont.truetype(fontpkg.path("Overpass"), 80, layout_engine=ImageFont.Layout.BASIC)
    font.set_variation_by_axes([weight])
    picture = Image.new("L", (90 * len(text) + 40, 160))
    for index, letter in enumerate(text):
        left = 20 + font.getlength(text[:index]) + gap * index
        ImageDraw.Draw(picture).text((left, 110), letter, fill=255, font=font, anchor="ls")
    mask = np.asarray(picture)
    return trim(mask, mask)


def _lettered_measure(measure: re.Match[str], weight: int, rng: Generator) -> np.ndarray:
    """Return a measure such as "7.5t" as a uint8 mask, in one of the ways that countries set it.

    Only its small unit tells such a sign from a speed limit. The unit follows the number, or it
    stands above the decimals.
    """
    whole, decimals, unit = measure.groups("")
    has_small_decimals = bool(decimals) and rng.random() < 0.6
    number = _lettered(whole if has_small_decimals else whole + decimals, weight)
    height = len(number)

    def small(text: str, share: float, is_raised: bool = False) -> np.ndarray:
        mask = _lettered(text, weight)
        rows = round(share * height)
        columns = round(mask.shape[1] * rows / len(mask))
        mask = cv2.resize(mask, (columns, rows), interpolation=cv2.INTER_AREA)
        above = 0 if is_raised else height - rows
        return np.pad(mask, ((above, height - rows - above), (height // 10, 0)))

    if not has_small_decimals:
        return np.hstack([number, small(unit, rng.uniform(0.3, 0.6))])
    fraction = small(decimals, rng.uniform(0.45, 0.6))
    if rng.random() < 0.5:
        return np.hstack([number, fraction, small(unit, rng.uniform(0.3, 0.55))])
    raised = small(unit, 0.38, is_raised=True)[:, : fraction.shape[1]]
    fraction[:, : raised.shape[1]] |= raised
    return np.hstack([number, fraction])


def _pictogram(face: Face) -> np.ndarray:
    """Return a uint8 mask of the black or white shapes within a drawing's rim. It may be empty."""
    colours = face.pixels[..., :3]
    ink = 150 - colours.max(axis=2) if face.has_dark_ink else colours.min(axis=2) - 105
    ink = (ink / 90).clip(0, 1) * (face.pixels[..., 3] > 250)
    _, patches = cv2.connectedComponents((ink > 0).astype(np.uint8))
    ink[np.isin(patches, patches[face.radius > 0.88])] = 0
    mask = (255 * ink).astype(np.uint8)
    return trim(mask, mask) if mask.any() else mask


def _inked(mask: np.ndarray, colour: Colour) -> np.ndarray:
    return np.dstack([np.full((*mask.shape, 3), colour, np.uint8), mask])


def _straight_alpha(face: Face) -> np.ndarray:
    """Return a drawing as RGBA uint8 whose colours are not multiplied by the alpha."""
    pixels = trim(face.pixels, face.pixels[..., 3] > 0).clip(0, 255).astype(np.uint8)
    return cv2.cvtColor(pixels, cv2.COLOR_mRGBA2RGBA)
