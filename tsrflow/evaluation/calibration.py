"""Make a system's scores mean what they say. Fit this on validation data."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from tsrflow.inference.recognition.system import Calibration, logit

# Pulls towards leaving scores alone, which decides where validation holds few mistakes.
_PRIOR = np.array([2.0, 0.5])


def fit_calibration(scores: np.ndarray, hits: np.ndarray) -> Calibration:
    """Platt scaling from detections' scores to the chance that box and class are right."""
    x = logit(scores)

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        z, pull = line[0] * x + line[1], line - (1, 0)
        errors = expit(z) - hits
        value = (np.logaddexp(0, z) - hits * z).sum() + _PRIOR @ pull**2 / 2
        return value, np.array([errors @ x, errors.sum()]) + _PRIOR * pull

    bounds = (0.1, None), (None, None)  # a rising line keeps the ranking
    return Calibration(*minimize(loss, (1, 0), jac=True, bounds=bounds).x.round(4).tolist())


def calibration_error(scores: np.ndarray, hits: np.ndarray) -> float:
    """The mean gap between score and share right, over ten bins weighted by their size."""
    bins = np.minimum(10 * scores, 9).astype(int)
    return float(np.abs(np.bincount(bins, scores - hits)).sum() / max(len(scores), 1))
