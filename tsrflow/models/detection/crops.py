"""Square training crops for the networks: a piece of a scene, perhaps with a sign pasted in."""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.datasets.store import Crop
from tsrflow.inference.detectors.pyramid import resized
from tsrflow.prepare.augmentation.degrade import Rng

_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def rotation(degrees: float) -> np.ndarray:
    angle = np.deg2rad(degrees)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def cut(
    scene: np.ndarray, boxes: np.ndarray, place: np.ndarray, scale: float, side: int, rng: Rng
) -> tuple[np.ndarray, np.ndarray]:
    """A crop that holds the point `place`, and the scene's boxes within it."""
    turn = rotation(rng.normal(0, 5))
    stretch = scale * np.array([np.exp(rng.uniform(-0.25, 0.1)) * (-1) ** rng.integers(2), 1])
    linear, target = turn * stretch, rng.uniform(0.12, 0.88, 2) * side
    needed = (side * _CORNERS - target) @ (turn / stretch) + place
    origin = np.maximum(needed.min(axis=0) - 1, 0).astype(int)
    end = needed.max(axis=0).astype(int) + 2
    part = scene[origin[1] : end[1], origin[0] : end[0]]
    whole = np.array(part.shape[1::-1])
    while scale * whole[0] < 0.6 * part.shape[1] and min(part.shape[:2]) > 3:  # or it would alias
        part = cv2.resize(part, None, fx=0.5, fy=0.5)
    shift = target - linear @ (place - origin)
    on_part = linear * (whole / part.shape[1::-1])
    # OpenCV maps the centres of pixels; boxes count from their corners.
    matrix = np.column_stack([on_part, shift + on_part.sum(axis=1) / 2 - 0.5])
    pixels = cv2.warpAffine(part, matrix, (side, side), borderMode=cv2.BORDER_REPLICATE)
    middles = (centres(boxes) - origin) @ linear.T + shift
    lengths = sides(boxes) * abs(stretch)
    is_near = (abs(middles - side / 2) < (side + lengths) / 2).all(axis=1)
    return pixels, from_centres(middles, lengths)[is_near]


def paste(pixels: np.ndarray, crop: Crop, sign: float, rng: Rng) -> np.ndarray:
    """Blend a sign, `sign` pixels wide, and its own surroundings into `pixels`; return its box."""
    (source, box), side = crop, len(pixels)
    scale = sign / max(sides(box)) * np.array([np.exp(rng.uniform(-0.2, 0.1)), 1])
    size = np.maximum(np.rint(source.shape[1::-1] * scale), 2).astype(int)
    box = box * np.tile(size / source.shape[1::-1], 2)
    corner = np.rint(rng.uniform(0.12, 0.88, 2) * side - centres(box)).astype(int)
    start, end = np.maximum(corner, 0), np.minimum(corner + size, side)
    ramps = []
    for axis in (0, 1):
        at = np.arange(start[axis], end[axis]) - corner[axis] + 0.5
        margins = max(box[axis], 1), max(size[axis] - box[axis + 2], 1)
        ramps.append(np.minimum(at / margins[0], (size[axis] - at) / margins[1]).clip(0, 1))
    (left, top), (right, bottom) = start - corner, end - corner
    patch = resized(source, *size)[top:bottom, left:right].astype(np.float32)
    below = pixels[start[1] : end[1], start[0] : end[0]]
    patch *= np.clip((below.mean() + 8) / (patch.mean() + 8), 0.3, 3) ** rng.uniform(0.3, 1)
    alpha = np.outer(ramps[1], ramps[0]).astype(np.float32)[..., None]
    below[...] = below + alpha * (np.minimum(patch, 255) - below)
    return box + np.tile(corner, 2)
