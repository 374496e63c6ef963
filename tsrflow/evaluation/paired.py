"""Whether one model beats another by more than the draw of validation groups could make it."""

from collections.abc import Callable

import numpy as np
from scipy.stats import permutation_test

Score = Callable[[np.ndarray], np.ndarray]  # for each row of weights over the results
_SWAPS = 9999


def p_values(score: Score, groups: np.ndarray) -> tuple[float, float]:
    """The p-values for "the first is better" and for "the first is worse".

    `score` weighs N results of the first model and then the same N of the second. Under the null
    hypothesis, the two models' results on a group could as well be swapped.
    """
    names, units = np.unique(groups, return_inverse=True)
    if len(names) < 2:
        return 1.0, 1.0

    def lead(is_first: np.ndarray, is_second: np.ndarray, axis: int) -> np.ndarray:
        ours, theirs = (np.atleast_2d(flags)[:, units] for flags in (is_first, is_second))
        difference = score(np.hstack([ours, theirs])) - score(np.hstack([theirs, ours]))
        return difference.round(12).reshape(is_first.shape[:-1])

    test = permutation_test(
        (np.ones(len(names)), np.zeros(len(names))),
        lead,
        permutation_type="samples",
        vectorized=True,
        n_resamples=_SWAPS,
        batch=100,
        alternative="greater",
        random_state=0,
    )
    return float(test.pvalue), float(np.mean(test.null_distribution <= test.statistic))
