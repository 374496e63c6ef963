"""How real signs differ from their drawing: by their maker, and by their years outdoors."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.face import RED, SIDE, YELLOW, Face
from tsrflow.datasets.synthetic.drawings.lettering import any_word, write
from tsrflow.datasets.synthetic.drawings.textures import clouds
from tsrflow.datasets.synthetic.randomness import between, pick

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_RELETTERED = 0.5
_FADED = np.array([235, 220, 205])


def make_sign(face: Face, texts: Sequence[str], other_ground: float, rng: Generator) -> np.ndarray:
    """Pixels like `face.pixels`. One of the `texts` may replace the number on a round sign, and
    with the chance `other_ground`, white within a red rim turns yellow, or yellow white."""
    pixels = _repainted(face, rng, rng.random() < other_ground and face.has_red_rim)
    if texts and rng.random() < _RELETTERED and face.is_round:
        _reletter(pixels, face, pick(rng, texts), rng)
    pixels = _reshaped(_with_other_strokes(pixels, face, rng), face, rng)
    if rng.random() < 0.55:
        pixels = _with_border(pixels, rng)
    _weather(pixels, rng)
    return pixels


def _repainted(face: Face, rng: Generator, swaps_ground: bool) -> np.ndarray:
    age, shifts = rng.random() ** 3, np.zeros((4, 4), np.float32)
    for paint, own in face.colours.items():
        hue, saturation, value = cv2.cvtColor(own[None, None] / 255, cv2.COLOR_RGB2HSV)[0, 0]
        value *= rng.uniform(0.6, 1.25) ** (0.4 if paint == YELLOW else 1)
        hsv = (
            (hue + rng.normal(0, 6)) % 360,
            min(saturation * rng.uniform(0.8, 1.15), 1),
            min(value, 1),
        )
        new = 255 * cv2.cvtColor(np.array([[hsv]], np.float32), cv2.COLOR_HSV2RGB)[0, 0]
        fading = age * rng.uniform(0.2, 0.95 if paint == RED else 0.55)  # red goes first
        shifts[paint, :3] = new + fading * (_FADED - new) - own
    pixels = face.pixels
    if (
        swaps_ground
        and YELLOW in face.colours
        and face.paints[face.reach < 0.65, YELLOW].mean() > 0.2
    ):
        shifts[YELLOW, :3] = 250 - face.colours[YELLOW]
    elif swaps_ground:
        whiteness = (face.reach < 0.9) * (1 - face.paints.sum(axis=2))
        loss = np.array([0, rng.uniform(0.1, 0.35), rng.uniform(0.65, 1), 0], np.float32)
        pixels = pixels * (1 - whiteness[..., None] * loss)
    pixels = pixels + cv2.transform(face.paints, shifts.T)
    black = (rng.uniform(5, 35) + 70 * age * rng.random()) / 255
    lift = np.array([[1 - black, 0, 0, black], [0, 1 - black, 0, black], [0, 0, 1 - black, black]])
    return cv2.transform(pixels.clip(0, 255), np.vstack([lift, (0, 0, 0, 1)]))


def _reletter(pixels: np.ndarray, face: Face, text: str, rng: Generator) -> None:
    middle = pixels[face.reach < 0.66, :3]
    ground = np.median(middle, axis=0)
    is_ink = (abs(pixels[..., :3] - ground).max(axis=2) > 60) & (pixels[..., 3] > 127)
    count, parts = cv2.connectedComponents(is_ink.astype(np.uint8))
    letters = [part for part in range(1, count) if face.reach[parts == part].max() < 0.78]
    is_letter = np.isin(parts, letters)
    if is_letter.sum() < 0.7 * is_ink[face.reach < 0.45].sum() or not letters:
        return  # its number touches something else
    ink = np.median(pixels[is_letter, :3], axis=0)
    _, _, width, height = cv2.boundingRect(is_letter.astype(np.uint8))
    pixels[cv2.dilate(is_letter.astype(np.uint8), None) > 0, :3] = ground
    height = min(height, 0.42 * SIDE) * rng.uniform(0.85, 1.05)
    width = min(width, 0.75 * len(text) * height) * rng.uniform(0.88, 1.04)
    corner = np.rint(face.centre + 0.5 - np.array([width, height]) / 2)
    write(pixels, text, (*corner, round(width), round(height)), ink, rng)


def _with_other_strokes(pixels: np.ndarray, face: Face, rng: Generator) -> np.ndarray:
    """Mostly bolder: drawings are often lighter than the signs that are made."""
    amount = rng.triangular(-0.8, 0.1, 2)
    change = cv2.erode if (amount > 0) == face.has_dark_ink else cv2.dilate
    within = ((0.85 - face.reach) * 10).clip(0, 1)
    for share in (min(abs(amount), 1), amount - 1):
        if share > 0:
            weights = within * np.float32(share)
            pixels = cv2.blendLinear(change(pixels, _CROSS), pixels, weights, 1 - weights)
    return pixels


def _reshaped(pixels: np.ndarray, face: Face, rng: Generator) -> np.ndarray:
    """Another width of rim, and a pictogram of another size, proportion and line."""
    rim = rng.uniform(0.9, 1.1)
    knots = [0, 0.5 * rim * rng.uniform(0.92, 1.08), 0.76 * rim, 1, 9]
    scale = np.interp(face.reach, knots, [0, 0.5, 0.76, 1, 9]) / np.maximum(face.reach, 1e-6)
    inner = (1 - np.square(face.reach / 0.85)).clip(0)
    maps = []
    for axis, places in enumerate(np.indices(face.reach.shape, np.float32)[::-1]):
        offsets = places - face.centre[axis]
        ripples = cv2.resize(rng.standard_normal((6, 6), np.float32), face.reach.shape[::-1])
        drift = rng.normal(0, 0.08) * offsets + rng.normal(0, 1.2) + rng.uniform(0, 1.1) * ripples
        maps.append((face.centre[axis] + offsets * scale + inner * drift).astype(np.float32))
    return cv2.remap(pixels, *maps, cv2.INTER_LINEAR)


def _with_border(pixels: np.ndarray, rng: Generator) -> np.ndarray:
    """Mostly a white margin; or the metal edge that holds the plate."""
    is_white = rng.random() < 0.75
    disc = cv2.getStructuringElement(
        cv2.MORPH_ELLIPSE, (2 * between(rng, 1, 4 if is_white else 2) + 1,) * 2
    )
    border = cv2.dilate(pixels[..., 3], disc) - pixels[..., 3]
    level = rng.uniform(0.85, 1) if is_white else rng.uniform(0.1, 0.7)
    return pixels + border[..., None] * np.array([level, level, level, 1], np.float32)


def _weather(pixels: np.ndarray, rng: Generator) -> None:
    """Stickers and paint, then dirt, a slope of light and glare."""
    height, width = pixels.shape[:2]
    cover = pixels[..., 3:] / 255
    colours = np.ascontiguousarray(pixels[..., :3])
    for _ in range(between(rng, 1, 3) if rng.random() < 0.15 else 0):
        start = (rng.uniform(0.15, 0.8, 2) * (width, height)).astype(int)
        size, colour = rng.integers(5, 20, 2), rng.uniform(0, 255) * rng.uniform(0.6, 1, 3)
        if rng.random() < 0.7:
            cv2.rectangle(colours, start.tolist(), (start + size).tolist(), colour.tolist(), -1)
        write(colours, any_word(rng, 4), (*start, *size), rng.uniform(0, 255, 3), rng)
    colours = np.minimum(colours, pixels[..., 3:])
    slope = cv2.resize(rng.standard_normal((2, 2), np.float32), (width, height))
    dirt = clouds(height, width, rng, rng.uniform(4, 30))
    colours *= np.exp(rng.uniform(0, 0.12) * slope + 0.25 * rng.random() ** 2 * dirt)[..., None]
    if rng.random() < 0.15:
        glare = (clouds(height, width, rng, 60) * 0.3 + rng.uniform(0, 0.35)).clip(0, 0.7)
        colours += glare[..., None] * (270 * cover - colours)
    pixels[..., :3] = colours
