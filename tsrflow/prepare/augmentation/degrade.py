"""Simulate at random what light, weather, lenses and codecs do to an image.

These changes run in OpenCV before the jitted step, because most of them apply to only a few images
of a batch. In the helpers, `x` is a float32 image (H, W, C) on a scale from 0 to 255.
"""

import cv2
import numpy as np

Rng = np.random.Generator
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def degrade(pixels: np.ndarray, rng: Rng, sign_side: float, is_crop: bool = False) -> np.ndarray:
    """Apply a random choice of occlusion, shadow, colour, rain, blur, exposure, noise and JPEG.

    Args:
        pixels: uint8 pixels (H, W, C), with one or three channels. They are not changed.
        rng: The source of every random choice.
        sign_side: The typical width of a sign in the image, in pixels. The effects scale with it.
        is_crop: Whether one sign fills the centre. Such an image may also get other stroke
            widths, backlight, or the low resolution of a distant sign.

    Returns:
        New uint8 pixels of the same shape.
    """
    height, width, channels = pixels.shape
    draws = iter(rng.random(16))

    def happens(probability: float) -> bool:
        return next(draws) < probability

    x = pixels.astype(np.float32)
    if is_crop and happens(0.3):
        _change_stroke_width(x, rng)
    if happens(0.25):
        _occlude(x, rng, sign_side)
    if happens(0.3):
        x *= _shadows(height, width, rng, sign_side)
    if channels == 3:
        x = cv2.transform(x, _colour_matrix(rng, grey=happens(0.1)))
    if happens(0.06):
        _add_rain(x, rng, sign_side)
    if happens(0.25):
        x = cv2.filter2D(x, -1, _blur_kernel(rng, sign_side))
    if is_crop and happens(0.35):
        # A distant sign of 15 to 32 pixels. The image stays small until the end, so that noise
        # and JPEG blocks are as coarse as they would be.
        factor = min(1.0, rng.uniform(15, 32) / sign_side)
        x = cv2.resize(x, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
    x, is_dark = _expose(x, rng)
    if is_crop and is_dark and happens(0.4):
        x = _backlight(np.atleast_3d(x), rng, sign_side * x.shape[1] / width)
    if is_dark or happens(0.2):
        sigma = rng.uniform(0.5, 3.5) if is_dark else rng.uniform(0.02, 0.25) * x.std()
        x += sigma * rng.standard_normal(x.shape, np.float32)
    result = np.rint(x.clip(0, 255)).astype(np.uint8)
    if happens(0.2):
        result = _through_jpeg(result, quality=int(rng.integers(15, 80)))
    return np.atleast_3d(cv2.resize(result, (width, height), interpolation=cv2.INTER_CUBIC))


def dim(pixels: np.ndarray, rng: Rng) -> np.ndarray:
    """Return uint8 `pixels` darkened and noisy. Unlike `degrade`, it is fast enough for scenes."""
    cv2.setRNGSeed(int(rng.integers(2**31)))
    noise = np.empty(pixels.size, np.float32)
    cv2.randn(noise, 0, rng.uniform(0.5, 3))
    gain = rng.uniform(0.2, 0.6)
    return cv2.addWeighted(pixels, gain, noise.reshape(pixels.shape), 1, 0, dtype=cv2.CV_8U)


def soften(pixels: np.ndarray, rng: Rng) -> np.ndarray:
    """Return uint8 RGB `pixels` as a cheap video camera sees them: soft, flat and tinted."""
    size = pixels.shape[1::-1]
    x = cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb).astype(np.float32)
    x = cv2.GaussianBlur(x, (0, 0), rng.uniform(0.5, 1.4))
    # Video keeps less of the colour's detail than of the brightness's.
    small = cv2.resize(x, None, fx=1 / 3, fy=1 / 3, interpolation=cv2.INTER_AREA)
    x[..., 1:] = cv2.resize(small, size)[..., 1:]
    luma = x[..., 0]
    luma += rng.uniform(0, 0.6) * (luma.mean() - luma)
    # Turning the two axes of colour changes every hue, so yellow may become orange.
    turn = cv2.getRotationMatrix2D((128, 128), rng.normal(0, 14), rng.uniform(0.5, 1.3))
    x[..., 1:] = cv2.transform(np.ascontiguousarray(x[..., 1:]), turn)
    rgb = cv2.cvtColor(cv2.convertScaleAbs(x.clip(0)), cv2.COLOR_YCrCb2RGB)
    warmth = rng.normal(0, 0.15)
    return cv2.transform(rgb, np.diag(np.exp([warmth, 0, -warmth])))


def _change_stroke_width(x: np.ndarray, rng: Rng) -> None:
    """Make dark strokes bolder or thinner, in place."""
    morphology = cv2.erode if rng.random() < 0.5 else cv2.dilate
    changed = morphology(x, _CROSS).reshape(x.shape)
    x += rng.uniform(0.2, 0.8) * (changed - x)


def _occlude(x: np.ndarray, rng: Rng, sign_side: float) -> None:
    """Paint one or two blobs or lines over the image, in place."""
    size = np.array(x.shape[1::-1])
    brightest = float(x.max())
    for _ in range(rng.integers(1, 3)):
        colour = (brightest * rng.random() * rng.uniform(0.6, 1.1, 3)).tolist()
        centre = (size * rng.uniform(0.1, 0.9, 2)).astype(int)
        if rng.random() < 0.6:  # a sticker, snow or a leaf
            axes = np.maximum(sign_side * rng.uniform(0.03, 0.2, 2), 1).astype(int)
            angle = 180 * rng.random()
            cv2.ellipse(x, centre.tolist(), axes.tolist(), angle, 0, 360, colour, cv2.FILLED)
        else:  # a pole, a branch or paint
            reach = (sign_side * rng.uniform(-0.8, 0.8, 2)).astype(int)
            thickness = max(1, round(sign_side * rng.uniform(0.02, 0.09)))
            cv2.line(x, (centre - reach).tolist(), (centre + reach).tolist(), colour, thickness)


