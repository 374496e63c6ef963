"""Calibrate a system's scores, so that a score of 0.8 is correct about 80 % of the time."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from tsrflow.inference.recognition.system import Calibration, logit

# The slope and offset that leave scores unchanged.
_IDENTITY = (1, 0)
# How strongly the slope and the offset are pulled towards the identity. This decides the fit
# when the validation split holds few mistakes.
_PRIOR_STRENGTH = np.array([2.0, 0.5])
# A positive slope keeps the order of the detections.
_MIN_SLOPE = 0.1
_BINS = 10


def fit_calibration(scores: np.ndarray, hits: np.ndarray) -> Calibration:
    """Fit Platt scaling from a detection's score to the probability that it is correct.

    Args:
        scores: The scores of the detections on validation scenes, (N,).
        hits: Whether each one has the correct box and class, (N,).
    """
    logits = logit(scores)

    def loss_and_gradient(line: np.ndarray) -> tuple[float, np.ndarray]:
        slope, offset = line
        calibrated = slope * logits + offset
        deviation = line - _IDENTITY
        cross_entropy = (np.logaddexp(0, calibrated) - hits * calibrated).sum()
        errors = expit(calibrated) - hits
        gradient = np.array([errors @ logits, errors.sum()]) + _PRIOR_STRENGTH * deviation
        return cross_entropy + _PRIOR_STRENGTH @ deviation**2 / 2, gradient

    bounds = (_MIN_SLOPE, None), (None, None)
    fitted = minimize(loss_and_gradient, _IDENTITY, jac=True, bounds=bounds)
    return Calibration(*fitted.x.round(4).tolist())


def calibration_error(scores: np.ndarray, hits: np.ndarray) -> float:
    """Return the expected calibration error of `scores` (N,), given which are correct (N,).

    That is the gap between the mean score and the share of correct predictions, averaged over
    ten bins that are weighted by their sizes.
    """
    bins = np.minimum(_BINS * scores, _BINS - 1).astype(int)
    gaps = np.abs(np.bincount(bins, scores - hits))
    return float(gaps.sum() / max(len(scores), 1))
