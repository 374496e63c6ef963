"""Make a whole scene hard to read: a monochrome or cheap camera, haze, dusk or overexposure."""

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.drawings.textures import clouds
from tsrflow.datasets.synthetic.randomness import between

_GAMMA = 2.2  # pixel values to this power are proportional to light
_DRY_EARTH = np.array([1.15, 0.98, 0.8], np.float32)  # the tint of sand and of dry grass


def dull(backdrop: np.ndarray, rng: Generator) -> np.ndarray:
    """Return a float32 RGB background, often as flat and brown as dry country far away.

    A yellow plate hardly stands out from such a background, as it always does from a green one.
    """
    if rng.random() < 0.6:
        return backdrop
    earth = _monochrome(backdrop, rng) * _DRY_EARTH ** np.float32(rng.uniform(0.3, 2))
    backdrop = backdrop + np.float32(rng.uniform(0.5, 1)) * (earth - backdrop)
    middle = _DRY_EARTH * np.float32(rng.uniform(50, 150))
    return backdrop + np.float32(rng.uniform(0, 0.65)) * (middle - backdrop)


def worsen(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Return a float32 RGB scene (H, W, 3), from 0 to 255, under a random mix of conditions."""
    if rng.random() < 0.6:
        scene = _soft(scene, rng)
    if rng.random() < 0.33:
        scene = _monochrome(scene, rng)
    elif rng.random() < 0.6:
        scene = _video_colours(scene, rng)
    light = rng.random()
    if light < 0.25:
        return _hazy(scene, rng)
    if light < 0.5:  # dusk
        return scene * np.float32(rng.uniform(0.2, 0.6))
    if light < 0.65:  # exposed for the shadows
        return np.minimum(scene * np.float32(rng.uniform(1.2, 1.8)), 255)
    return scene


def _monochrome(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Many monochrome sensors see infrared too, which makes red paint nearly as light as white."""
    weights = rng.dirichlet((4, 3, 1))
    return cv2.transform(scene, np.tile(weights, (3, 1)))


def _video_colours(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Smear the colours, which video stores coarsely, and change their strength and balance."""
    luma = cv2.cvtColor(cv2.cvtColor(scene, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    chroma = cv2.blur(scene - luma, (between(rng, 2, 7), between(rng, 1, 4)))
    saturation = np.float32(rng.uniform(0.55, 1.5))
    warmth = rng.normal(0.03, 0.1)
    balance = np.exp([warmth, rng.normal(0, 0.04), -warmth])
    return cv2.transform(luma + saturation * chroma, np.diag(balance)).clip(0, 255)


def _soft(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Imitate a video whose frames have more pixels than detail.

    A lens blurs light, not pixel values. So a bright plate bleeds into its black pictogram, which
    gets thin and pale. Some cameras then sharpen the result, which leaves halos.
    """
    light = cv2.pow(scene.clip(0), _GAMMA)
    blurred = cv2.GaussianBlur(light, (0, 0), rng.uniform(0.5, 1.6), sigmaY=rng.uniform(0.5, 1.4))
    scene = cv2.pow(blurred, 1 / _GAMMA)
    if rng.random() < 0.35:
        scene += rng.uniform(0.5, 2) * (scene - cv2.GaussianBlur(scene, (0, 0), 2))
    return scene.clip(0, 255)


def _hazy(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Blend in an uneven veil, as of fog or of a dirty windscreen in the sun."""
    height, width = scene.shape[:2]
    density = rng.uniform(0.2, 0.6) + 0.08 * clouds(height, width, rng, size=300, roughness=0.3)
    veil = np.float32(rng.uniform(90, 230))
    return scene + density.clip(0, 0.8)[..., None] * (veil - scene)
