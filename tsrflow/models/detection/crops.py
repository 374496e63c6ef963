"""Make square training crops for the detectors' networks: cut one from a scene, paste a sign in."""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.imaging.pyramid import resized
from tsrflow.datasets.store import Crop
from tsrflow.prepare.augmentation.degrade import Rng

_UNIT_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def rotation(degrees: float) -> np.ndarray:
    """Return the rotation matrix (2, 2) for an angle."""
    angle = np.deg2rad(degrees)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def random_point(image: np.ndarray, rng: Rng) -> np.ndarray:
    """Return the x and y of a uniformly random point in an image."""
    return rng.random(2) * image.shape[1::-1]


def _point_in_crop(side: int, rng: Rng) -> np.ndarray:
    """Return a random point that is not too near the crop's border."""
    return rng.uniform(0.12, 0.88, 2) * side


def cut(
    scene: np.ndarray, boxes: np.ndarray, point: np.ndarray, scale: float, side: int, rng: Rng
) -> tuple[np.ndarray, np.ndarray]:
    """Cut a square crop from a scene, with a random rotation, stretch, flip and offset.

    Args:
        scene: uint8 pixels, (H, W, 3) or (H, W).
        boxes: The scene's signs, (N, 4).
        point: The x and y of a point of the scene that the crop must contain.
        scale: The crop's pixels per pixel of the scene.
        side: The crop's width and height.
        rng: The source of the random choices.

    Returns:
        The crop, and the boxes (M, 4) of the signs that reach into it, in its own pixels.
    """
    turn = rotation(rng.normal(0, 5))
    aspect = np.exp(rng.uniform(-0.25, 0.1))
    flip = (-1) ** rng.integers(2)
    stretch = scale * np.array([aspect * flip, 1])
    linear = turn * stretch
    target = _point_in_crop(side, rng)  # where `point` lands

    # Only the region under the crop is read, which is far quicker than warping the whole scene.
    corners_in_scene = (side * _UNIT_CORNERS - target) @ (turn / stretch) + point
    origin = np.maximum(corners_in_scene.min(axis=0) - 1, 0).astype(int)
    end = corners_in_scene.max(axis=0).astype(int) + 2
    region = scene[origin[1] : end[1], origin[0] : end[0]]
    full_size = np.array(region.shape[1::-1])
    # A warp that shrinks by much would alias, so the region is halved first.
    while scale * full_size[0] < 0.6 * region.shape[1] and min(region.shape[:2]) > 3:
        region = cv2.resize(region, None, fx=0.5, fy=0.5)

    shift = target - linear @ (point - origin)
    from_region = linear * (full_size / region.shape[1::-1])
    # OpenCV maps the centres of pixels, while boxes count from their corners.
    matrix = np.column_stack([from_region, shift + from_region.sum(axis=1) / 2 - 0.5])
    pixels = cv2.warpAffine(region, matrix, (side, side), borderMode=cv2.BORDER_REPLICATE)

    box_centres = (centres(boxes) - origin) @ linear.T + shift
    box_sides = sides(boxes) * abs(stretch)
    reaches_crop = (abs(box_centres - side / 2) < (side + box_sides) / 2).all(axis=1)
    return pixels, from_centres(box_centres, box_sides)[reaches_crop]


def paste(pixels: np.ndarray, crop: Crop, sign_side: float, rng: Rng) -> np.ndarray:
    """Blend a cropped sign into a square image at a random position, in place.

    Args:
        pixels: The uint8 image (S, S, 3) to change.
        crop: The sign with its surroundings, which fade out towards their border.
        sign_side: The longer side that the sign gets, in pixels.
        rng: The source of the random choices.

    Returns:
        The sign's box in `pixels`, (4,).
    """
    source, box = crop
    side = len(pixels)
    aspect = np.exp(rng.uniform(-0.2, 0.1))
    scale = sign_side / max(sides(box)) * np.array([aspect, 1])
    size = np.maximum(np.rint(source.shape[1::-1] * scale), 2).astype(int)
    box = box * np.tile(size / source.shape[1::-1], 2)
    corner = np.rint(_point_in_crop(side, rng) - centres(box)).astype(int)
    # The part of the image that the patch covers.
    start = np.maximum(corner, 0)
    end = np.minimum(corner + size, side)

    # Along each axis, the opacity rises from 0 at the patch's border to 1 at the sign's box.
    ramps = []
    for axis in (0, 1):
        positions = np.arange(start[axis], end[axis]) - corner[axis] + 0.5
        rising = positions / max(box[axis], 1)
        falling = (size[axis] - positions) / max(size[axis] - box[axis + 2], 1)
        ramps.append(np.minimum(rising, falling).clip(0, 1))
    opacity = np.outer(ramps[1], ramps[0]).astype(np.float32)[..., None]

    left, top = start - corner
    right, bottom = end - corner
    patch = resized(source, *size)[top:bottom, left:right].astype(np.float32)
    background = pixels[start[1] : end[1], start[0] : end[0]]
    # The patch is brought part of the way to the brightness of what it covers.
    brightness_ratio = np.clip((background.mean() + 8) / (patch.mean() + 8), 0.3, 3)
    patch *= brightness_ratio ** rng.uniform(0.3, 1)
    background[...] = background + opacity * (np.minimum(patch, 255) - background)
    return box + np.tile(corner, 2)
