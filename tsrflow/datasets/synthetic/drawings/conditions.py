"""Make a whole scene hard to read: a monochrome or soft camera, haze, dusk or overexposure."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.textures import clouds


def worsen(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Return a float32 RGB scene (H, W, 3), from 0 to 255, under a random mix of conditions."""
    if rng.random() < 0.45:
        scene = _monochrome(scene, rng)
    if rng.random() < 0.4:
        scene = _soft(scene, rng)
    light = rng.random()
    if light < 0.25:
        return _hazy(scene, rng)
    if light < 0.5:  # dusk
        return scene * np.float32(rng.uniform(0.2, 0.6))
    if light < 0.65:  # exposed for the shadows
        return np.minimum(scene * np.float32(rng.uniform(1.3, 2.2)), 255)
    return scene


def _monochrome(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Many monochrome sensors see infrared too, which makes red paint nearly as light as white."""
    weights = rng.dirichlet((4, 3, 1))
    return cv2.transform(scene, np.tile(weights, (3, 1)))


def _soft(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Imitate a video whose frames have more pixels than detail."""
    factor = rng.uniform(0.5, 0.85)
    small = cv2.resize(scene, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
    return cv2.resize(small, scene.shape[1::-1], interpolation=cv2.INTER_CUBIC)


def _hazy(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Blend in an uneven veil, as of fog or of a dirty windscreen in the sun."""
    height, width = scene.shape[:2]
    density = rng.uniform(0.2, 0.6) + 0.08 * clouds(height, width, rng, size=300, roughness=0.3)
    veil = np.float32(rng.uniform(90, 230))
    return scene + density.clip(0, 0.8)[..., None] * (veil - scene)
