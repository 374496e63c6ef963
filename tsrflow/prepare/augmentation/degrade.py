"""What light, weather, lenses and codecs do to a picture, at random, for training.

These run in OpenCV before the jitted step: most of them touch only a few pictures of a batch.
"""

import cv2
import numpy as np

Rng = np.random.Generator
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def degrade(pixels: np.ndarray, rng: Rng, sign: float, is_crop: bool = False) -> np.ndarray:
    """A changed copy of uint8 pixels (H, W, C), in which a sign is about `sign` pixels wide.

    A crop, with its sign in the middle, may also be backlit, or sampled as coarsely as a far sign.
    """
    height, width, channels = pixels.shape
    draws = iter(rng.random(16))
    x = pixels.astype(np.float32)
    if is_crop and next(draws) < 0.3:  # bolder or thinner strokes
        changed = (cv2.erode if rng.random() < 0.5 else cv2.dilate)(x, _CROSS)
        x += rng.uniform(0.2, 0.8) * (changed.reshape(x.shape) - x)
    if next(draws) < 0.25:
        _occlude(x, rng, sign)
    if next(draws) < 0.3:
        x *= _shadows(height, width, rng, sign)
    if channels == 3:
        x = cv2.transform(x, _colour_matrix(rng, grey=next(draws) < 0.1))
    if next(draws) < 0.06:
        _rain(x, rng, sign)
    if next(draws) < 0.25:
        x = cv2.filter2D(x, -1, _blur_kernel(rng, sign))
    if is_crop and next(draws) < 0.35:
        factor = min(1.0, rng.uniform(15, 32) / sign)
        x = cv2.resize(x, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
    x, is_dark = _expose(x, rng)
    if is_crop and is_dark and next(draws) < 0.4:
        x = _backlight(np.atleast_3d(x), rng, sign * x.shape[1] / width)
    if is_dark or next(draws) < 0.2:
        sigma = rng.uniform(0.5, 3.5) if is_dark else rng.uniform(0.02, 0.25) * x.std()
        x += sigma * rng.standard_normal(x.shape, np.float32)
    result = np.rint(x.clip(0, 255)).astype(np.uint8)
    if next(draws) < 0.2:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(15, 80))]
        encoded = cv2.imencode(".jpg", np.atleast_3d(result)[..., ::-1], quality)[1]
        result = np.atleast_3d(cv2.imdecode(encoded, cv2.IMREAD_UNCHANGED))[..., ::-1]
    return np.atleast_3d(cv2.resize(result, (width, height), interpolation=cv2.INTER_CUBIC))


def dim(pixels: np.ndarray, rng: Rng) -> np.ndarray:
    """Only less light, and the noise that comes with it. Fast enough for whole scenes."""
    cv2.setRNGSeed(int(rng.integers(2**31)))
    noise = np.empty(pixels.size, np.float32)
    cv2.randn(noise, 0, rng.uniform(0.5, 3))
    gain = rng.uniform(0.2, 0.6)
    return cv2.addWeighted(pixels, gain, noise.reshape(pixels.shape), 1, 0, dtype=cv2.CV_8U)


def _occlude(x: np.ndarray, rng: Rng, sign: float) -> None:
    """Stickers, snow and leaves, or a pole, a branch or paint."""
    size = np.array(x.shape[1::-1])
    peak = float(x.max())
    for _ in range(rng.integers(1, 3)):
        colour = (peak * rng.random() * rng.uniform(0.6, 1.1, 3)).tolist()
        start = (size * rng.uniform(0.1, 0.9, 2)).astype(int)
        if rng.random() < 0.6:
            axes = np.maximum(sign * rng.uniform(0.03, 0.2, 2), 1).astype(int)
            cv2.ellipse(x, start.tolist(), axes.tolist(), 180 * rng.random(), 0, 360, colour, -1)
        else:
            reach = (sign * rng.uniform(-0.8, 0.8, 2)).astype(int)
            thickness = max(1, round(sign * rng.uniform(0.02, 0.09)))
            cv2.line(x, (start - reach).tolist(), (start + reach).tolist(), colour, thickness)


