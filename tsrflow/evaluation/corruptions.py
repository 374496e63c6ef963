"""The fixed corruptions of whole scenes under which the robustness stage scores each system.

Each takes a uint8 RGB image (H, W, 3), its signs' boxes (N, 4) and a random generator. It returns
a new image of the same shape, and leaves its input unchanged.
"""

from collections.abc import Callable

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import sides

Corruption = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def _add_noise(x: np.ndarray, sigma: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    # OpenCV draws normal values several times as fast as NumPy does.
    cv2.setRNGSeed(int(rng.integers(2**31)))
    noise = np.empty(x.size, np.float32)
    cv2.randn(noise, 0, 1)
    return cv2.convertScaleAbs(np.maximum(x + sigma * noise.reshape(x.shape), 0))


def dark(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep a quarter of the light, and add a sensor's read noise and shot noise."""
    signal = image * np.float32(0.25)
    read_variance = 4
    shot_variance = 0.1 * signal
    return _add_noise(signal, np.sqrt(read_variance + shot_variance), rng)


def fog(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add a patchy grey veil that lets 25 to 45 % of the light through."""
    patches = rng.uniform(0.25, 0.45, (4, 6)).astype(np.float32)
    transmission = cv2.resize(patches, image.shape[1::-1])
    return cv2.blendLinear(image, np.full_like(image, 200), transmission, 1 - transmission)


def blur(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add a motion blur of 7 pixels, either horizontal or vertical."""
    return cv2.blur(image, (7, 1) if rng.random() < 0.5 else (1, 7))


def noise(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add Gaussian noise with a standard deviation of 15 grey levels."""
    return _add_noise(image.astype(np.float32), 15.0, rng)


def occlusion(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Hide about a sixth of each sign's box behind a patch from elsewhere in the scene."""
    occluded = image.copy()
    for box in boxes.astype(int):
        size = np.maximum(0.4 * sides(box), 1).astype(int)
        width, height = size
        left, top = box[:2] + rng.integers(sides(box) - size + 1)
        source_left, source_top = rng.integers(image.shape[1::-1] - size + 1)
        patch = image[source_top : source_top + height, source_left : source_left + width]
        occluded[top : top + height, left : left + width] = patch
    return occluded


# The keys are stored with the scores.
CORRUPTIONS: dict[str, Corruption] = {
    "dark": dark,
    "fog": fog,
    "blur": blur,
    "noise": noise,
    "occlusion": occlusion,
}
