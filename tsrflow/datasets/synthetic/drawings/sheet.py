"""A contact sheet of the drawings as they were cut out, by class, to check by eye."""

import textwrap

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tsrflow.datasets.synthetic.drawings.classes import DrawnClass
from tsrflow.datasets.synthetic.drawings.face import PADDING, SIDE, Face
from tsrflow.datasets.synthetic.drawings.lettering import FONT_FOLDER

_COLUMNS = 14
_CAPTION_LINES = 3
_TILE = SIDE + 2 * PADDING  # pixels, as are the next two
_ROW_HEIGHT = _TILE + 16 * _CAPTION_LINES
_GAP = 2  # around each class
_LETTERS_PER_TILE = 16
_GROUND = (158, 176, 158)  # a lost plate or a lost stroke shows on it, whether white or black


def contact_sheet(classes: list[DrawnClass]) -> np.ndarray:
    """Return an (H, W, 3) RGB uint8 picture with one captioned panel per class.

    A panel is at most one row long. If its class has more drawings, the caption says so.
    """
    font = ImageFont.truetype(FONT_FOLDER / "DejaVuSans.ttf", 11)
    panels = [_panel(one, font) for one in classes]
    corners = []
    left = top = width = 0
    for panel in panels:
        if left + panel.width > _COLUMNS * _TILE:
            left, top = 0, top + _ROW_HEIGHT
        corners.append((left, top))
        left += panel.width
        width = max(width, left)

    sheet = Image.new("RGB", (width, top + _ROW_HEIGHT), "white")
    for panel, corner in zip(panels, corners, strict=True):
        sheet.paste(panel, corner)
    return np.asarray(sheet)


def _panel(one: DrawnClass, font: ImageFont.FreeTypeFont) -> Image.Image:
    shown = one.faces[:_COLUMNS]
    caption = one.label.name
    if len(shown) < len(one.faces):
        caption += f" (the first {len(shown)} of {len(one.faces):,})"
    for columns in range(len(shown), _COLUMNS + 1):  # a long name widens its panel
        lines = textwrap.wrap(caption, columns * _LETTERS_PER_TILE)
        if len(lines) <= _CAPTION_LINES:
            break
    panel = Image.new("RGB", (columns * _TILE, _ROW_HEIGHT), _GROUND)
    for column, face in enumerate(shown):
        tile = _on_ground(face)
        left = column * _TILE + (_TILE - tile.width) // 2
        panel.paste(tile, (left, (_TILE - tile.height) // 2))
    pen = ImageDraw.Draw(panel)
    pen.multiline_text((PADDING // 2, _TILE - 2), "\n".join(lines), "black", font, spacing=1)
    pen.rectangle((0, 0, panel.width - 1, panel.height - 1), outline="white", width=_GAP)
    return panel


def _on_ground(face: Face) -> Image.Image:
    transparency = 1 - face.pixels[..., 3:] / 255
    pixels = face.pixels[..., :3] + transparency * _GROUND
    return Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8))