def _shadows(height: int, width: int, rng: Rng, sign_side: float) -> np.ndarray:
    """Return gains (H, W, 1), from one soft gradient to the dappled light under a tree."""
    cells = max(2, round(rng.uniform(1, 6) * width / sign_side))
    field = cv2.resize(rng.standard_normal((cells, cells), np.float32), (width, height))
    depth = rng.uniform(0.15, 0.6)
    sharpness = rng.uniform(1, 6)
    return np.exp(depth * np.tanh(sharpness * field))[..., None]


def _colour_matrix(rng: Rng, grey: bool) -> np.ndarray:
    """Return a matrix (3, 3) that changes saturation, hue and white balance, or removes colour."""
    luma = np.array([[0.299, 0.587, 0.114]] * 3)
    if grey:
        return luma
    saturation = np.exp(rng.uniform(-0.7, 0.8))
    crosstalk = rng.normal(0, 0.03, (3, 3))
    white_balance = np.exp(rng.normal(0, 0.08, (3, 1)))
    return white_balance * (luma + saturation * (np.eye(3) - luma) + crosstalk)


def _add_rain(x: np.ndarray, rng: Rng, sign_side: float) -> None:
    """Add bright parallel streaks, about ten per sign's area, in place."""
    streaks = np.zeros(x.shape[:2], np.float32)
    fall = np.array([rng.uniform(-0.2, 0.2), rng.uniform(0.2, 0.6)]) * sign_side
    count = round(10 * streaks.size / sign_side**2)
    for start in rng.random((count, 2)) * x.shape[1::-1]:
        cv2.line(streaks, start.astype(int).tolist(), (start + fall).astype(int).tolist(), 1.0)
    opacity = rng.uniform(0.15, 0.5)
    brightness = min(255, 1.5 * x.max())
    x += streaks[..., None] * (opacity * (brightness - x))


def _backlight(x: np.ndarray, rng: Rng, sign_side: float) -> np.ndarray:
    """Put a bright sky behind part of the sign in the centre, and a veil of glare over it all."""
    height, width = x.shape[:2]
    down, across = np.ogrid[-height / 2 : height / 2, -width / 2 : width / 2]
    is_outside_sign = np.hypot(across, down) > rng.uniform(0.48, 0.56) * sign_side
    tilt = rng.normal(0, 0.5)
    is_above_horizon = down + tilt * across < rng.uniform(-0.3, 0.7) * sign_side
    sky = cv2.blur((is_outside_sign & is_above_horizon).astype(np.float32), (2, 2))[..., None]
    veil = np.float32(rng.uniform(0, 25))
    sky_brightness = np.float32(rng.uniform(120, 300))
    return x + veil + sky * sky_brightness


def _blur_kernel(rng: Rng, sign_side: float) -> np.ndarray:
    """Return a Gaussian kernel that is either nearly round (defocus) or long (motion)."""
    sigma_along = sign_side * rng.uniform(0.015, 0.07)
    is_defocus = rng.random() < 0.4
    sigma_across = 0.7 * sigma_along if is_defocus else 0.4
    angle = np.pi * rng.random()
    radius = int(2 * sigma_along) + 1
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    along = x * np.cos(angle) + y * np.sin(angle)
    across = y * np.cos(angle) - x * np.sin(angle)
    kernel = np.exp(-0.5 * ((along / sigma_along) ** 2 + (across / sigma_across) ** 2))
    return (kernel / kernel.sum()).astype(np.float32)


def _expose(x: np.ndarray, rng: Rng) -> tuple[np.ndarray, bool]:
    """Change the gamma and the exposure. Return the image, and whether it was made dark."""
    gamma = float(np.exp(rng.uniform(-0.45, 0.35)))
    x = 255 * cv2.pow(np.maximum(x, 0.01) / 255, gamma)
    level = float(x.mean()) + 1
    kind = rng.random()
    if kind < 0.22:  # dusk, but never darker than a mean of about 4 grey levels
        return x * max(rng.uniform(0.15, 0.5), min(1, 4 / level)), True
    if kind < 0.4:  # glare: the pale parts clip, and bleed into the dark ones
        x = x * (rng.uniform(130, 270) / level)
        x = x + rng.uniform(0, 0.5) * cv2.blur(np.maximum(x - 255, 0), (3, 3))
    elif kind < 0.52:  # fog, or the veil of backlight
        x = x + rng.uniform(0.2, 0.75) * (rng.uniform(100, 240) - x)
    else:  # an ordinary change of exposure
        x = x * float(np.exp(rng.uniform(-0.4, 0.4)))
    return np.minimum(x, 255), False


def _through_jpeg(pixels: np.ndarray, quality: int) -> np.ndarray:
    """Encode uint8 pixels as a JPEG, and decode them again."""
    bgr = np.atleast_3d(pixels)[..., ::-1]
    _, encoded = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])
    return np.atleast_3d(cv2.imdecode(encoded, cv2.IMREAD_UNCHANGED))[..., ::-1]
