"""Find the copies of a picture, and other views of its place, by the landmarks that they share.

Each landmark votes for the images of its nearest likes. Only an image's best few candidates are
laid over it and compared. The constants were chosen on GTSDB's and GTSRB's training images.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.sparse import coo_array

from tsrflow.core.process.progress import progress
from tsrflow.datasets.ingest.sketches import MIRRORED, PATTERN
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.neighbours import nearest, squared_distances

_VOTERS, _LIKES, _CANDIDATES, _MIN_VOTES = 40, 3, 5, 1.5
_MATCHES, _MIN_MATCHES, _STILL = 40, 5, 0.75
_CELLS, _FLAT = 8, 30
# The agreement of a copy. A crop is mostly its sign's face, which all of its class share.
_COPY = {"scenes": 0.5, "crops": 0.7}
_CROPS_A_LINK, _MAX_SUPPORT = 4, 6
_NEARBY, _NEARBY_LANDMARKS = 0.2, 8


class View(NamedTuple):
    """An image without its signs, whose faces are alike wherever they stand."""

    pattern: np.ndarray
    is_ground: np.ndarray
    places: np.ndarray  # in pixels of the pattern
    looks: np.ndarray


def join_copies(
    joiner: Joiner, sketches: np.ndarray, boxes: Sequence[np.ndarray], kind: str, limit: float
) -> np.ndarray:
    """Returns the pairs of scenes, (N, 2), that are no copies but may show one place."""
    candidates, nearby = candidate_pairs(sketches, boxes), []
    support: Counter[frozenset[int]] = Counter()
    with progress("Comparing images", len(candidates)) as advance:
        for pair in candidates:
            advance(1)
            if len(sets := frozenset(map(joiner.root, pair))) == 1:
                continue
            agreement, landmarks = compare(*(view_of(sketches[r], boxes[r]) for r in pair))
            if agreement >= _COPY[kind]:
                # Two tracks of crops hold so many pairs that one may agree by chance.
                support[sets] += 1
                needed = min(_MAX_SUPPORT, min(map(joiner.size, sets)) / _CROPS_A_LINK)
                if kind == "scenes" or support[sets] >= needed:
                    joiner.join(pair[None], "copy", limit)
            elif kind == "scenes" and agreement >= _NEARBY and landmarks >= _NEARBY_LANDMARKS:
                nearby.append(pair)
    return np.array(nearby, int).reshape(-1, 2)


def view_of(sketch: np.ndarray, boxes: np.ndarray) -> View:
    """`boxes` (N, 4) are in shares of the image's sides."""
    is_ground = np.ones((PATTERN, PATTERN), np.float32)
    for x1, y1, x2, y2 in (boxes * PATTERN).round().astype(int):
        is_ground[y1:y2, x1:x2] = 0
    places = sketch["places"][: sketch["count"]] * np.float32(PATTERN / 256)
    kept = np.flatnonzero(is_ground[places[:, 1].astype(int), places[:, 0].astype(int)])
    return View(sketch["pattern"], is_ground, places[kept] - 0.5, sketch["looks"][kept])


def candidate_pairs(sketches: np.ndarray, boxes: Sequence[np.ndarray]) -> np.ndarray:
    """Rows of two images, (N, 2), that are worth comparing. The likeliest come first."""
    looks = np.empty((len(sketches) * _VOTERS, len(MIRRORED)), np.int8)
    owners, end = np.empty(len(looks), np.int32), 0
    for row, sketch in enumerate(sketches):
        voters = view_of(sketch, boxes[row]).looks[:_VOTERS]
        # Of a landmark and its mirror image, always the same one votes.
        is_mirrored = voters[:, [MIRRORED.argmin()]] < 0
        start, end = end, end + len(voters)
        looks[start:end], owners[start:end] = np.where(is_mirrored, voters * MIRRORED, voters), row
    likes, distances = nearest(looks[:end], _LIKES + 1, rounds=2)
    # A like that stands out from the last counts for more.
    distances = np.minimum(distances, 1e4) + 1
    weights = 1 - 0.75 * np.square(distances[:, :-1] / distances[:, -1:])
    voters, voted = np.repeat(owners[:end], _LIKES), owners[likes[:, :-1]].ravel()
    weights = weights.ravel() * (voters != voted)
    votes = coo_array((weights, (voters, voted)), shape=(len(sketches),) * 2).tocsr()
    votes = (votes + votes.T).tocoo()
    order = np.flatnonzero(votes.data >= _MIN_VOTES)
    order = order[np.lexsort((-votes.data[order], votes.row[order]))]
    rank = np.arange(len(order)) - np.searchsorted(votes.row[order], votes.row[order])
    best = order[rank < _CANDIDATES]
    best = best[np.argsort(-votes.data[best], kind="stable")]
    pairs = np.sort(np.c_[votes.row[best], votes.col[best]], axis=1)
    return pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]


def compare(first: View, second: View) -> tuple[float, int]:
    """How well the two agree when laid over each other, up to 1; and how many landmarks say so."""
    best = _agreement(first, second, np.eye(2, 3)), 0
    if min(len(first.places), len(second.places)) < _MIN_MATCHES:
        return best
    for looks in (first.looks, first.looks * MIRRORED):
        squares = squared_distances(looks, second.looks)
        theirs, ours = squares.argmin(axis=1), np.arange(len(looks))
        ours = ours[squares.argmin(axis=0)[theirs] == ours]
        ours = ours[squares[ours, theirs[ours]].argsort(kind="stable")][:_MATCHES]
        if len(ours) >= _MIN_MATCHES:
            best = max(best, _fit(first, second, first.places[ours], second.places[theirs[ours]]))
    return best


def _fit(first: View, second: View, ours: np.ndarray, theirs: np.ndarray) -> tuple[float, int]:
    motion, fits = cv2.estimateAffine2D(
        ours, theirs, method=cv2.USAC_PROSAC, ransacReprojThreshold=1.2, maxIters=60
    )
    if motion is None or fits.sum() < _MIN_MATCHES:
        return 0, 0
    most, least = np.linalg.svd(motion[:, :2], compute_uv=False)
    if most > min(4, 2.2 * least) or least < 1 / 4:
        return 0, 0
    # A bonnet or a time stamp stands still in all of a camera's pictures.
    moved = (fits.ravel() > 0) & (np.abs(ours - theirs).max(axis=1) > _STILL)
    return _agreement(first, second, motion), len(set(map(bytes, ours[moved])))


def _agreement(first: View, second: View, motion: np.ndarray) -> float:
    """The mean correlation over the cells that both show, and that either has some detail in."""
    moved = cv2.warpAffine(np.dstack([first.pattern, first.is_ground]), motion, (PATTERN,) * 2)
    a, b, both = moved[..., 0], second.pattern.astype(np.float32), moved[..., 1] * second.is_ground

    def cells(values: np.ndarray) -> np.ndarray:
        return cv2.resize(values, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)

    share = cells(both) + 1e-6
    mean_a, mean_b, aa, bb, ab = (cells(x * both) / share for x in (a, b, a * a, b * b, a * b))
    aa, bb, ab = aa - mean_a**2, bb - mean_b**2, ab - mean_a * mean_b
    counts = (share > 0.5) & (np.maximum(aa, bb) > _FLAT)
    correlations = ab[counts] / np.sqrt((aa[counts] + _FLAT / 3) * (bb[counts] + _FLAT / 3))
    return float(correlations.sum() / max(len(correlations), _CELLS))
