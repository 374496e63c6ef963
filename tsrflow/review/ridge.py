"""Kernel ridge regression, fitted once per fold on the other folds.

It has a closed form, and the folds share almost all of the work. So ten folds of 50,000 signs take
seconds, with no iterations and no settings to tune per data set.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve

FOLDS = 10
_PENALTY = 0.1
_JITTER = 1e-3  # keeps the system solvable where landmarks repeat
_CHUNK_ROWS = 4096


def unit_rows(*parts: np.ndarray) -> np.ndarray:
    """Join (N, ...) feature arrays side by side, and scale each row to length 1."""
    joined = np.hstack(parts, dtype=np.float32)
    joined /= np.maximum(np.sqrt(np.einsum("ij,ij->i", joined, joined)), 1e-9)[:, None]
    return joined


class FoldedRidge:
    """One regression per fold, none of which has seen a target of its own fold.

    Args:
        features: (N, D) rows of length 1.
        targets: (N, T).
        folds: (N,) from 0 to `FOLDS` - 1.
        sharpness: How quickly the Gaussian kernel falls off.
        landmarks: The rank of the Nyström approximation.
    """

    def __init__(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        folds: np.ndarray,
        sharpness: float = 1,
        landmarks: int = 800,
    ) -> None:
        self._sharpness = sharpness
        chosen = np.random.default_rng(0).permutation(len(features))[:landmarks]
        self._landmarks = features[chosen]
        grams = np.zeros((FOLDS, len(chosen), len(chosen)))
        moments = np.zeros((FOLDS, len(chosen), targets.shape[1]))
        for fold, rows in _chunks(folds):
            kernel = self._kernel(features[rows])
            grams[fold] += kernel.T @ kernel
            moments[fold] += kernel.T @ targets[rows]
        penalty = _PENALTY * (self._kernel(self._landmarks) + _JITTER * np.eye(len(chosen)))
        all_grams = grams.sum(axis=0) + penalty
        all_moments = moments.sum(axis=0)
        self._weights = np.array(
            [
                solve(all_grams - gram, all_moments - moment, assume_a="pos")
                for gram, moment in zip(grams, moments, strict=True)
            ]
        )

    def predict(self, features: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Return the (N, T) predictions for (N, D) rows, each by the regression of its fold."""
        predictions = np.zeros((len(features), self._weights.shape[2]), np.float32)
        for fold, rows in _chunks(folds):
            predictions[rows] = self._kernel(features[rows]) @ self._weights[fold]
        return predictions

    def _kernel(self, features: np.ndarray) -> np.ndarray:
        return np.exp(self._sharpness * (features @ self._landmarks.T - 1)).astype(np.float64)


def _chunks(folds: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each fold with its row numbers, a few thousand at a time."""
    for fold in np.unique(folds).tolist():
        rows = np.flatnonzero(folds == fold)
        for start in range(0, len(rows), _CHUNK_ROWS):
            yield fold, rows[start : start + _CHUNK_ROWS]
