"""Gather the crops of one physical sign, in any order, by their light, colours and surroundings.

A first, plain pass finds pieces of tracks. They show what varies within a track of this data set,
and a second pass discounts that. The constants were chosen on GTSRB's even-numbered classes.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from tsrflow.splits.grouping.neighbours import nearest, squared_distances

_NEIGHBOURS, _DIMENSIONS, _COLOUR_WEIGHT, _SAMPLE, _CHUNK = 10, 40, 4, 256, 2**14
_LONG_TRACK = 15
_CLOSE = 0.35  # a gathering counts only if two of its crops are this close

Pairs = tuple[np.ndarray, np.ndarray]


def gather_lookalikes(thumbnails: np.ndarray, class_ids: np.ndarray) -> np.ndarray:
    """A number for each of N crops, the same for those that seem to show one sign."""
    plain = _plain(thumbnails)
    pairs, _, _ = _neighbours(plain, class_ids)
    gaps = _gaps(plain, pairs)
    pieces = _merge(pairs, np.exp(-np.square(gaps / 0.3)), len(plain), least_bond=0.04)
    order = np.lexsort((np.random.default_rng(0).random(len(plain)), pieces))
    is_mate = np.diff(pieces[order]) == 0
    if not is_mate.any():
        return pieces

    learned = _discounted(plain, class_ids, (order[1:][is_mate], order[:-1][is_mate]))
    pairs, distances, ranks = _neighbours(learned, class_ids)
    usual, gaps = _usual_distances(learned), _gaps(plain, pairs)
    unusual = distances / np.sqrt(usual[pairs[0]] * usual[pairs[1]])
    weights = np.exp(-np.square(gaps / 0.7)) / (ranks + 2)
    numbers = _merge(pairs, weights * np.exp(-((unusual / 0.47) ** 6)), len(plain), 0.012)
    if np.median(np.bincount(numbers)[numbers]) > _LONG_TRACK:
        # Then a crop's neighbours are of its own track, even if it is an odd frame.
        return _merge(pairs, weights, len(plain), least_bond=0.015)
    is_close = (gaps < _CLOSE) & (numbers[pairs[0]] == numbers[pairs[1]])
    is_gathered = np.isin(numbers, numbers[pairs[0][is_close]])
    return np.where(is_gathered, numbers, len(plain) + np.arange(len(plain)))


def parted(numbers: np.ndarray, thumbnails: np.ndarray, is_test: np.ndarray) -> np.ndarray:
    """Give a gathering's test crops a number of their own, unless they mingle with the others.

    Gatherings lean to joining, which is harmless in a split but would be a false report of a leak.
    """
    numbers, unused = numbers.copy(), numbers.max() + 1
    for number in np.intersect1d(numbers[is_test], numbers[~is_test]):
        rows = np.flatnonzero(numbers == number)
        closest = rows[nearest(_plain(thumbnails[rows]), 1)[0][:, 0]]
        crossings = (is_test[rows] != is_test[closest]).sum()
        if 2 * crossings < np.bincount(is_test[rows]).min():
            numbers[rows[is_test[rows]]] += unused
    return numbers


def _plain(thumbnails: np.ndarray) -> np.ndarray:
    """Log pixels with stronger colours, scaled so that a distance is a root mean square."""
    logs = np.log(thumbnails.astype(np.float32) + 4) - 4
    grey = logs.mean(axis=3, keepdims=True)
    logs *= _COLOUR_WEIGHT
    logs -= (_COLOUR_WEIGHT - 1) * grey
    logs /= np.sqrt(logs[0].size)
    return logs.reshape(len(logs), -1)


def _gaps(plain: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Distances over the root of the contrast, as dim and flat crops all lie close together."""
    scale = np.maximum(plain.std(axis=1) * np.sqrt(plain.shape[1]), 0.1) ** 0.25
    chunks = zip(*(np.array_split(rows, len(rows) // _CHUNK + 1) for rows in pairs), strict=True)
    return np.concatenate(
        [np.linalg.norm(plain[a] - plain[b], axis=1) / (scale[a] * scale[b]) for a, b in chunks]
    )


def _neighbours(vectors: np.ndarray, class_ids: np.ndarray) -> tuple[Pairs, np.ndarray, np.ndarray]:
    """Each crop with its nearest in its class; their distances; and their ranks."""
    others = np.empty((len(vectors), _NEIGHBOURS), int)
    distances = np.empty(others.shape, np.float32)
    for class_id in np.unique(class_ids):
        rows = np.flatnonzero(class_ids == class_id)
        found, distances[rows] = nearest(vectors[rows], _NEIGHBOURS)
        others[rows] = rows[found]
    rows, ranks = np.nonzero(np.isfinite(distances))
    return (rows, others[rows, ranks]), distances[rows, ranks], ranks


def _discounted(plain: np.ndarray, class_ids: np.ndarray, mates: Pairs) -> np.ndarray:
    """The directions in which the signs of a class differ most, against what mates differ by."""
    changes = plain[mates[0]] - plain[mates[1]]
    variances, directions = np.linalg.eigh(changes.T @ changes)
    floor = variances.mean() * (0.05 + 100 / len(changes)) + 1e-9  # few mates teach little
    vectors = plain @ (directions / np.sqrt(variances + floor)).astype(np.float32)
    for class_id in np.unique(class_ids):
        vectors[class_ids == class_id] -= vectors[class_ids == class_id].mean(axis=0)
    return vectors @ np.linalg.eigh(vectors.T @ vectors)[1][:, -_DIMENSIONS:]


def _usual_distances(vectors: np.ndarray) -> np.ndarray:
    """How far from each crop the nearest quarter of all crops reaches."""
    sample = vectors[np.random.default_rng(0).permutation(len(vectors))[:_SAMPLE]]
    rank, chunks = len(sample) // 4, np.array_split(vectors, len(vectors) // _CHUNK + 1)
    squares = [np.partition(squared_distances(c, sample), rank)[:, rank].copy() for c in chunks]
    return np.sqrt(np.maximum(np.concatenate(squares), 1e-12))


def _merge(pairs: Pairs, weights: np.ndarray, count: int, least_bond: float) -> np.ndarray:
    """Merge sets that are each other's strongest bond: their ties, as a share of all their ties.

    Unlike a chain of nearest neighbours, this does not let one odd crop join two tracks.
    """
    ties = csr_array((weights, pairs), shape=(count, count))
    ties, numbers = ties + ties.T, np.arange(count)
    while True:
        totals, between = ties.sum(axis=1) + 0.2 * np.bincount(numbers), ties.tocoo()
        bonds = between.data / np.sqrt(totals[between.row] * totals[between.col])
        strong = np.flatnonzero((bonds >= least_bond) & (between.row < between.col))
        if not len(strong):
            return numbers
        strong = strong[np.argsort(-bonds[strong], kind="stable")]
        first, second, places = between.row[strong], between.col[strong], np.arange(len(strong))
        best = np.full(len(totals), len(strong))
        np.minimum.at(best, np.r_[first, second], np.r_[places, places])
        is_mutual, into = (best[first] == places) & (best[second] == places), np.arange(len(totals))
        into[second[is_mutual]] = first[is_mutual]
        into = np.unique(into, return_inverse=True)[1]
        merging = coo_array((np.ones(len(into)), (np.arange(len(into)), into))).tocsr()
        ties, numbers = merging.T @ ties @ merging, into[numbers]
