"""Find the likenesses that are close to given ones, in time N log N.

This is Charikar's method. The references are sorted by a random sample of their bits, and each
query is compared only with those beside the place where it would be sorted in. Close likenesses
agree in most bits, so they come to lie side by side in at least one of many such orders.
"""

import numpy as np

from tsrflow.datasets.ingest.likeness import BITS

_ORDERS = 64
_BITS_PER_ORDER = 32
# In each order, a query is compared with this many references on either side.
_REACH = 4


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the bits that differ between `likeness_words`, whose shapes must broadcast."""
    return np.bitwise_count(first ^ second).sum(axis=-1, dtype=np.int64)


def close_pairs(queries: np.ndarray, references: np.ndarray, max_distance: int) -> np.ndarray:
    """Find references within `max_distance` bits of each query. The nearer, the surer the find.

    Args:
        queries: The `likeness_words` to look up, (N, 4).
        references: Those to search, (M, 4).
        max_distance: The most bits in which a pair may differ.

    Returns:
        The row of the query and the row of the reference in each pair, (P, 2).
    """
    if not len(queries) or not len(references):
        return np.empty((0, 2), np.int64)
    query_bits = np.unpackbits(queries.view(np.uint8), axis=1)
    reference_bits = np.unpackbits(references.view(np.uint8), axis=1)
    rng = np.random.default_rng(0)
    found = np.empty(0, np.int64)  # each pair as one number, so that it is kept only once
    for _ in range(_ORDERS):
        sample = rng.permutation(BITS)[:_BITS_PER_ORDER]
        keys = _sort_keys(reference_bits, sample)
        order = keys.argsort(kind="stable")
        places = np.searchsorted(keys[order], _sort_keys(query_bits, sample))
        nearby = order.take(places[:, None] + np.arange(-_REACH, _REACH), mode="clip")
        is_close = distances(queries[:, None], references[nearby]) <= max_distance
        found = np.union1d(found, np.nonzero(is_close)[0] * len(references) + nearby[is_close])
    return np.column_stack(np.divmod(found, len(references)))


def _sort_keys(bits: np.ndarray, sample: np.ndarray) -> np.ndarray:
    return np.packbits(bits.take(sample, axis=1), axis=1).view(">u4").ravel().astype(np.uint32)
