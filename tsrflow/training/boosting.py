"""Real AdaBoost (Schapire and Singer 1999), whose weak learners are look-up tables.

Each weak learner reads one feature's integer code and returns a real value. `mct_boost` uses free
tables, with a value for each census code. `haar_cascade` uses stumps over binned Haar responses,
with one value below a threshold and another from the threshold on.
"""

from typing import NamedTuple

import numpy as np

from tsrflow.training.kernels import kernel, prange

# No example may weigh more than e^4 times the mean, so that a few wrong labels cannot dominate.
_MAX_LOG_WEIGHT = 4.0


class Ensemble(NamedTuple):
    """T weak learners.

    Attributes:
        features: The feature that each learner reads, (T,).
        tables: Each learner's value for each code, (T, bins).
    """

    features: np.ndarray
    tables: np.ndarray

    def running_sums(self, codes: np.ndarray) -> np.ndarray:
        """Return each example's score after each learner, (T, N), for codes (F, N)."""
        return np.take_along_axis(self.tables, codes[self.features], axis=1).cumsum(axis=0)


def boost(
    positives: np.ndarray, negatives: np.ndarray, rounds: int, bins: int, stumps: bool
) -> Ensemble:
    """Fit an ensemble that scores positives above zero and negatives below.

    Args:
        positives: The codes of F features for P positive examples, (F, P).
        negatives: The codes for N negative examples, (F, N).
        rounds: The number of weak learners.
        bins: The number of distinct codes. Every code is below it.
        stumps: Whether the learners are stumps. Otherwise they are free tables, and no feature
            is chosen twice.
    """
    positives = np.ascontiguousarray(positives)
    negatives = np.ascontiguousarray(negatives)
    positive_scores = np.zeros(positives.shape[1])
    negative_scores = np.zeros(negatives.shape[1])
    # This weight is added to every bin, so that rare codes get values near zero.
    smoothing = (1 if stumps else 4) / min(positives.shape[1], negatives.shape[1])
    features: list[int] = []
    tables = []
    for _ in range(rounds):
        positive_mass = _histograms(positives, _example_weights(-positive_scores), bins)
        negative_mass = _histograms(negatives, _example_weights(negative_scores), bins)
        if stumps:
            feature, positive, negative = _best_stump(positive_mass, negative_mass)
        else:
            feature, positive, negative = _best_table(positive_mass, negative_mass, used=features)
        table = (0.5 * np.log((positive + smoothing) / (negative + smoothing))).astype(np.float32)
        positive_scores += table[positives[feature]]
        negative_scores += table[negatives[feature]]
        features.append(feature)
        tables.append(table)
    return Ensemble(np.array(features), np.array(tables))


def _example_weights(errors: np.ndarray) -> np.ndarray:
    """Return AdaBoost's weights. They sum to 1, so positives and negatives count equally."""
    weights = np.exp(errors - errors.max())
    weights = np.minimum(weights, weights.mean() * np.exp(_MAX_LOG_WEIGHT))
    return (weights / weights.sum()).astype(np.float32)


def _best_table(
    positive_mass: np.ndarray, negative_mass: np.ndarray, used: list[int]
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the unused feature whose two histograms (F, bins) overlap least, and both of them."""
    overlaps = np.sqrt(positive_mass * negative_mass).sum(axis=1)
    overlaps[used] = np.inf
    feature = int(overlaps.argmin())
    return feature, positive_mass[feature], negative_mass[feature]


def _best_stump(
    positive_mass: np.ndarray, negative_mass: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Find the feature and threshold that best separate two sets of histograms (F, bins).

    Returns:
        The feature, and for each of its bins the positive and the negative weight that lies on
        the same side of the threshold as that bin.
    """
    positive_below = positive_mass.cumsum(axis=1)[:, :-1].clip(0, 1)
    negative_below = negative_mass.cumsum(axis=1)[:, :-1].clip(0, 1)
    overlap_below = np.sqrt(positive_below * negative_below)
    overlap_above = np.sqrt((1 - positive_below) * (1 - negative_below))
    overlaps = overlap_below + overlap_above
    feature, last_bin_below = np.unravel_index(overlaps.argmin(), overlaps.shape)
    is_below = np.arange(positive_mass.shape[1]) <= last_bin_below
    positive = positive_below[feature, last_bin_below]
    negative = negative_below[feature, last_bin_below]
    return (
        int(feature),
        np.where(is_below, positive, 1 - positive),
        np.where(is_below, negative, 1 - negative),
    )


@kernel(parallel=True)
def _histograms(codes: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """Return the weight in each bin of each feature, (F, bins), for codes (F, N)."""
    totals = np.zeros((len(codes), bins), np.float32)
    for feature in prange(len(codes)):
        feature_codes = codes[feature]
        histogram = totals[feature]
        for i in range(len(feature_codes)):
            histogram[feature_codes[i]] += weights[i]
    return totals
