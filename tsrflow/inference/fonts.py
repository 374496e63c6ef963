"""Render text in any script, with the fonts that are installed on this machine."""

import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

Font = Path | None  # a font's file, or None for the font that comes with Pillow

_FONT_SUFFIXES = (".ttf", ".otf", ".ttc")
_STYLED = re.compile(r"bold|italic|oblique|light|thin|black|narrow|condensed|mono", re.IGNORECASE)
_PROBE_SIZE = 12
_NO_CHARACTER = "\U0010ffff"  # no font has it, so each draws its mark for a missing glyph
_LINE_HEIGHT = 1.35  # in font sizes; this leaves room for stacked accents
_BASELINE = 1.02
_LATIN_LETTER = re.compile(r"LATIN (SMALL|CAPITAL) (?:LETTER|LIGATURE) (?:\w+ )?([A-Z]{1,2})\b")


@functools.lru_cache(maxsize=1024)
def render(text: str, size: int) -> np.ndarray | None:
    """Render one line of text.

    Args:
        text: In any script, or in several.
        size: The font size in pixels.

    Returns:
        The ink (H, W) from 0 to 255, whose height depends only on `size`. None if the text has a
        character that no installed font can draw, and that has no plain Latin form.
    """
    runs = _runs(text)
    if runs is None:
        return None
    widths = [_open(font, size).getlength(run) for font, run in runs]
    canvas = Image.new("L", (round(sum(widths)), round(_LINE_HEIGHT * size)))
    pen = ImageDraw.Draw(canvas)
    left = 0.0
    for (font, run), width in zip(runs, widths, strict=True):
        pen.text((left, round(_BASELINE * size)), run, 255, _open(font, size), anchor="ls")
        left += width
    return np.asarray(canvas)


@functools.lru_cache(maxsize=1024)
def _runs(text: str) -> list[tuple[Font, str]] | None:
    """Split a text into runs of one font each. As few fonts as possible are used."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    fonts: dict[str, Font] = {}
    # Words are shaped and ordered within a run, so spaces and digits must not split one.
    while missing := set(text) - fonts.keys():
        font, covered = _best_font(missing)
        if not covered:
            plain = "".join(_plain(char) if char in missing else char for char in text)
            return None if plain == text else _runs(plain)
        fonts |= dict.fromkeys(covered, font)
    return [(font, "".join(run)) for font, run in itertools.groupby(text, fonts.__getitem__)]


def _best_font(characters: set[str]) -> tuple[Font, set[str]]:
    """Return the first font that has all of the characters, or else the one that has the most."""
    best: tuple[Font, set[str]] = (None, set())
    for font in _fonts():
        with suppress(OSError):  # a damaged file, or a font of bitmaps in another size
            covered = _covered(_open(font, _PROBE_SIZE), characters)
            if covered == characters:
                return font, covered
            if len(covered) > len(best[1]):
                best = font, covered
    return best


def _covered(font: ImageFont.FreeTypeFont, characters: set[str]) -> set[str]:
    def glyph(char: str) -> bytes:
        return bytes(font.getmask(char))

    missing_glyph = glyph(_NO_CHARACTER)
    return {char for char in characters if char == " " or glyph(char) != missing_glyph}


def _plain(char: str) -> str:
    """Return the nearest ASCII form of a character, such as d for đ, or else the character."""
    category = unicodedata.category(char)
    if category == "Pd":
        return "-"
    if category in ("Pi", "Pf"):
        return "'"
    if char == "ß":
        return "ss"
    latin = _LATIN_LETTER.match(unicodedata.name(char, ""))
    if latin:
        return latin[2].lower() if latin[1] == "SMALL" else latin[2]
    return char


def _fonts() -> Iterator[Font]:
    yield None
    yield from _installed_fonts()  # listed only if Pillow's own font is not enough


@functools.cache
def _installed_fonts() -> list[Path]:
    """Return the font files of this user and this system, regular sans-serif ones first."""
    home = Path("~").expanduser()
    data_folders = [
        os.environ.get("XDG_DATA_HOME") or home / ".local/share",
        *(os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(os.pathsep),
    ]
    folders = [
        *(Path(folder, "fonts") for folder in data_folders),
        home / ".fonts",
        home / "Library/Fonts",
        Path("/Library/Fonts"),
        Path("/System/Library/Fonts"),
        Path(os.environ.get("WINDIR", "/mnt/c/Windows"), "Fonts"),  # the default is for WSL
    ]
    files = [path for folder in folders for path in folder.rglob("*")]
    fonts = [path for path in files if path.suffix.lower() in _FONT_SUFFIXES]
    # macOS has a font that draws a placeholder for every character.
    fonts = [path for path in fonts if path.stem != "LastResort"]
    return sorted(
        fonts, key=lambda path: (bool(_STYLED.search(path.stem)), "Sans" not in path.stem, path)
    )


@functools.lru_cache(maxsize=64)
def _open(font: Font, size: int) -> ImageFont.FreeTypeFont:
    if font is None:
        return ImageFont.load_default(size)  # type: ignore[return-value]
    return ImageFont.truetype(font, size)
