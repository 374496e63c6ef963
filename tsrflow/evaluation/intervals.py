"""95 % confidence intervals by the bootstrap, over independent units such as tracks or scenes."""

from collections.abc import Callable

import numpy as np

# Takes weights (R, N), whose rows say how often each of N items counts, and returns R scores.
WeightedMetric = Callable[[np.ndarray], np.ndarray]

RESAMPLES = 1000
# Resamples are scored in batches, which bounds the memory that a large split needs.
_RESAMPLES_PER_BATCH = 100


def interval(metric: WeightedMetric, units: int) -> list[float] | None:
    """Return a metric's 95 % percentile bootstrap interval. The resamples are always the same.

    Args:
        metric: Takes weights (R, units) and returns R scores, with NaN where there is none.
        units: The number of independent units.

    Returns:
        The lower and the upper end, or None if no resample has a score.
    """
    rng = np.random.default_rng(0)
    scores = np.empty(0)
    for _ in range(RESAMPLES // _RESAMPLES_PER_BATCH):
        draws = (rng.integers(0, units, units) for _ in range(_RESAMPLES_PER_BATCH))
        weights = np.array([np.bincount(draw, minlength=units) for draw in draws], float)
        scores = np.append(scores, metric(weights))
    if np.isnan(scores).all():
        return None
    return np.nanpercentile(scores, [2.5, 97.5]).tolist()


def mean_interval(values: np.ndarray, groups: np.ndarray) -> list[float] | None:
    """Return the interval of the mean of `values` (N,), resampling whole `groups` (N,)."""
    _, group_of_value, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.bincount(group_of_value, values)
    return interval(lambda weights: weights @ sums / (weights @ sizes), len(sizes))
