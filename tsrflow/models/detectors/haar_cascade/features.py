"""Upright Haar features as OpenCV stores them: up to three weighted rectangles each."""

import numpy as np

from tsrflow.models.detection.windows import Window

MIN_SPREAD = 10  # OpenCV rejects a window whose pixels vary no more than this
# A grid of equal cells, and the parts of it that count against the whole: x, y, width, height.
_KINDS = (
    ((2, 1), [(1, 0, 1, 1)]),
    ((1, 2), [(0, 1, 1, 1)]),
    ((3, 1), [(1, 0, 1, 1)]),
    ((1, 3), [(0, 1, 1, 1)]),
    ((3, 3), [(1, 1, 1, 1)]),
    ((2, 2), [(0, 0, 1, 1), (1, 1, 1, 1)]),
)


def random_features(window: Window, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, 3, 5): each rectangle's x, y, width, height and weight. Unused ones are zeros."""
    features, size = np.zeros((count, 3, 5), np.int32), np.array(window[:2])
    for feature, kind in zip(features, rng.integers(len(_KINDS), size=count), strict=True):
        grid, parts = _KINDS[kind]
        cell = (1 + (size // grid) * rng.random(2) ** 1.7).astype(int)  # small ones more often
        corner = rng.integers(size - cell * grid + 1)
        feature[0] = *corner, *(cell * grid), -1
        for rectangle, part in zip(feature[1:], parts, strict=False):
            rectangle[:] = (
                *(corner + cell * part[:2]),
                *(cell * part[2:]),
                np.prod(grid) // len(parts),
            )
    return features


def responses(features: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """(features, N) for grey patches (N, H, W), over each patch's contrast as in OpenCV."""
    templates = np.zeros((len(features), *patches.shape[1:]), np.float32)
    for template, feature in zip(templates, features, strict=True):
        for x, y, width, height, weight in feature:
            template[y : y + height, x : x + width] += weight
    inner = patches[:, 1:-1, 1:-1].astype(np.float32)
    norms = inner[0].size * np.maximum(inner.std(axis=(1, 2)), 1e-3)
    return templates.reshape(len(features), -1) @ (patches.reshape(len(patches), -1).T / norms)