def _shadows(height: int, width: int, rng: Rng, sign: float) -> np.ndarray:
    """Gains (H, W, 1): from one soft slope of light to the dapple under a tree."""
    cells = max(2, round(rng.uniform(1, 6) * width / sign))
    field = cv2.resize(rng.standard_normal((cells, cells), np.float32), (width, height))
    return np.exp(rng.uniform(0.15, 0.6) * np.tanh(rng.uniform(1, 6) * field))[..., None]


def _colour_matrix(rng: Rng, grey: bool) -> np.ndarray:
    luma = np.array([[0.299, 0.587, 0.114]] * 3)
    if grey:
        return luma
    saturation = np.exp(rng.uniform(-0.7, 0.8))
    mix = luma + saturation * (np.eye(3) - luma) + rng.normal(0, 0.03, (3, 3))
    return np.exp(rng.normal(0, 0.08, (3, 1))) * mix


def _rain(x: np.ndarray, rng: Rng, sign: float) -> None:
    streaks = np.zeros(x.shape[:2], np.float32)
    fall = np.array([rng.uniform(-0.2, 0.2), rng.uniform(0.2, 0.6)]) * sign
    for start in rng.random((round(10 * streaks.size / sign**2), 2)) * x.shape[1::-1]:
        cv2.line(streaks, start.astype(int).tolist(), (start + fall).astype(int).tolist(), 1.0)
    x += streaks[..., None] * (rng.uniform(0.15, 0.5) * (min(255, 1.5 * x.max()) - x))


def _backlight(x: np.ndarray, rng: Rng, sign: float) -> np.ndarray:
    """A white sky behind some of the sign, and a veil over it."""
    height, width = x.shape[:2]
    v, u = np.ogrid[-height / 2 : height / 2, -width / 2 : width / 2]
    is_sky = (np.hypot(u, v) > rng.uniform(0.48, 0.56) * sign) & (
        v + rng.normal(0, 0.5) * u < rng.uniform(-0.3, 0.7) * sign
    )
    sky = cv2.blur(is_sky.astype(np.float32), (2, 2))[..., None]
    return x + np.float32(rng.uniform(0, 25)) + sky * np.float32(rng.uniform(120, 300))


def _blur_kernel(rng: Rng, sign: float) -> np.ndarray:
    """A Gaussian that is round (defocus) or long (motion)."""
    along = sign * rng.uniform(0.015, 0.07)
    across = 0.7 * along if rng.random() < 0.4 else 0.4
    angle, reach = np.pi * rng.random(), int(2 * along) + 1
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    kernel = np.exp(-0.5 * ((u / along) ** 2 + (v / across) ** 2))
    return (kernel / kernel.sum()).astype(np.float32)


def _expose(x: np.ndarray, rng: Rng) -> tuple[np.ndarray, bool]:
    x = 255 * cv2.pow(np.maximum(x, 0.01) / 255, float(np.exp(rng.uniform(-0.45, 0.35))))
    level, kind = float(x.mean()) + 1, rng.random()
    if kind < 0.22:
        return x * max(rng.uniform(0.15, 0.5), min(1, 4 / level)), True
    if kind < 0.4:  # glare: the pale parts clip, and bleed into the dark ones
        x = x * (rng.uniform(130, 270) / level)
        x = x + rng.uniform(0, 0.5) * cv2.blur(np.maximum(x - 255, 0), (3, 3))
    elif kind < 0.52:  # fog, or the veil of backlight
        x = x + rng.uniform(0.2, 0.75) * (rng.uniform(100, 240) - x)
    else:
        x = x * float(np.exp(rng.uniform(-0.4, 0.4)))
    return np.minimum(x, 255), False
