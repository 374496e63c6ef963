"""Cluster the crops of one physical sign, in any order, by their light, colours and surroundings.

A first pass, with a plain distance between pixels, finds pieces of tracks. Those pieces show what
varies within a track of this data set, and a second pass uses a distance that discounts it. Each
pass clusters the graph that links every crop to its nearest neighbours of the same class.

The constants were chosen on GTSRB's even-numbered classes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from tsrflow.splits.grouping.neighbours import nearest, squared_distances

# The edges per crop in the graph.
_NEIGHBOURS = 10
# A difference in colour counts this many times as much as one in brightness.
_COLOUR_WEIGHT = 4
# The learned distance keeps this many directions.
_DIMENSIONS = 40
# A crop's typical distance to others is estimated on a sample of this size.
_SAMPLE = 256
# This many distances are computed at a time, which bounds the memory.
_CHUNK = 2**14
# If the median crop is in a larger cluster than this, the data set consists of long tracks.
_LONG_TRACK = 15
# Otherwise, a cluster counts only if two of its crops are within this plain distance.
_CLOSE = 0.35


@dataclass(frozen=True)
class _Edges:
    """The edges from each crop to its nearest neighbours. Every array is (E,)."""

    crops: np.ndarray
    neighbours: np.ndarray
    distances: np.ndarray
    ranks: np.ndarray  # 0 for a crop's nearest neighbour


def cluster_lookalikes(thumbnails: np.ndarray, class_ids: np.ndarray) -> np.ndarray:
    """Cluster the crops that seem to show one physical sign.

    Args:
        thumbnails: The crops' thumbnails, (N, 8, 8, 3).
        class_ids: Their classes, (N,). A cluster never spans two classes.

    Returns:
        The number of each crop's cluster, (N,). The numbers need not be consecutive.
    """
    count = len(thumbnails)
    plain = _plain_vectors(thumbnails)
    edges = _nearest_in_class(plain, class_ids)
    weights = np.exp(-np.square(_plain_distances(plain, edges) / 0.3))
    pieces = _cluster(edges, weights, count, min_affinity=0.04)

    # Sorted by piece and shuffled within each, adjacent crops are random pairs from one track.
    order = np.lexsort((np.random.default_rng(0).random(count), pieces))
    is_same_piece = np.diff(pieces[order]) == 0
    if not is_same_piece.any():
        return pieces
    changes_within_tracks = plain[order[1:][is_same_piece]] - plain[order[:-1][is_same_piece]]
    learned = _learned_vectors(plain, class_ids, changes_within_tracks)

    edges = _nearest_in_class(learned, class_ids)
    plain_distances = _plain_distances(plain, edges)
    weights = np.exp(-np.square(plain_distances / 0.7)) / (edges.ranks + 2)
    # An edge that is not much shorter than its crops' typical distances is mere chance.
    typical = _typical_distances(learned)
    relative = edges.distances / np.sqrt(typical[edges.crops] * typical[edges.neighbours])
    strict_weights = weights * np.exp(-((relative / 0.47) ** 6))
    clusters = _cluster(edges, strict_weights, count, min_affinity=0.012)

    if np.median(np.bincount(clusters)[clusters]) > _LONG_TRACK:
        # In long tracks even an odd frame's neighbours are of its own track, so every edge counts.
        return _cluster(edges, weights, count, min_affinity=0.015)

    is_within_cluster = clusters[edges.crops] == clusters[edges.neighbours]
    has_close_neighbour = edges.crops[(plain_distances < _CLOSE) & is_within_cluster]
    is_confirmed = np.isin(clusters, clusters[has_close_neighbour])
    singletons = count + np.arange(count)
    return np.where(is_confirmed, clusters, singletons)


def separate_test_crops(
    clusters: np.ndarray, thumbnails: np.ndarray, is_test: np.ndarray
) -> np.ndarray:
    """Give a cluster's test crops a cluster of their own, unless they mingle with its other crops.

    The clustering errs towards joining. That is harmless within a split, but across the
    publisher's splits it would be a false report of a leak.

    Args:
        clusters: The result of `cluster_lookalikes`, (N,).
        thumbnails: The crops' thumbnails, (N, 8, 8, 3).
        is_test: Whether each crop is in the publisher's test split, (N,).

    Returns:
        The new number of each crop's cluster, (N,).
    """
    clusters = clusters.copy()
    first_unused = clusters.max() + 1
    for cluster in np.intersect1d(clusters[is_test], clusters[~is_test]):
        rows = np.flatnonzero(clusters == cluster)
        neighbours, _ = nearest(_plain_vectors(thumbnails[rows]), 1)
        crossings = (is_test[rows] != is_test[rows[neighbours[:, 0]]]).sum()
        smaller_part = np.bincount(is_test[rows]).min()
        if 2 * crossings < smaller_part:
            clusters[rows[is_test[rows]]] += first_unused
    return clusters


def _plain_vectors(thumbnails: np.ndarray) -> np.ndarray:
    """Return log pixels with stronger colours, scaled so that a distance is a root mean square."""
    logs = np.log(thumbnails.astype(np.float32) + 4) - 4
    grey = logs.mean(axis=3, keepdims=True)
    # In place, this is grey + _COLOUR_WEIGHT * (logs - grey).
    logs *= _COLOUR_WEIGHT
    logs -= (_COLOUR_WEIGHT - 1) * grey
    logs /= np.sqrt(logs[0].size)
    return logs.reshape(len(logs), -1)


def _plain_distances(plain: np.ndarray, edges: _Edges) -> np.ndarray:
    """Return each edge's length over the root of the contrast, since flat crops all lie close."""
    contrast = np.maximum(plain.std(axis=1) * np.sqrt(plain.shape[1]), 0.1)
    scale = contrast**0.25
    chunk_count = len(edges.crops) // _CHUNK + 1
    chunks = zip(
        np.array_split(edges.crops, chunk_count),
        np.array_split(edges.neighbours, chunk_count),
        strict=True,
    )
    return np.concatenate(
        [np.linalg.norm(plain[a] - plain[b], axis=1) / (scale[a] * scale[b]) for a, b in chunks]
    )


