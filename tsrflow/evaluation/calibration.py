"""Make scores mean what they say. Call these on validation data."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, log_softmax

from tsrflow.inference.system import Calibration, logit

_TEMPERATURES = 0.5, 4.0  # a validation set with no mistake would drive it to zero
# Pulls towards leaving scores alone, which decides where validation holds few mistakes.
_PRIOR = np.array([2.0, 0.5])


def fit_temperature(logits: list[np.ndarray], columns: list[np.ndarray]) -> float:
    """The divisor of logits with the least cross-entropy. The lists go by head."""

    def loss(temperature: float) -> float:
        return -sum(
            log_softmax(values / temperature, axis=1)[np.arange(len(right)), right][
                right >= 0
            ].sum()
            for values, right in zip(logits, columns, strict=True)
        )

    return round(float(minimize_scalar(loss, bounds=_TEMPERATURES, method="bounded").x), 3)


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
