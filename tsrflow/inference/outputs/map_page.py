"""Render the map as one HTML page, from map_page.html, map_page.css and map_page.js.

The small install has no Jinja, so the data goes into the page as JSON, and its script shows it.
"""

import json
from collections.abc import Iterator, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.core.io.storage import FORMAT
from tsrflow.core.page import data_url, page_style, script_hash
from tsrflow.inference.inputs.route import Route
from tsrflow.inference.outputs.marks import PAGE_START

_CROP_PIXELS = 96
_CROP_MARGIN = 0.15  # as a share of the box
_WEBP_QUALITY = 75
_MAX_ROUTE_POINTS = 100_000  # longer routes are thinned


def encoded_crop(pixels: np.ndarray, box: Sequence[float]) -> bytes:
    """Return a square picture around a box of an RGB image (H, W, 3), as a WebP file."""
    corners = np.array(box)
    square = from_centres(centres(corners), np.full(2, sides(corners).max()))
    crop = cv2.cvtColor(cut_square(pixels, square, _CROP_MARGIN, _CROP_PIXELS), cv2.COLOR_RGB2BGR)
    return cv2.imencode(".webp", crop, [cv2.IMWRITE_WEBP_QUALITY, _WEBP_QUALITY])[1].tobytes()


def render_map(
    rows: Sequence[dict[str, Any]],
    crops: Sequence[bytes],
    routes: Sequence[Route],
    description: str,
) -> Iterator[str]:
    """Yield the page in pieces, so that its pictures are not all held as text at once.

    Args:
        rows: The signs, as in the CSV file.
        crops: A picture of each, from `encoded_crop`.
        routes: Where the cameras went.
        description: What the points stand for.
    """
    lines = [line for route in routes for line in route.lines() if len(line) > 1]
    step = sum(map(len, lines)) // _MAX_ROUTE_POINTS + 1
    content = {
        "description": description,
        "signs": [row | {"crop": crop} for row, crop in zip(rows, crops, strict=True)],
        "lines": [np.vstack([line[:-1:step], line[-1]]).round(6).tolist() for line in lines],
    }
    script = _read("map_page.js")
    before, after = _read("map_page.html").split("$content")
    values = {
        "format": FORMAT,
        "style": page_style() + _read("map_page.css"),
        "script": script,
        "script_hash": script_hash(script),
    }
    yield PAGE_START + Template(before).substitute(values)
    encoder = json.JSONEncoder(default=lambda crop: data_url("image/webp", crop))
    for piece in encoder.iterencode(content):
        yield piece.replace("<", r"\u003c")  # so that no name can end the element
    yield Template(after).substitute(values)


def _read(name: str) -> str:
    return (files("tsrflow.inference.outputs") / name).read_text(encoding="utf-8")
