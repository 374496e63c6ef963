"""Approximate nearest neighbours in time N log N.

The vectors are divided into small cells by hierarchical k-means, and the search within a cell is
exact. A neighbour beyond a cell's border is missed, so the search is repeated with other cells.
"""

from collections.abc import Iterator

import numpy as np

_MAX_CELL_SIZE = 1024
# One step of the hierarchy divides the vectors into at most this many parts.
_MAX_BRANCHES = 64
_SAMPLES_PER_BRANCH = 32
_K_MEANS_STEPS = 2
# This many vectors are compared with the centres at a time, which bounds the memory.
_CHUNK = 2**15


def nearest(vectors: np.ndarray, count: int, rounds: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Find the nearest other vectors of each vector, nearest first. The result is deterministic.

    Args:
        vectors: The vectors, (N, D).
        count: How many neighbours to find for each.
        rounds: How many divisions into cells to search.

    Returns:
        The neighbours' rows and their Euclidean distances, each (N, count). Where there are too
        few other vectors, the distance is infinite.
    """
    rows = np.repeat(np.arange(len(vectors), dtype=np.int32)[:, None], count, axis=1)
    squares = np.full(rows.shape, np.inf, np.float32)
    rng = np.random.default_rng(0)
    if len(vectors) <= _MAX_CELL_SIZE:
        rounds = 1  # one cell holds them all, so the first round is exact
    for _ in range(rounds):
        for cell in _cells(vectors, np.arange(len(vectors)), rng):
            rows[cell], squares[cell] = _search_cell(vectors, cell, rows[cell], squares[cell])
    np.maximum(squares, 0, out=squares)  # rounding can make a square slightly negative
    return rows, np.sqrt(squares, out=squares)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the squared Euclidean distances, (N, M) float32, between (N, D) and (M, D)."""
    first = first.astype(np.float32)
    second = second.astype(np.float32)
    squares = first @ (-2 * second.T)
    squares += np.einsum("ij,ij->i", second, second)
    squares += np.einsum("ij,ij->i", first, first)[:, None]
    return squares


def _cells(vectors: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Divide the rows into cells of nearby vectors, and yield those with at least two rows."""
    if len(rows) <= _MAX_CELL_SIZE:
        if len(rows) > 1:
            yield rows
        return
    centres = _k_means(vectors, rows, rng)
    chunks = np.array_split(rows, len(rows) // _CHUNK + 1)
    branches = np.concatenate(
        [squared_distances(vectors[chunk], centres).argmin(axis=1) for chunk in chunks]
    )
    if np.bincount(branches).max() > 0.95 * len(rows):
        # Equal vectors cannot be told apart, so they are halved at random to end the recursion.
        branches = rng.integers(0, 2, len(rows))
    for branch in np.unique(branches):
        yield from _cells(vectors, rows[branches == branch], rng)


def _k_means(vectors: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return rough centres, (branches, D), that are fitted on a sample of the rows."""
    count = min(_MAX_BRANCHES, 3 * len(rows) // _MAX_CELL_SIZE)
    sampled_rows = np.sort(rng.choice(rows, _SAMPLES_PER_BRANCH * count, replace=False))
    sample = vectors[sampled_rows].astype(np.float32)
    centres = rng.choice(sample, count, replace=False)
    for _ in range(_K_MEANS_STEPS):
        closest = squared_distances(sample, centres).argmin(axis=1)
        is_member = closest == np.arange(count)[:, None]  # (centres, sample)
        centres = is_member @ sample / np.maximum(is_member.sum(axis=1, keepdims=True), 1)
    return centres


def _search_cell(
    vectors: np.ndarray, cell: np.ndarray, known_rows: np.ndarray, known_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge the nearest neighbours within a cell into those that are known, (len(cell), count)."""
    count = known_rows.shape[1]
    members = np.arange(len(cell))
    within = squared_distances(vectors[cell], vectors[cell])
    within[members, members] = np.inf  # no vector is its own neighbour

    new_rows = np.empty_like(known_rows)
    new_squares = np.empty_like(known_squares)
    for rank in range(count):  # for so few, repeated argmin is several times as fast as a partition
        best = within.argmin(axis=1)
        new_rows[:, rank] = cell[best]
        new_squares[:, rank] = within[members, best]
        within[members, best] = np.inf
    is_known = (new_rows[:, :, None] == known_rows[:, None]).any(axis=2)
    new_squares[is_known] = np.inf

    rows = np.hstack([known_rows, new_rows])
    squares = np.hstack([known_squares, new_squares])
    order = squares.argsort(axis=1, kind="stable")[:, :count]
    return np.take_along_axis(rows, order, 1), np.take_along_axis(squares, order, 1)
