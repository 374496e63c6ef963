"""Draw text in several typefaces, all of which come with Matplotlib, Pillow or OpenCV."""

import functools
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from tsrflow.datasets.synthetic.pen import trim
from tsrflow.datasets.synthetic.randomness import between, pick

# Located without importing Matplotlib, which is slow.
_MATPLOTLIB = Path(getattr(find_spec("matplotlib"), "origin", "")).parent
FONT_FOLDER = _MATPLOTLIB / "mpl-data" / "fonts" / "ttf"
_OPENCV_FONTS = {"simplex": cv2.FONT_HERSHEY_SIMPLEX, "duplex": cv2.FONT_HERSHEY_DUPLEX}
_TYPEFACES = ("DejaVuSans", "cmss10", "pillow", *_OPENCV_FONTS)
_LETTERS = "ABCDEFGHIJKLMNOPRSTUVZaaeeiinnoorrstuklm0123456789"  # common letters are there twice
_GLYPH_ORIGIN = (12, 68)  # the left end of the baseline
_GLYPH_PADDING = 3  # pixels on each side


def missing_letters(text: str) -> str:
    """Return the characters of `text` that DejaVu Sans, the font for SVG text, cannot draw."""
    from matplotlib.ft2font import FT2Font

    font = FT2Font(str(FONT_FOLDER / "DejaVuSans.ttf"))
    return "".join(c for c in text if not c.isspace() and not font.get_char_index(ord(c)))


def random_word(rng: Generator, longest: int = 9) -> str:
    """Return from 2 to `longest` random letters and digits."""
    return "".join(pick(rng, _LETTERS) for _ in range(between(rng, 2, longest)))


def draw_text(
    canvas: np.ndarray, text: str, box: tuple[int, ...], colour: np.ndarray, rng: Generator
) -> None:
    """Draw text in a random typeface and weight, stretched to fill a box.

    Args:
        canvas: (H, W, 3) or (H, W, 4). Its colours are changed in place, and its alpha is not.
        text: One line.
        box: (left, top, width, height). What lies outside the canvas is not drawn.
        colour: (3,) RGB.
        rng: The scene's random generator.
    """
    left, top, width, height = np.maximum(box, (0, 0, 1, 1)).astype(int).tolist()
    typeface = pick(rng, _TYPEFACES)
    weight = between(rng, 0, 2)
    line = np.hstack([_glyph(letter, typeface, weight) for letter in text])
    ink = cv2.resize(trim(line, line), (width, height), interpolation=cv2.INTER_AREA)
    region = canvas[top : top + height, left : left + width, :3]
    opacity = ink[: region.shape[0], : region.shape[1], None] / np.float32(255)
    region[...] = region + opacity * (np.float32(colour) - region)


@functools.cache
def _glyph(letter: str, typeface: str, weight: int) -> np.ndarray:
    """Return one character as a (96, W) uint8 mask, so that glyphs can be joined side by side."""
    sheet = np.zeros((96, 96), np.uint8)
    if typeface in _OPENCV_FONTS:
        thickness = 5 + 2 * weight
        font_id = _OPENCV_FONTS[typeface]
        cv2.putText(sheet, letter, _GLYPH_ORIGIN, font_id, 2.1, 255, thickness, cv2.LINE_AA)
    else:
        path = FONT_FOLDER / f"{typeface}.ttf"  # "pillow" has no file: it is Pillow's default
        font = ImageFont.truetype(path, 64) if path.exists() else ImageFont.load_default(64)
        picture = Image.fromarray(sheet)
        ImageDraw.Draw(picture).text(
            _GLYPH_ORIGIN, letter, fill=255, font=font, anchor="ls", stroke_width=weight + 1
        )
        sheet = np.asarray(picture)
    left, _, width, _ = cv2.boundingRect(sheet)
    return sheet[:, left - _GLYPH_PADDING : left + width + _GLYPH_PADDING]
