"""Nearest neighbours in time N log N: exact within cells, over several divisions into cells."""

from collections.abc import Iterator

import numpy as np

_CELL, _BRANCHES, _CHUNK = 1024, 64, 2**15


def nearest(vectors: np.ndarray, count: int, rounds: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """For N vectors, the rows of their nearest others and the distances, nearest first: (N, count).

    Where there are too few others, the distance is infinite.
    """
    rows = np.repeat(np.arange(len(vectors), dtype=np.int32)[:, None], count, axis=1)
    squares = np.full(rows.shape, np.inf, np.float32)
    rng = np.random.default_rng(0)
    for _ in range(1 if len(vectors) <= _CELL else rounds):
        for cell in _cells(vectors, np.arange(len(vectors)), rng):
            rows[cell], squares[cell] = _improve(vectors, cell, rows[cell], squares[cell])
    return rows, np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = first.astype(np.float32), second.astype(np.float32)
    squares = first @ (-2 * second.T)
    squares += np.einsum("ij,ij->i", second, second)
    squares += np.einsum("ij,ij->i", first, first)[:, None]
    return squares


def _cells(vectors: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    if len(rows) <= _CELL:
        yield from [rows] * (len(rows) > 1)
        return
    branches = min(_BRANCHES, 3 * len(rows) // _CELL)
    sample = vectors[np.sort(rng.choice(rows, 32 * branches, replace=False))].astype(np.float32)
    centres = rng.choice(sample, branches, replace=False)
    for _ in range(2):
        members = squared_distances(sample, centres).argmin(axis=1) == np.c_[:branches]
        centres = members @ sample / np.maximum(members.sum(axis=1, keepdims=True), 1)
    chunks = np.array_split(rows, len(rows) // _CHUNK + 1)
    branch = np.concatenate([squared_distances(vectors[c], centres).argmin(axis=1) for c in chunks])
    if np.bincount(branch).max() > 0.95 * len(rows):  # as among equal vectors
        branch = rng.integers(0, 2, len(rows))
    for number in np.unique(branch):
        yield from _cells(vectors, rows[branch == number], rng)


def _improve(
    vectors: np.ndarray, cell: np.ndarray, rows: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    within, own = squared_distances(vectors[cell], vectors[cell]), np.arange(len(cell))
    within[own, own] = np.inf
    new_rows, new_squares = np.empty_like(rows), np.empty_like(squares)
    for rank in range(rows.shape[1]):  # several times as fast as argpartition
        best = within.argmin(axis=1)
        new_rows[:, rank], new_squares[:, rank] = cell[best], within[own, best]
        within[own, best] = np.inf
    new_squares[(new_rows[:, :, None] == rows[:, None]).any(axis=2)] = np.inf
    rows, squares = np.hstack([rows, new_rows]), np.hstack([squares, new_squares])
    order = squares.argsort(axis=1, kind="stable")[:, : new_rows.shape[1]]
    return np.take_along_axis(rows, order, 1), np.take_along_axis(squares, order, 1)
