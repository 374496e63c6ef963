"""Vary a drawing in the ways that real signs differ from it: by their maker, and by their age."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.face import RED, SIDE, YELLOW, Face
from tsrflow.datasets.synthetic.drawings.lettering import draw_text, random_word
from tsrflow.datasets.synthetic.drawings.textures import clouds
from tsrflow.datasets.synthetic.randomness import between, pick

_RELETTERED_SHARE = 0.5  # of the round signs that have texts
_BORDERED_SHARE = 0.55
_BARE_YELLOW_SHARE = 0.8  # real yellow plates seldom have the margin that makes them easy to find
_FADED = np.array([235, 220, 205])  # the colour that all paint fades towards
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def make_sign(
    face: Face, texts: Sequence[str], other_ground: float, rng: Generator, is_hard: bool = False
) -> np.ndarray:
    """Return one random, realistic copy of a drawing.

    Args:
        face: The drawing.
        texts: One of these may replace the number on a round sign.
        other_ground: The probability that the background within a red rim changes from white to
            yellow, or from yellow to white.
        rng: The scene's random generator.
        is_hard: Whether a yellow sign may be dark and orange, as many cameras show it.

    Returns:
        Premultiplied float RGBA from 0 to about 255, in the shape (H, W, 4) of `face.pixels`.
    """
    swaps_background = rng.random() < other_ground and face.has_red_rim
    pixels = _repainted(face, rng, swaps_background)
    if is_hard and not swaps_background:
        _turn_amber(pixels, face, rng)
    if texts and rng.random() < _RELETTERED_SHARE and face.is_round:
        _replace_number(pixels, face, pick(rng, texts), rng)
    pixels = _with_other_stroke_weight(pixels, face, rng)
    pixels = _warped(pixels, face, rng)
    is_bare = is_hard and face.has_yellow_background and rng.random() < _BARE_YELLOW_SHARE
    if not is_bare and rng.random() < _BORDERED_SHARE:
        pixels = _with_border(pixels, rng)
    _weather(pixels, rng)
    return pixels


def _repainted(face: Face, rng: Generator, swaps_background: bool) -> np.ndarray:
    """Give each paint another shade, and fade the paints and the black by a random age."""
    age = rng.random() ** 3  # most signs are nearly new
    shifts = np.zeros((4, 4), np.float32)  # per paint, what to add to R, G, B and alpha
    for paint, original in face.colours.items():
        shade = _other_shade(original, paint, rng)
        fading = age * rng.uniform(0.2, 0.95 if paint == RED else 0.55)  # red fades first
        shifts[paint, :3] = shade + fading * (_FADED - shade) - original

    pixels = face.pixels
    if swaps_background and face.has_yellow_background:
        shifts[YELLOW, :3] = 250 - face.colours[YELLOW]
    elif swaps_background:
        # White turns yellow by losing a little green and most of its blue.
        whiteness = (face.radius < 0.9) * (1 - face.paints.sum(axis=2))
        loss = np.array([0, rng.uniform(0.1, 0.35), rng.uniform(0.65, 1), 0], np.float32)
        pixels = pixels * (1 - whiteness[..., None] * loss)
    pixels = pixels + cv2.transform(face.paints, shifts.T)

    black = (rng.uniform(5, 35) + 70 * age * rng.random()) / 255
    lift_black = np.array(
        [
            [1 - black, 0, 0, black],
            [0, 1 - black, 0, black],
            [0, 0, 1 - black, black],
            [0, 0, 0, 1],
        ]
    )
    return cv2.transform(pixels.clip(0, 255), lift_black)


def _other_shade(rgb: np.ndarray, paint: int, rng: Generator) -> np.ndarray:
    hue, saturation, value = cv2.cvtColor(rgb[None, None] / 255, cv2.COLOR_RGB2HSV)[0, 0]
    value *= rng.uniform(0.6, 1.25) ** (0.4 if paint == YELLOW else 1)  # dark yellow is brown
    hue = (hue + rng.normal(0, 6)) % 360
    saturation *= rng.uniform(0.8, 1.15)
    hsv = np.array([[(hue, min(saturation, 1), min(value, 1))]], np.float32)
    return 255 * cv2.cvtColor(hsv, cv2.COLOR_HSV2RGB)[0, 0]


def _turn_amber(pixels: np.ndarray, face: Face, rng: Generator) -> None:
    """Take green out of the yellow paint, and darken it, in place."""
    gains = rng.uniform(0.7, 1) * np.array([1, rng.uniform(0.62, 1), 1], np.float32)
    pixels[..., :3] *= 1 + face.paints[..., YELLOW, None] * (gains - 1)


def _replace_number(pixels: np.ndarray, face: Face, text: str, rng: Generator) -> None:
    """Erase the number in the middle of a sign, and draw `text` there in a random typeface."""
    background = np.median(pixels[face.radius < 0.66, :3], axis=0)
    is_ink = (abs(pixels[..., :3] - background).max(axis=2) > 60) & (pixels[..., 3] > 127)
    count, components = cv2.connectedComponents(is_ink.astype(np.uint8))
    # Characters are the patches of ink that stay clear of the rim.
    characters = [n for n in range(1, count) if face.radius[components == n].max() < 0.78]
    is_character = np.isin(components, characters)
    central_ink = is_ink[face.radius < 0.45].sum()
    if not characters or is_character.sum() < 0.7 * central_ink:
        return  # the number touches something else, so it cannot be erased cleanly

    ink = np.median(pixels[is_character, :3], axis=0)
    mask = is_character.astype(np.uint8)
    _, _, old_width, old_height = cv2.boundingRect(mask)
    pixels[cv2.dilate(mask, None) > 0, :3] = background
    height = min(old_height, 0.42 * SIDE) * rng.uniform(0.85, 1.05)
    width = min(old_width, 0.75 * len(text) * height) * rng.uniform(0.88, 1.04)
    corner = np.rint(face.centre + 0.5 - np.array([width, height]) / 2)
    draw_text(pixels, text, (*corner, round(width), round(height)), ink, rng)


def _with_other_stroke_weight(pixels: np.ndarray, face: Face, rng: Generator) -> np.ndarray:
    """Make the pictogram thinner or, more often, bolder, as real signs are than their drawings."""
    growth = rng.triangular(-0.8, 0.1, 2)  # in pixels
    spreads_dark = (growth > 0) == face.has_dark_ink
    morph = cv2.erode if spreads_dark else cv2.dilate
    inside_rim = ((0.85 - face.radius) * 10).clip(0, 1)
    # One step moves edges by a whole pixel, so fractions are blended, in at most two steps.
    for share in (min(abs(growth), 1), growth - 1):
        if share > 0:
            weights = inside_rim * np.float32(share)
            pixels = cv2.blendLinear(morph(pixels, _CROSS), pixels, weights, 1 - weights)
    return pixels


def _warped(pixels: np.ndarray, face: Face, rng: Generator) -> np.ndarray:
    """Change the rim's width, and the pictogram's size, proportions, position and line."""
    # A piecewise linear map of the radius moves the pictogram's edge (0.5) and the rim's (0.76).
    rim = rng.uniform(0.9, 1.1)
    source_radii = [0, 0.5, 0.76, 1, 9]
    target_radii = [0, 0.5 * rim * rng.uniform(0.92, 1.08), 0.76 * rim, 1, 9]
    scale = np.interp(face.radius, target_radii, source_radii) / np.maximum(face.radius, 1e-6)
    centrality = (1 - np.square(face.radius / 0.85)).clip(0)  # the rim does not drift

    height, width = face.radius.shape
    y, x = np.indices((height, width), np.float32)
    maps = []
    for centre, coordinates in zip(face.centre, (x, y), strict=True):
        offsets = coordinates - centre
        ripples = cv2.resize(rng.standard_normal((6, 6), np.float32), (width, height))
        stretch = rng.normal(0, 0.08)
        shift = rng.normal(0, 1.2)
        drift = stretch * offsets + shift + rng.uniform(0, 1.1) * ripples
        maps.append((centre + offsets * scale + centrality * drift).astype(np.float32))
    return cv2.remap(pixels, *maps, cv2.INTER_LINEAR)


def _with_border(pixels: np.ndarray, rng: Generator) -> np.ndarray:
    """Add a white margin or, less often, the metal edge that holds the plate."""
    is_white = rng.random() < 0.75
    thickness = between(rng, 1, 4 if is_white else 2)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * thickness + 1, 2 * thickness + 1))
    border_alpha = cv2.dilate(pixels[..., 3], disc) - pixels[..., 3]
    grey = rng.uniform(0.85, 1) if is_white else rng.uniform(0.1, 0.7)
    return pixels + border_alpha[..., None] * np.array([grey, grey, grey, 1], np.float32)


def _weather(pixels: np.ndarray, rng: Generator) -> None:
    """Add stickers and graffiti, then uneven light, dirt and glare, in place."""
    height, width = pixels.shape[:2]
    alpha = pixels[..., 3:]
    colours = np.ascontiguousarray(pixels[..., :3])
    if rng.random() < 0.15:
        for _ in range(between(rng, 1, 3)):
            _add_sticker(colours, rng)
    colours = np.minimum(colours, alpha)  # nothing may stick out beyond the plate

    gradient = cv2.resize(rng.standard_normal((2, 2), np.float32), (width, height))
    dirt = clouds(height, width, rng, size=rng.uniform(4, 30))
    gradient_strength = rng.uniform(0, 0.12)
    dirt_strength = 0.25 * rng.random() ** 2
    colours *= np.exp(gradient_strength * gradient + dirt_strength * dirt)[..., None]
    if rng.random() < 0.15:
        glare = (clouds(height, width, rng, size=60) * 0.3 + rng.uniform(0, 0.35)).clip(0, 0.7)
        overexposed = 270 * (alpha / 255)
        colours += glare[..., None] * (overexposed - colours)
    pixels[..., :3] = colours


def _add_sticker(colours: np.ndarray, rng: Generator) -> None:
    height, width = colours.shape[:2]
    corner = (rng.uniform(0.15, 0.8, 2) * (width, height)).astype(int)
    size = rng.integers(5, 20, 2)
    paper = rng.uniform(0, 255) * rng.uniform(0.6, 1, 3)
    if rng.random() < 0.7:  # without the paper, the word is graffiti
        far_corner = corner + size
        cv2.rectangle(colours, corner.tolist(), far_corner.tolist(), paper.tolist(), cv2.FILLED)
    word = random_word(rng, longest=4)
    draw_text(colours, word, (*corner, *size), rng.uniform(0, 255, 3), rng)
