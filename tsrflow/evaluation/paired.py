"""A paired permutation test of whether one model beats another on the same data."""

import numpy as np
from scipy.stats import permutation_test

from tsrflow.evaluation.intervals import WeightedMetric

Score = WeightedMetric
_PERMUTATIONS = 9999


def p_values(score: Score, groups: np.ndarray) -> tuple[float, float]:
    """Test two models' results on the same N items against each other.

    Under the null hypothesis, the two models' results on any group could as well be swapped.

    Args:
        score: Takes weights (R, 2 * N) over the first model's N results followed by the second
            model's, and returns R scores. Higher is better.
        groups: The group of each item, (N,). The items of a group are swapped together.

    Returns:
        The p-values for "the first is better" and for "the first is worse".
    """
    group_names, group_of_item = np.unique(groups, return_inverse=True)
    if len(group_names) < 2:
        return 1.0, 1.0

    def lead_of_first(is_kept: np.ndarray, is_swapped: np.ndarray, axis: int) -> np.ndarray:
        kept = np.atleast_2d(is_kept)[:, group_of_item]
        swapped = np.atleast_2d(is_swapped)[:, group_of_item]
        difference = score(np.hstack([kept, swapped])) - score(np.hstack([swapped, kept]))
        # Rounded, so that floating-point noise cannot break a tie.
        return difference.round(12).reshape(is_kept.shape[:-1])

    # SciPy swaps pairs of observations. Ours are the flags 1 and 0 of each group, so a
    # permutation arrives as the groups that stay and the groups that change places.
    flags = np.ones(len(group_names)), np.zeros(len(group_names))
    test = permutation_test(
        flags,
        lead_of_first,
        permutation_type="samples",
        vectorized=True,
        n_resamples=_PERMUTATIONS,
        batch=100,
        alternative="greater",
        random_state=0,
    )
    return float(test.pvalue), float(np.mean(test.null_distribution <= test.statistic))
