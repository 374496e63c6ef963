"""Match detections to labelled signs and rank them by score. All detection metrics start here."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import iou, share_inside
from tsrflow.datasets.store import NO_REGIONS
from tsrflow.inference.recognition.system import Detections

# The GTSDB benchmark counts a match if the IoU is more than 0.6, and `rank` tests "at least".
GTSDB_IOU = float(np.nextafter(0.6, 1))
# COCO averages the precision over these 101 recalls.
COCO_RECALLS = np.linspace(0, 1, 101)


class Truth(NamedTuple):
    """The labelled signs of one scene.

    Attributes:
        boxes: The signs' boxes, (N, 4).
        class_ids: Their classes, (N,).
        ignored: Booleans (N,). Detecting an ignored sign is neither correct nor a mistake.
        regions: The scene's ignore regions, (K, 4). Nor is a detection on one of these a mistake.
    """

    boxes: np.ndarray
    class_ids: np.ndarray
    ignored: np.ndarray
    regions: np.ndarray = NO_REGIONS


class Match(NamedTuple):
    """What one detection counts as. `detection` and `sign` are indices within their scene."""

    detection: int
    sign: int | None  # None if it matches no sign
    is_ignored: bool  # on an ignored sign or in an ignore region, so neither right nor wrong


# For each scene: what was detected in it, and what it holds.
Scenes = Sequence[tuple[Detections, Truth]]


@dataclass(frozen=True)
class Ranking:
    """The D detections of S scenes, sorted from the highest score to the lowest.

    Several methods take `weights` (R, S). Each row says how many times each scene counts, so
    one call scores R bootstrap samples or permutations.

    Attributes:
        scores: The detections' scores, (D,).
        hits: Whether each detection is a true positive, (D,).
        scenes: The index of each detection's scene, (D,).
        signs: The number of signs in each scene, without the ignored ones, (S,).
    """

    scores: np.ndarray
    hits: np.ndarray
    scenes: np.ndarray
    signs: np.ndarray

    def curve(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the precision and the recall after each detection, both (R, D)."""
        counted = weights[:, self.scenes]
        true_positives = np.cumsum(counted * self.hits, axis=1)
        detections = np.cumsum(counted, axis=1)
        signs = (weights @ self.signs)[:, None]
        return true_positives / np.maximum(detections, 1), true_positives / np.maximum(signs, 1)

    def areas(self, weights: np.ndarray) -> np.ndarray:
        """Return the area under the precision-recall curve, (R,), without interpolation.

        It is NaN for a row of weights that leaves no sign.
        """
        precision, recall = self.curve(weights)
        # No threshold separates equal scores, so only the last of them is a point on the curve.
        points = np.flatnonzero(np.diff(self.scores, append=-np.inf))
        recall_gains = np.diff(recall[:, points], prepend=0)
        return self._sum_or_nan(weights, precision[:, points] * recall_gains)

    def coco_precisions(self, weights: np.ndarray) -> np.ndarray:
        """Return COCO's average precision, (R,), which is the mean of the `envelope`.

        It is NaN for a row of weights that leaves no sign.
        """
        precision, recall = self.curve(weights)
        recalls_passed = np.diff(np.searchsorted(COCO_RECALLS, recall, "right"), prepend=0)
        terms = _interpolated(precision) * recalls_passed / len(COCO_RECALLS)
        return self._sum_or_nan(weights, terms)

    def envelope(self) -> np.ndarray:
        """Return the best precision at or beyond each of `COCO_RECALLS`, (101,)."""
        precision, recall = self.curve(self._unit_weights())
        first_reaching = np.searchsorted(recall[0], COCO_RECALLS)
        # A recall that is never reached has a precision of 0.
        return np.append(_interpolated(precision), 0)[first_reaching]

    def area(self) -> float | None:
        """Return the area under the precision-recall curve, or None if there is no sign."""
        return self._unweighted(self.areas)

    def coco_precision(self) -> float | None:
        """Return COCO's average precision, or None if there is no sign."""
        return self._unweighted(self.coco_precisions)

    def _unit_weights(self) -> np.ndarray:
        return np.ones((1, len(self.signs)))

    def _unweighted(self, metric: Callable[[np.ndarray], np.ndarray]) -> float | None:
        if not self.signs.any():
            return None
        return float(metric(self._unit_weights())[0])

    def _sum_or_nan(self, weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
        has_signs = weights @ self.signs > 0
        return np.where(has_signs, terms.sum(axis=1), np.nan)


def _interpolated(precision: np.ndarray) -> np.ndarray:
    """Replace each precision (R, D) with the best one at that rank or after it."""
    return np.maximum.accumulate(precision[:, ::-1], axis=1)[:, ::-1]


def best_ious(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return each of N `boxes`' highest IoU with any of `others`, (N,), or 0 if there are none."""
    return iou(boxes, others).max(axis=1, initial=0)


def rank(
    scenes: Scenes, class_ids: Sequence[int], min_iou: float, limit: int | None = None
) -> Ranking:
    """Match the detections of some classes to the signs of those classes, and rank them.

    Args:
        scenes: The detections and the labelled signs of each scene.
        class_ids: The classes that take part. They count as one class, so a detection may match
            a sign of any of them.
        min_iou: The lowest IoU at which a detection matches a sign.
        limit: If given, only this many of each scene's best detections count.

    Returns:
        The ranked detections, without those that `match_scene` ignores.
    """
    chosen = set(class_ids)
    rows: list[tuple[float, bool, int]] = []
    sign_counts = np.zeros(len(scenes))
    for scene_index, (found, truth) in enumerate(scenes):
        counted = [c in chosen for c in truth.class_ids[~truth.ignored]]
        sign_counts[scene_index] = sum(counted)
        for match in match_scene(found, truth, chosen, min_iou, limit):
            if not match.is_ignored:
                rows.append((found.scores[match.detection], match.sign is not None, scene_index))
    return _sorted_ranking(np.array(rows, float).reshape(-1, 3), sign_counts)


def match_scene(
    found: Detections,
    truth: Truth,
    class_ids: Container[int],
    min_iou: float,
    limit: int | None = None,
) -> list[Match]:
    """Match one scene's detections of some classes to its signs of those classes, best first.

    A detection is ignored if it matches an ignored sign. It is also ignored if it matches no sign,
    and `min_iou` of its own area lies in an ignore region, like one on a crowd in COCO. The
    arguments are as for `rank`.
    """
    detections = [i for i, class_id in enumerate(found.class_ids) if class_id in class_ids]
    if not detections:
        return []
    detections = sorted(detections, key=lambda i: -found.scores[i])[:limit]
    signs = [i for i, class_id in enumerate(truth.class_ids) if class_id in class_ids]
    boxes = found.boxes[detections]
    columns = _match(iou(boxes, truth.boxes[signs]), truth.ignored[signs], min_iou)
    in_region = share_inside(boxes, truth.regions) >= min_iou
    matches = []
    for detection, column, is_in_region in zip(detections, columns, in_region, strict=True):
        sign = None if column is None else signs[column]
        is_ignored = is_in_region if sign is None else truth.ignored[sign]
        matches.append(Match(detection, sign, bool(is_ignored)))
    return matches


def _match(overlaps: np.ndarray, ignored: np.ndarray, min_iou: float) -> Iterator[int | None]:
    """Match greedily, as COCO does: yield the sign that each row of `overlaps` takes, or None.

    A detection prefers a sign that is not ignored, and then the highest IoU. Each sign is taken
    once, so a second detection of it is a false positive.
    """
    is_free = np.ones(len(ignored), bool)
    for row in overlaps:
        candidates = np.flatnonzero(is_free & (row >= min_iou)).tolist()
        sign = max(candidates, key=lambda j: (not ignored[j], row[j], j), default=None)
        if sign is not None:
            is_free[sign] = False
        yield sign


def merge_rankings(rankings: Sequence[Ranking], scene_count: int) -> Ranking:
    """Merge rankings of the same scenes, such as one per class, into a single ranking."""
    rows = [np.stack([part.scores, part.hits, part.scenes], axis=1) for part in rankings]
    sign_counts = sum((part.signs for part in rankings), np.zeros(scene_count))
    return _sorted_ranking(np.concatenate([np.empty((0, 3)), *rows]), sign_counts)


def _sorted_ranking(rows: np.ndarray, sign_counts: np.ndarray) -> Ranking:
    """Build a ranking from rows (D, 3) of a score, a hit flag and a scene's index."""
    best_first = np.argsort(-rows[:, 0], kind="stable")
    scores, hits, scenes = rows[best_first].T
    return Ranking(scores, hits.astype(bool), scenes.astype(int), sign_counts)