def _nearest_in_class(vectors: np.ndarray, class_ids: np.ndarray) -> _Edges:
    neighbours = np.empty((len(vectors), _NEIGHBOURS), int)
    distances = np.empty(neighbours.shape, np.float32)
    for class_id in np.unique(class_ids):
        rows = np.flatnonzero(class_ids == class_id)
        found, distances[rows] = nearest(vectors[rows], _NEIGHBOURS)
        neighbours[rows] = rows[found]
    crops, ranks = np.nonzero(np.isfinite(distances))  # a small class has too few neighbours
    return _Edges(crops, neighbours[crops, ranks], distances[crops, ranks], ranks)


def _learned_vectors(plain: np.ndarray, class_ids: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Project the crops on the directions that best tell the signs of one class apart.

    As in linear discriminant analysis, the `changes` within tracks (M, D) are whitened, and then
    the principal directions of what remains within each class are kept.
    """
    variances, directions = np.linalg.eigh(changes.T @ changes)
    # Few pairs estimate the variances badly, so they are regularised more.
    ridge = variances.mean() * (0.05 + 100 / len(changes)) + 1e-9
    vectors = plain @ (directions / np.sqrt(variances + ridge)).astype(np.float32)
    for class_id in np.unique(class_ids):
        in_class = class_ids == class_id
        vectors[in_class] -= vectors[in_class].mean(axis=0)
    _, principal = np.linalg.eigh(vectors.T @ vectors)  # in order of rising variance
    return vectors @ principal[:, -_DIMENSIONS:]


def _typical_distances(vectors: np.ndarray) -> np.ndarray:
    """Return the lower quartile of each crop's distances to all crops, (N,)."""
    sample = vectors[np.random.default_rng(0).permutation(len(vectors))[:_SAMPLE]]
    quartile = len(sample) // 4
    squares = []
    for chunk in np.array_split(vectors, len(vectors) // _CHUNK + 1):
        partitioned = np.partition(squared_distances(chunk, sample), quartile)
        squares.append(partitioned[:, quartile].copy())  # a view would keep the whole chunk alive
    return np.sqrt(np.maximum(np.concatenate(squares), 1e-12))


def _cluster(edges: _Edges, weights: np.ndarray, count: int, min_affinity: float) -> np.ndarray:
    """Cluster a graph of `count` crops bottom-up, and return each crop's cluster, (count,).

    The affinity of two clusters is the weight of the edges between them, relative to the weight of
    all their edges. Each round merges the clusters that are each other's strongest affinity. Unlike
    a chain of nearest neighbours, this does not let one odd crop join two tracks.
    """
    graph = csr_array((weights, (edges.crops, edges.neighbours)), shape=(count, count))
    graph = graph + graph.T
    clusters = np.arange(count)
    while True:
        # The constant per crop keeps crops with only weak edges from having a high affinity.
        totals = graph.sum(axis=1) + 0.2 * np.bincount(clusters)
        entries = graph.tocoo()
        affinities = entries.data / np.sqrt(totals[entries.row] * totals[entries.col])
        strong = np.flatnonzero((affinities >= min_affinity) & (entries.row < entries.col))
        if not len(strong):
            return clusters
        strong = strong[np.argsort(-affinities[strong], kind="stable")]
        merged = _merge_mutual_best(entries.row[strong], entries.col[strong], len(totals))
        old = np.arange(len(merged))
        membership = coo_array((np.ones(len(merged)), (old, merged))).tocsr()
        graph = membership.T @ graph @ membership
        clusters = merged[clusters]


def _merge_mutual_best(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Given pairs of clusters, strongest first, return each cluster's new number, (count,)."""
    ranks = np.arange(len(first))
    best_rank = np.full(count, len(first))
    np.minimum.at(best_rank, first, ranks)
    np.minimum.at(best_rank, second, ranks)
    is_mutual = (best_rank[first] == ranks) & (best_rank[second] == ranks)
    targets = np.arange(count)
    targets[second[is_mutual]] = first[is_mutual]
    _, consecutive = np.unique(targets, return_inverse=True)
    return consecutive
