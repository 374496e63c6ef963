"""Upright Haar features as OpenCV stores them: up to three weighted rectangles each."""

import numpy as np

from tsrflow.models.detection.windows import Window

# OpenCV rejects a window whose pixels have no more than this standard deviation.
MIN_CONTRAST = 10
# Each kind of feature is a grid of equal cells (columns, rows), and the parts of that grid which
# are compared with the whole (x, y, width, height).
_KINDS = (
    ((2, 1), [(1, 0, 1, 1)]),  # a vertical edge
    ((1, 2), [(0, 1, 1, 1)]),  # a horizontal edge
    ((3, 1), [(1, 0, 1, 1)]),  # a vertical line
    ((1, 3), [(0, 1, 1, 1)]),  # a horizontal line
    ((3, 3), [(1, 1, 1, 1)]),  # a centre and its surround
    ((2, 2), [(0, 0, 1, 1), (1, 1, 1, 1)]),  # a diagonal
)


def random_features(window: Window, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` random features that fit in the window, as int32 (count, 3, 5).

    Each of a feature's three rows is a rectangle's x, y, width, height and weight. An unused row
    is all zeros.
    """
    features = np.zeros((count, 3, 5), np.int32)
    size = np.array(window.size)
    for feature, kind in zip(features, rng.integers(len(_KINDS), size=count), strict=True):
        grid, parts = _KINDS[kind]
        cell = (1 + (size // grid) * rng.random(2) ** 1.7).astype(int)  # more often small
        corner = rng.integers(size - cell * grid + 1)
        feature[0] = *corner, *(cell * grid), -1
        # With this weight, the response to a flat patch is zero.
        weight = np.prod(grid) // len(parts)
        for row, part in enumerate(parts, 1):
            feature[row] = *(corner + cell * part[:2]), *(cell * part[2:]), weight
    return features


def responses(features: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return the response (F, N) of F features to grey patches (N, H, W).

    As in OpenCV, each is divided by the area and the standard deviation of the patch's interior.
    """
    # With each feature painted as an image, all responses are one matrix product.
    templates = np.zeros((len(features), *patches.shape[1:]), np.float32)
    for template, feature in zip(templates, features, strict=True):
        for x, y, width, height, weight in feature:
            template[y : y + height, x : x + width] += weight
    inner = patches[:, 1:-1, 1:-1].astype(np.float32)
    norms = inner[0].size * np.maximum(inner.std(axis=(1, 2)), 1e-3)
    return templates.reshape(len(features), -1) @ (patches.reshape(len(patches), -1).T / norms)
