"""Text in several typefaces, all of which come with our libraries."""

import functools
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from tsrflow.datasets.synthetic.pen import trim
from tsrflow.datasets.synthetic.randomness import between, pick

_MATPLOTLIB = Path(getattr(find_spec("matplotlib"), "origin", "")).parent
FONT_FOLDER = _MATPLOTLIB / "mpl-data" / "fonts" / "ttf"
_TYPEFACES = ("DejaVuSans", "cmss10", "pillow", "simplex", "duplex")
_LETTERS = "ABCDEFGHIJKLMNOPRSTUVZaaeeiinnoorrstuklm0123456789"


def missing_letters(text: str) -> str:
    from matplotlib.ft2font import FT2Font

    font = FT2Font(str(FONT_FOLDER / "DejaVuSans.ttf"))
    return "".join(c for c in text if not c.isspace() and not font.get_char_index(ord(c)))


def any_word(rng: Generator, longest: int = 9) -> str:
    return "".join(pick(rng, _LETTERS) for _ in range(between(rng, 2, longest)))


def write(
    canvas: np.ndarray, text: str, box: tuple[int, ...], colour: np.ndarray, rng: Generator
) -> None:
    """Fill a box (left, top, width, height) with the text, as far as it lies on the canvas."""
    left, top, width, height = np.maximum(box, (0, 0, 1, 1)).astype(int).tolist()
    typeface, weight = pick(rng, _TYPEFACES), between(rng, 0, 2)
    line = np.hstack([_glyph(letter, typeface, weight) for letter in text])
    below = canvas[top : top + height, left : left + width, :3]
    ink = cv2.resize(trim(line, line), (width, height), interpolation=cv2.INTER_AREA)
    ink = ink[: below.shape[0], : below.shape[1], None] / np.float32(255)
    below[...] = below + ink * (np.float32(colour) - below)


@functools.cache
def _glyph(letter: str, typeface: str, weight: int) -> np.ndarray:
    """A column of a line of text, with a little room on each side."""
    sheet = np.zeros((96, 96), np.uint8)
    if typeface in ("simplex", "duplex"):
        font = getattr(cv2, f"FONT_HERSHEY_{typeface.upper()}")
        cv2.putText(sheet, letter, (12, 68), font, 2.1, 255, 5 + 2 * weight, cv2.LINE_AA)
    else:
        path = FONT_FOLDER / f"{typeface}.ttf"
        face = ImageFont.truetype(path, 64) if path.exists() else ImageFont.load_default(64)
        picture = Image.fromarray(sheet)
        ImageDraw.Draw(picture).text((12, 68), letter, 255, face, "ls", stroke_width=weight + 1)
        sheet = np.asarray(picture)
    left, _, width, _ = cv2.boundingRect(sheet)
    return sheet[:, left - 3 : left + width + 3]
