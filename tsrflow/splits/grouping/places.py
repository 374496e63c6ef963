"""Find the copies of a picture, and other views of its place, by the landmarks that they share.

Comparing all pairs of images would take too long. So each landmark votes for the images that hold
the most similar landmarks, and an image is compared only with the few that get the most votes.
The constants were chosen on GTSDB's and GTSRB's training images.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array

from tsrflow.core.process.progress import progress
from tsrflow.datasets.ingest.sketches import MIRRORED
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.neighbours import nearest
from tsrflow.splits.grouping.views import View, compare, view_of

# Only an image's strongest landmarks vote.
_VOTERS_PER_IMAGE = 40
_VOTES_PER_LANDMARK = 3
# An image is compared with this many others, if their weighted votes reach the minimum.
_CANDIDATES_PER_IMAGE = 5
_MIN_VOTES = 1.5
# The correlation from which two images are copies. It is higher for crops, because a crop is
# mostly its sign's face, which all crops of its class share.
_COPY_CORRELATION = {"scenes": 0.5, "crops": 0.7}
# Two tracks of crops hold so many pairs that one may agree by chance. Joining them takes one
# agreeing pair per this many crops of the smaller track, up to a maximum.
_CROPS_PER_AGREEING_PAIR = 4
_MAX_AGREEING_PAIRS = 6
# Two scenes that are no copies may show one place if they reach both of these.
_NEARBY_CORRELATION = 0.2
_NEARBY_LANDMARKS = 8


def join_copies(
    joiner: Joiner, sketches: np.ndarray, boxes: Sequence[np.ndarray], kind: str, limit: float
) -> np.ndarray:
    """Join the images that are altered copies of each other.

    Args:
        joiner: The sets so far. Images that are already in one set are not compared.
        sketches: One record of `SKETCH` per image.
        boxes: Each image's boxes, (N, 4), as fractions of its size.
        kind: "scenes" or "crops".
        limit: The size beyond which no set may grow.

    Returns:
        The pairs of rows, (P, 2), of scenes that are no copies but may show one place. They are
        weaker evidence, and are not joined here.
    """
    candidates = _candidate_pairs(_votes(sketches, boxes))
    nearby = []
    agreeing_pairs: Counter[frozenset[int]] = Counter()
    with progress("Comparing images", len(candidates)) as advance:
        for pair in candidates:
            advance(1)
            roots = frozenset(joiner.root(row) for row in pair)
            if len(roots) == 1:
                continue
            first, second = (view_of(sketches[row], boxes[row]) for row in pair)
            similarity = compare(first, second)
            if similarity.correlation >= _COPY_CORRELATION[kind]:
                agreeing_pairs[roots] += 1
                smaller_size = min(joiner.size(root) for root in roots)
                needed = min(_MAX_AGREEING_PAIRS, smaller_size / _CROPS_PER_AGREEING_PAIR)
                if kind == "scenes" or agreeing_pairs[roots] >= needed:
                    joiner.join(pair[None], "copy", limit)
            elif (
                kind == "scenes"
                and similarity.correlation >= _NEARBY_CORRELATION
                and similarity.landmarks >= _NEARBY_LANDMARKS
            ):
                nearby.append(pair)
    return np.array(nearby, int).reshape(-1, 2)


def are_copies(first: View, second: View, kind: str) -> bool:
    """Say whether two scenes, or two crops, are altered copies of each other."""
    return compare(first, second).correlation >= _COPY_CORRELATION[kind]


def _votes(sketches: np.ndarray, boxes: Sequence[np.ndarray]) -> coo_array:
    """Return the weighted votes between each two of N images, as a symmetric (N, N) matrix."""
    descriptors, images = _voting_landmarks(sketches, boxes)
    similar, distances = nearest(descriptors, _VOTES_PER_LANDMARK + 1, rounds=2)
    # As in Lowe's ratio test, a vote weighs more if it is much nearer than the one extra neighbour.
    distances = np.minimum(distances, 1e4) + 1
    weights = 1 - 0.75 * np.square(distances[:, :-1] / distances[:, -1:])
    voters = np.repeat(images, _VOTES_PER_LANDMARK)
    voted_for = images[similar[:, :-1]].ravel()
    weights = weights.ravel() * (voters != voted_for)  # no image votes for itself
    shape = len(sketches), len(sketches)
    votes = coo_array((weights, (voters, voted_for)), shape=shape).tocsr()
    return (votes + votes.T).tocoo()


def _voting_landmarks(
    sketches: np.ndarray, boxes: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the descriptors of the landmarks that vote, (L, D), and their images' rows, (L,)."""
    descriptors = np.empty((len(sketches) * _VOTERS_PER_IMAGE, len(MIRRORED)), np.int8)
    images = np.empty(len(descriptors), np.int32)
    # A mirror flips the sign of this term. Making it positive gives a landmark and its mirror
    # image one descriptor.
    flipping_term = MIRRORED.argmin()
    end = 0
    for row, sketch in enumerate(sketches):
        voters = view_of(sketch, boxes[row]).descriptors[:_VOTERS_PER_IMAGE]
        is_mirrored = voters[:, [flipping_term]] < 0
        start = end
        end += len(voters)
        descriptors[start:end] = np.where(is_mirrored, voters * MIRRORED, voters)
        images[start:end] = row
    return descriptors[:end], images[:end]


def _candidate_pairs(votes: coo_array) -> np.ndarray:
    """Return the pairs of rows, (P, 2), that are worth comparing, those with most votes first."""
    entries = np.flatnonzero(votes.data >= _MIN_VOTES)
    entries = entries[np.lexsort((-votes.data[entries], votes.row[entries]))]
    rows = votes.row[entries]
    rank_within_row = np.arange(len(entries)) - np.searchsorted(rows, rows)
    best = entries[rank_within_row < _CANDIDATES_PER_IMAGE]
    best = best[np.argsort(-votes.data[best], kind="stable")]
    pairs = np.sort(np.column_stack([votes.row[best], votes.col[best]]), axis=1)
    # A pair may have been chosen by both of its images.
    _, first_occurrences = np.unique(pairs, axis=0, return_index=True)
    return pairs[np.sort(first_occurrences)]
