"""Small drawings of signs, as users have them."""

import cv2
import numpy as np

RING = '<circle cx="50" cy="50" r="43" fill="#fff" stroke="#d11" stroke-width="12"/>'
SHAPES = {
    "bar": RING + '<rect x="25" y="44" width="50" height="12"/>',
    "arrow": '<circle cx="50" cy="50" r="49" fill="#15b"/>'
    '<path d="M50 15 75 45H58V85H42V45H25Z" fill="#fff"/>',
    "danger": '<path d="M50 12 93 88H7Z" fill="#fff" stroke="#d11" stroke-width="9"/>'
    '<rect x="46" y="42" width="8" height="32"/>',
    "speed limit 30": RING + '<text x="50" y="64" font-size="38" text-anchor="middle">30</text>',
}


def svg(body, page='viewBox="0 0 100 100"', prologue=""):
    names = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    return f"{prologue}<svg {names} {page}>{body}</svg>"


def write_drawings(folder, names=("bar", "arrow", "danger")):
    """Write one SVG file per name. `names` may also map file stems to keys of `SHAPES`."""
    for name in names:
        shape = names[name] if isinstance(names, dict) else name
        path = folder / f"{name}.svg"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(svg(SHAPES[shape]))
    return folder


def blue_disc(page):
    """Return a blue sign as BGRA pixels, on a page of the given colour."""
    pixels = np.full((140, 200, 4), page, np.uint8)
    cv2.circle(pixels, (90, 70), 50, (190, 80, 20, 255), -1)
    return cv2.rectangle(pixels, (60, 62), (120, 78), (255, 255, 255, 255), -1)
