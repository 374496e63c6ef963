"""Links between numbered images, where the numbers follow the order in which they were taken."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from tsrflow.splits.tracks import consecutive_distances, find_boundaries

_USUAL_STEPS = 5  # a wider gap in the numbers is a break
_MIN_EXCESS, _MIN_SIGMAS, _MIN_RUN = 0.1, 3, 40
_MAX_SHARE_OF_CLASS = 0.25


def in_order(names: pl.DataFrame) -> pl.DataFrame:
    """One `row` for each number of each `series`, and whether it `follows` the one before."""
    numbered = names.with_row_index("row").drop_nulls("series")
    ordered = numbered.unique(["series", "number"], keep="first").sort("series", "number")
    step = pl.col("number").diff().over("series")
    ordered = ordered.with_columns(step=step)
    follows = pl.col("step") <= _USUAL_STEPS * pl.col("step").median().over("series")
    return ordered.select("row", pl.col("series").rle_id(), follows=follows.fill_null(False))


def frames(order: pl.DataFrame, thumbnails: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Pairs of rows that the track detector takes for consecutive frames."""
    rows, follows = order["row"].to_numpy(), order["follows"].to_numpy()[1:]
    boundaries = find_boundaries(consecutive_distances(thumbnails[rows]), sizes[rows])
    is_ordered = ~shuffled(thumbnails[rows], order["series"].to_numpy())
    return np.c_[rows[:-1], rows[1:]][follows & ~boundaries & is_ordered[1:]]


def shuffled(thumbnails: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """For each image, whether the neighbours in its run are no more alike than chance has them.

    The track detector's few joins are then all wrong, and would chain the true tracks together.
    """
    found, rng = np.zeros(len(runs), bool), np.random.default_rng(0)
    for rows in np.split(np.arange(len(runs)), np.flatnonzero(runs[1:] != runs[:-1]) + 1):
        if len(rows) >= _MIN_RUN:
            given, mixed = (
                consecutive_distances(thumbnails[r]) for r in (rows, rng.permutation(rows))
            )
            error = np.sqrt((given.var() + mixed.var()) / len(given))
            found[rows] = mixed.mean() - given.mean() < _MIN_SIGMAS * error
    return found


def neighbours(order: pl.DataFrame, classes: Sequence[frozenset[int]]) -> np.ndarray:
    """Pairs of rows that follow each other and show one class, if that is more than chance.

    In a set that is sorted by class it says nothing, so a run with much of a class does not count.
    """
    rows, follows = order["row"].to_numpy(), order["follows"].to_numpy()[1:]
    pairs = np.c_[rows[:-1], rows[1:]]
    is_alike = share_a_class(pairs, classes) & (np.diff(order["series"]) == 0)
    is_shared = follows & is_alike
    tries = max(follows.sum(), 1)
    chance = np.random.default_rng(0).integers(0, len(classes), (10_000, 2))
    expected = share_a_class(chance, classes).mean()
    sigma = np.sqrt(expected * (1 - expected) / tries)
    if is_shared.sum() / tries - expected < max(_MIN_EXCESS, _MIN_SIGMAS * sigma):
        return pairs[:0]

    runs = np.cumsum(np.r_[0, ~is_alike])  # also across gaps in the numbers
    totals = Counter(class_id for row in rows for class_id in classes[row])
    within = Counter((run, c) for run, row in zip(runs, rows, strict=True) for c in classes[row])
    is_telling = [
        any(
            within[run, c] <= max(2, _MAX_SHARE_OF_CLASS * totals[c]) < totals[c]
            for c in classes[a] & classes[b]
        )
        for run, (a, b) in zip(runs[1:][is_shared], pairs[is_shared], strict=True)
    ]
    return pairs[is_shared][np.array(is_telling, bool)]


def share_a_class(pairs: np.ndarray, classes: Sequence[frozenset[int]]) -> np.ndarray:
    return np.array([not classes[a].isdisjoint(classes[b]) for a, b in pairs.tolist()], bool)
