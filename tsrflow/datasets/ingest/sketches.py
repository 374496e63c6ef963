"""What is kept of an image to know its copies by: a small pattern, and its landmarks.

Both are taken from the image as a square, and without its colour and light, so that stretching and
recolouring change nothing.
"""

import itertools

import cv2
import numpy as np

PATTERN, LANDMARKS, _TERMS = 64, 96, 48
_SIDES = 64, 160  # the least and the most at which landmarks are sought
SKETCH = np.dtype(
    [
        ("pattern", np.int8, (PATTERN, PATTERN)),
        ("count", np.uint8),
        ("places", np.uint8, (LANDMARKS, 2)),  # x and y, in 256ths of the sides
        ("looks", np.int8, (LANDMARKS, _TERMS)),
    ]
)


def _slow_waves() -> tuple[np.ndarray, np.ndarray]:
    """A basis for SIFT's 4 x 4 x 8 bins, and the sign that each term takes in a mirror."""
    cells = np.cos(np.outer(range(4), np.arange(4) + 0.5) * np.pi / 4)
    turn = np.arange(8) * np.pi / 4
    around = [(f, np.cos(f * turn), 1) for f in range(4)]
    around += [(f, np.sin(f * turn), -1) for f in range(1, 4)]
    terms = sorted(
        itertools.product(range(4), range(4), around),
        key=lambda term: term[0] + term[1] + 0.7 * abs(term[2][0] - 1),
    )
    terms = [(y, x, wave, sign) for y, x, (f, wave, sign) in terms if y or x or f][:_TERMS]
    basis = np.array([np.kron(np.kron(cells[y], cells[x]), wave) for y, x, wave, _ in terms])
    signs = np.array([sign * (-1) ** y for y, _, _, sign in terms], np.int8)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32), signs


_BASIS, MIRRORED = _slow_waves()


def sketch(pixels: np.ndarray) -> np.ndarray:
    """One record of SKETCH, for an RGB image."""
    side = int(np.clip(min(pixels.shape[:2]), *_SIDES))
    detail = _detail(_square(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), side))
    record = np.zeros((), SKETCH)
    record["pattern"] = _square(detail, PATTERN)
    finder = cv2.SIFT_create(LANDMARKS, contrastThreshold=0.02)
    points, bins = finder.detectAndCompute((detail + 128).astype(np.uint8), None)
    if points:
        order = np.argsort([-point.response for point in points], kind="stable")[:LANDMARKS]
        roots = np.sqrt(bins[order] / np.maximum(bins[order].sum(axis=1, keepdims=True), 1))
        record["count"] = len(order)
        record["places"][: len(order)] = (cv2.KeyPoint_convert(points)[order] + 0.25) * 256 / side
        record["looks"][: len(order)] = (256 * roots @ _BASIS.T).round().clip(-127, 127)
    return record


def _square(grey: np.ndarray, side: int) -> np.ndarray:
    method = cv2.INTER_AREA if max(grey.shape) > side else cv2.INTER_LINEAR
    return cv2.resize(grey, (side, side), interpolation=method)


def _detail(grey: np.ndarray) -> np.ndarray:
    """Local contrast, evened out so that landmarks spread over dim and bright parts alike."""
    light = np.log(grey.astype(np.float32) + 8)
    light -= cv2.GaussianBlur(light, (0, 0), len(grey) / 20)
    strength = np.sqrt(cv2.GaussianBlur(light * light, (0, 0), len(grey) / 12))
    return (40 * light / (np.sqrt(strength * strength.mean()) + 0.01)).clip(-127, 127)
