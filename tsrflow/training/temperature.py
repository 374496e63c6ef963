"""Temperature scaling, which makes a classifier's probabilities match its accuracy."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

# Without a lower bound, a validation set with no mistake would drive the temperature to zero.
_BOUNDS = (0.5, 4.0)


def fit_temperature(logits: list[np.ndarray], columns: list[np.ndarray]) -> float:
    """Find the divisor of the logits that gives the least cross-entropy on validation data.

    Args:
        logits: For each head of the classifier, its logits with the shape (N, outputs).
        columns: For each head, the correct output of each example, with the shape (N,). The head
            ignores the examples where this is -1.
    """

    def cross_entropy(temperature: float) -> float:
        total = 0.0
        for head_logits, correct in zip(logits, columns, strict=True):
            log_probabilities = log_softmax(head_logits / temperature, axis=1)
            of_correct = log_probabilities[np.arange(len(correct)), correct]
            total += of_correct[correct >= 0].sum()
        return -total

    best = minimize_scalar(cross_entropy, bounds=_BOUNDS, method="bounded")
    return round(float(best.x), 3)
