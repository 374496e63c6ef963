"""Link numbered images, where the numbers follow the order in which the images were taken."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from tsrflow.splits.tracks import consecutive_distances, find_boundaries

# A gap in the numbers of more than this many median steps is a break in the series.
_MAX_GAP_IN_STEPS = 5
# The order of the files counts as evidence only if it beats chance by this many standard errors.
_MIN_SIGMAS = 3
# The share of neighbouring files that have a class in common must also exceed chance by this much.
_MIN_EXCESS = 0.1
# A run with fewer images than this is too short to test for being shuffled.
_MIN_RUN = 40
# A stretch of files that holds more than this share of a class comes from sorting them by class.
_MAX_SHARE_OF_CLASS = 0.25
# Wrong and missing labels interrupt such a stretch. So it may hold files without the class, up to
# this share of those that a random order would put there.
_MAX_STRAY_SHARE = 0.35
# How many random pairs estimate the probability that two images have a class in common.
_RANDOM_PAIRS = 10_000


def in_order(names: pl.DataFrame) -> pl.DataFrame:
    """Sort the numbered images by series and number. Of several with one number, keep the first.

    Args:
        names: The result of `read_names`.

    Returns:
        A table with each image's `row` in the data set, its `series` as an integer, and whether it
        `follows` the previous image with no break in the numbers.
    """
    numbered = names.with_row_index("row").drop_nulls("series")
    ordered = numbered.unique(["series", "number"], keep="first").sort("series", "number")
    ordered = ordered.with_columns(step=pl.col("number").diff().over("series"))
    follows = pl.col("step") <= _MAX_GAP_IN_STEPS * pl.col("step").median().over("series")
    return ordered.select("row", pl.col("series").rle_id(), follows=follows.fill_null(False))


def frames(order: pl.DataFrame, thumbnails: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Find the pairs of rows, (P, 2), that the track detector takes for consecutive frames.

    Args:
        order: The result of `in_order`.
        thumbnails: The thumbnails of all N images, (N, 8, 8, 3).
        sizes: Their `view_sizes`, (N, 2).
    """
    rows = order["row"].to_numpy()
    follows = order["follows"].to_numpy()[1:]
    boundaries = find_boundaries(consecutive_distances(thumbnails[rows]), sizes[rows])
    is_shuffled = shuffled(thumbnails[rows], order["series"].to_numpy())[1:]
    return _consecutive_pairs(rows)[follows & ~boundaries & ~is_shuffled]


def shuffled(thumbnails: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Find the runs in which consecutive images are no more similar than random ones.

    In such a run, the few joins that the track detector makes are all wrong, and they would chain
    the true tracks together.

    Args:
        thumbnails: The images in their given order, (N, 8, 8, 3).
        runs: The number of each image's run, such as its folder, (N,). A run is contiguous.

    Returns:
        For each image, whether its run is shuffled, (N,).
    """
    is_shuffled = np.zeros(len(runs), bool)
    rng = np.random.default_rng(0)
    run_starts = np.flatnonzero(runs[1:] != runs[:-1]) + 1
    for rows in np.split(np.arange(len(runs)), run_starts):
        if len(rows) >= _MIN_RUN:
            given = consecutive_distances(thumbnails[rows])
            random = consecutive_distances(thumbnails[rng.permutation(rows)])
            standard_error = np.sqrt((given.var() + random.var()) / len(given))
            is_shuffled[rows] = random.mean() - given.mean() < _MIN_SIGMAS * standard_error
    return is_shuffled


def neighbours(order: pl.DataFrame, classes: Sequence[frozenset[int]]) -> np.ndarray:
    """Find the pairs of rows, (P, 2), that have consecutive numbers and a class in common.

    There are none unless such pairs are clearly more common than chance would make them.

    Args:
        order: The result of `in_order`.
        classes: The class ids in each image of the data set.
    """
    rows = order["row"].to_numpy()
    follows = order["follows"].to_numpy()[1:]
    pairs = _consecutive_pairs(rows)
    is_candidate = follows & share_a_class(pairs, classes)
    if not _beats_chance(hits=is_candidate.sum(), tries=max(follows.sum(), 1), classes=classes):
        return pairs[:0]

    positions_by_class = defaultdict(list)
    for position, row in enumerate(rows):
        for class_id in classes[row]:
            positions_by_class[class_id].append(position)
    series = order["series"].to_numpy()
    is_evidence = np.zeros(len(pairs), bool)
    for positions in map(np.array, positions_by_class.values()):
        # Where the files are sorted by class, their order tells nothing.
        unsorted = positions[~_sorted_by_class(positions, series)]
        is_evidence[unsorted[:-1][np.diff(unsorted) == 1]] = True
    return pairs[is_candidate & is_evidence]


def _sorted_by_class(positions: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Find the images of one class that lie in a stretch which holds much of it, and little else.

    Args:
        positions: Where the class's images are among all N ordered images, (M,), rising.
        series: The series of each ordered image, (N,).

    Returns:
        For each position, whether it is in such a stretch, (M,).
    """
    count = min(len(positions), int(max(2, _MAX_SHARE_OF_CLASS * len(positions))) + 1)
    # Each stretch reaches from a first to a last image of the class, and holds `count` of them.
    firsts = positions[: len(positions) - count + 1]
    lasts = positions[count - 1 :]
    lengths = lasts - firsts + 1
    strays_by_chance = lengths * (1 - len(positions) / len(series))
    is_dense = lengths - count <= _MAX_STRAY_SHARE * strays_by_chance
    is_sorted = np.zeros(len(positions), bool)
    for start in np.flatnonzero(is_dense & (series[firsts] == series[lasts])):
        is_sorted[start : start + count] = True
    return is_sorted


def share_a_class(pairs: np.ndarray, classes: Sequence[frozenset[int]]) -> np.ndarray:
    """Return, for the pairs of rows (P, 2), whether the two images have a class in common, (P,)."""
    return np.array([not classes[a].isdisjoint(classes[b]) for a, b in pairs.tolist()], bool)


def _beats_chance(hits: int, tries: int, classes: Sequence[frozenset[int]]) -> bool:
    """Whether `hits` of `tries` pairs sharing a class is clearly more than random pairs give."""
    random_pairs = np.random.default_rng(0).integers(0, len(classes), (_RANDOM_PAIRS, 2))
    expected = share_a_class(random_pairs, classes).mean()
    standard_error = np.sqrt(expected * (1 - expected) / tries)
    return hits / tries - expected >= max(_MIN_EXCESS, _MIN_SIGMAS * standard_error)


def _consecutive_pairs(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows[:-1], rows[1:]])
