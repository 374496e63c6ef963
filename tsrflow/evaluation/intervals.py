"""95 % intervals by the bootstrap, over the units that are independent: tracks or scenes."""

from collections.abc import Callable

import numpy as np

RESAMPLES = 1000


def interval(score: Callable[[np.ndarray], float | None], units: int) -> list[float] | None:
    """`score(weights)` is the score if each unit were there `weights[unit]` times."""
    rng = np.random.default_rng(0)
    draws = (np.bincount(rng.integers(0, units, units), minlength=units) for _ in range(RESAMPLES))
    scores = [value for value in map(score, draws) if value is not None]
    return np.percentile(scores, [2.5, 97.5]).tolist() if scores else None


def mean_interval(values: np.ndarray, groups: np.ndarray) -> list[float] | None:
    """The interval of `values.mean()`, where values of one group come and go together."""
    _, units, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.bincount(units, values)
    return interval(lambda weights: (weights * sums).sum() / (weights * sizes).sum(), len(sizes))
