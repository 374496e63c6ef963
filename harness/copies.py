"""Make altered copies of a picture, as augmentation tools do, for the grouping to find."""

import cv2
import numpy as np

CHANGES = ("flipped", "turned", "cropped", "recoloured")


def altered(
    pixels: np.ndarray, boxes: np.ndarray, changes: tuple[str, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Make a copy of a picture with random changes, and compress it as a JPEG.

    Args:
        pixels: An RGB image, (H, W, 3) uint8.
        boxes: Its signs' boxes, (N, 4).
        changes: Any of `CHANGES`.
        rng: The source of the changes' amounts.

    Returns:
        The copy, and the boxes (N, 4) within it.
    """
    size = np.array(pixels.shape[1::-1], float)
    new_size = size
    linear = np.eye(2)
    shift = np.zeros(2)
    if "flipped" in changes:
        linear = np.diag(rng.permutation([-1.0, 1.0]))
    if "turned" in changes:
        quarters = rng.choice([0, 0, 1, 2, 3])
        angle = rng.uniform(-15, 15)
        linear = cv2.getRotationMatrix2D((0, 0), 90 * quarters + angle, 1)[:, :2] @ linear
        new_size = size[::-1] if quarters % 2 else size
    if "cropped" in changes:
        cut = new_size * rng.uniform(0.05, 0.3)
        shift = cut * rng.uniform(-0.5, 0.5, 2)
        new_size = new_size - cut
    # The picture turns about its centre, which lands at the copy's centre plus the shift.
    motion = np.c_[linear, (new_size - 1) / 2 + shift - linear @ (size - 1) / 2]
    pixels = cv2.warpAffine(pixels, motion, new_size.round().astype(int))
    if "recoloured" in changes:
        pixels = _recoloured(pixels, rng)
    corners = boxes[:, [[0, 1], [2, 1], [0, 3], [2, 3]]] @ linear.T + motion[:, 2]
    _, encoded = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 80])
    moved = np.hstack([corners.min(axis=1), corners.max(axis=1)]).clip(0, np.tile(new_size, 2))
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR), moved.astype(int)


def _recoloured(pixels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    levels = np.arange(256)
    hue = (levels + rng.integers(-15, 16)) % 180
    saturation = levels * rng.choice([0, *rng.uniform(0.6, 1.4, 3)])
    value = 255 * rng.uniform(0.6, 1.3) * (levels / 255) ** rng.uniform(0.7, 1.4)
    table = np.dstack([hue, saturation, value]).clip(0, 255).astype(np.uint8)
    return cv2.cvtColor(cv2.LUT(cv2.cvtColor(pixels, cv2.COLOR_RGB2HSV), table), cv2.COLOR_HSV2RGB)
