"""AdaBoost whose weak learners are tables over one feature's codes. Two detectors share it.

A table is free (a value for each code, for census codes), or a stump (one value below a
threshold and another from it on, for binned Haar responses). Values are real, not just votes.
"""

from typing import NamedTuple

import numpy as np

from tsrflow.training.kernels import kernel, prange

_MAX_LOG_WEIGHT = 4.0  # over the mean, so that a few wrong labels cannot take over


class Ensemble(NamedTuple):
    features: np.ndarray  # (T,)
    tables: np.ndarray  # (T, bins)

    def running_sums(self, codes: np.ndarray) -> np.ndarray:
        """For codes (F, N): each example's score after each learner, (T, N)."""
        return np.take_along_axis(self.tables, codes[self.features], axis=1).cumsum(axis=0)


def boost(
    positives: np.ndarray, negatives: np.ndarray, rounds: int, bins: int, stumps: bool
) -> Ensemble:
    """Fit to codes (F, P) and (F, N) below `bins`. A feature gets one free table at the most."""
    sides = np.ascontiguousarray(positives), np.ascontiguousarray(negatives)
    scores = [np.zeros(side.shape[1]) for side in sides]
    # What an empty bin counts as. Rare codes then get timid values.
    prior = (1 if stumps else 4) / min(side.shape[1] for side in sides)
    features: list[int] = []
    tables = []
    for _ in range(rounds):
        weights = _weights(-scores[0]), _weights(scores[1])
        yes, no = (_histograms(*pair, bins) for pair in zip(sides, weights, strict=True))
        if stumps:
            feature, yes, no = _best_stump(yes, no)
        else:
            overlaps = np.sqrt(yes * no).sum(axis=1)
            overlaps[features] = np.inf
            feature = int(overlaps.argmin())
            yes, no = yes[feature], no[feature]
        table = (0.5 * np.log((yes + prior) / (no + prior))).astype(np.float32)
        for side, score in zip(sides, scores, strict=True):
            score += table[side[feature]]
        features.append(feature)
        tables.append(table)
    return Ensemble(np.array(features), np.array(tables))


def _weights(errors: np.ndarray) -> np.ndarray:
    """Each side's weights sum to 1, however many examples it has."""
    weights = np.exp(errors - errors.max())
    weights = np.minimum(weights, weights.mean() * np.exp(_MAX_LOG_WEIGHT))
    return (weights / weights.sum()).astype(np.float32)


def _best_stump(yes: np.ndarray, no: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The best feature, and for each of its bins the weights on that side of the threshold."""
    below = yes.cumsum(axis=1)[:, :-1].clip(0, 1), no.cumsum(axis=1)[:, :-1].clip(0, 1)
    overlaps = np.sqrt(below[0] * below[1]) + np.sqrt((1 - below[0]) * (1 - below[1]))
    feature, last = np.unravel_index(overlaps.argmin(), overlaps.shape)
    is_below = np.arange(yes.shape[1]) <= last
    yes, no = (np.where(is_below, side[feature, last], 1 - side[feature, last]) for side in below)
    return int(feature), yes, no


@kernel(parallel=True)
def _histograms(codes: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    totals = np.zeros((len(codes), bins), np.float32)
    for feature in prange(len(codes)):
        own, total = codes[feature], totals[feature]
        for i in range(len(own)):
            total[own[i]] += weights[i]
    return totals
