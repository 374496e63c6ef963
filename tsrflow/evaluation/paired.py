"""A paired permutation test of whether two models differ on the same data."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import permutation_test

from tsrflow.evaluation.intervals import WeightedMetric

# The level of the two-sided test, and so 1 minus the coverage of the interval.
SIGNIFICANCE = 0.05
_PERMUTATIONS = 9999
# Differences are rounded to this many decimals, so that floating-point noise cannot break a tie.
_DECIMALS = 12


@dataclass(frozen=True)
class PairedTest:
    """How the score of a model B differs from that of a model A.

    Attributes:
        difference: B's score minus A's.
        interval: The difference, give or take the most that chance explains in 95 % of cases. It
            excludes 0 exactly if `p_value` is at most `SIGNIFICANCE`.
        p_value: The two-sided p-value.
        p_better: The one-sided p-value for B being better.
        p_worse: The one-sided p-value for B being worse.
        smallest_p: What `p_better` would be if every group had come out in B's favour.
    """

    difference: float
    interval: tuple[float, float]
    p_value: float
    p_better: float
    p_worse: float
    smallest_p: float


def paired_test(metric: WeightedMetric, groups: np.ndarray) -> PairedTest:
    """Test two models' results on the same N items against each other.

    Under the null hypothesis, the two models' results on any group could as well be swapped.

    Args:
        metric: Takes weights (R, 2 * N) and returns R scores from 0 to 1. The columns are A's
            result on the first item, B's result on it, A's on the second item, and so on.
        groups: The group of each item, (N,). The items of a group are swapped together.
    """
    group_names, group_of_item = np.unique(groups, return_inverse=True)

    def lead_of_b(is_kept: np.ndarray, is_swapped: np.ndarray, axis: int = -1) -> np.ndarray:
        kept = np.atleast_2d(is_kept)[:, group_of_item]
        swapped = np.atleast_2d(is_swapped)[:, group_of_item]
        weights_of_a = np.stack([kept, swapped], axis=2).reshape(len(kept), -1)
        lead = metric(1 - weights_of_a) - metric(weights_of_a)
        return lead.round(_DECIMALS).reshape(is_kept.shape[:-1])

    # SciPy swaps pairs of observations. Ours are the flags 1 and 0 of each group, so a
    # permutation arrives as the groups that stay and the groups that change places.
    flags = np.ones(len(group_names)), np.zeros(len(group_names))
    difference = float(lead_of_b(*flags))
    if len(group_names) < 2:  # SciPy refuses a single pair, which has just these two orders
        by_chance = np.array([difference, -difference])
    else:
        by_chance = permutation_test(
            flags,
            lead_of_b,
            permutation_type="samples",
            vectorized=True,
            n_resamples=_PERMUTATIONS,
            batch=100,
            random_state=0,
        ).null_distribution
    if len(by_chance) == _PERMUTATIONS:
        # These are a random sample of all orders. The observed one counts too, so no p-value is 0.
        by_chance = np.append(by_chance, difference)

    # A bootstrap interval would be too narrow where the models differ on only a few groups.
    margin = float(np.quantile(np.abs(by_chance), 1 - SIGNIFICANCE, method="inverted_cdf"))
    return PairedTest(
        difference=difference,
        interval=(max(difference - margin, -1.0), min(difference + margin, 1.0)),
        p_value=float(np.mean(np.abs(by_chance) >= abs(difference))),
        p_better=float(np.mean(by_chance >= difference)),
        p_worse=float(np.mean(by_chance <= difference)),
        smallest_p=float(np.mean(by_chance == by_chance.max())),
    )
