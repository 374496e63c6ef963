"""Fixed, seeded changes to whole scenes, under which the robustness stage scores each system."""

from collections.abc import Callable

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import sides

Corruption = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def _noisy(x: np.ndarray, sigma: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    cv2.setRNGSeed(int(rng.integers(2**31)))
    noise = np.empty(x.size, np.float32)
    cv2.randn(noise, 0, 1)  # several times as fast as NumPy's
    return cv2.convertScaleAbs(np.maximum(x + sigma * noise.reshape(x.shape), 0))


def dark(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gain 0.25; read noise of sigma 2; shot noise whose variance is a tenth of the signal."""
    x = image * np.float32(0.25)
    return _noisy(x, np.sqrt(4 + 0.1 * x), rng)


def fog(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A grey veil that lets through 25 to 45 % of the light, in patches."""
    clear = cv2.resize(rng.uniform(0.25, 0.45, (4, 6)).astype(np.float32), image.shape[1::-1])
    return cv2.blendLinear(image, np.full_like(image, 200), clear, 1 - clear)


def blur(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Motion of 7 pixels, across or down."""
    return cv2.blur(image, (7, 1) if rng.random() < 0.5 else (1, 7))


def noise(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gaussian, of sigma 15."""
    return _noisy(image.astype(np.float32), 15.0, rng)


def occlusion(image: np.ndarray, boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A sixth of each sign's box, hidden by a patch from elsewhere in the scene."""
    hidden = image.copy()
    for box in boxes.astype(int):
        size = np.maximum(0.4 * sides(box), 1).astype(int)
        x, y = box[:2] + rng.integers(sides(box) - size + 1)
        u, v = rng.integers(image.shape[1::-1] - size + 1)
        hidden[y : y + size[1], x : x + size[0]] = image[v : v + size[1], u : u + size[0]]
    return hidden


CORRUPTIONS: dict[str, Corruption] = {
    change.__name__: change for change in (dark, fog, blur, noise, occlusion)
}
