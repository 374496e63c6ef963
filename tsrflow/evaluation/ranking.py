"""Match detections to signs and rank them, which both validation and scoring build on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.inference.recognition.system import Detections

GTSDB_IOU = float(np.nextafter(0.6, 1))  # the benchmark asks for more than 0.6
COCO_RECALLS = np.linspace(0, 1, 101)


class Truth(NamedTuple):
    """One scene's signs. Finding an `ignored` one is neither right nor wrong."""

    boxes: np.ndarray
    class_ids: np.ndarray
    ignored: np.ndarray


Scenes = Sequence[tuple[Detections, Truth]]


@dataclass(frozen=True)
class Ranking:
    """Detections from the best score down, each a hit or not, and each scene's count of signs."""

    scores: np.ndarray
    hits: np.ndarray
    scenes: np.ndarray
    signs: np.ndarray

    def curve(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Precision and recall after each detection. Each row of `weights` repeats the scenes."""
        counted = weights[:, self.scenes]
        found, signs = np.cumsum(counted * self.hits, axis=1), (weights @ self.signs)[:, None]
        return found / np.maximum(np.cumsum(counted, axis=1), 1), found / np.maximum(signs, 1)

    def areas(self, weights: np.ndarray) -> np.ndarray:
        """The area under the precision-recall steps, with no interpolation. NaN with no sign."""
        ends = np.flatnonzero(np.diff(self.scores, append=-np.inf))  # not among equal scores
        precision, recall = (values[:, ends] for values in self.curve(weights))
        return self._if_signs(weights, precision * np.diff(recall, prepend=0))

    def coco_precisions(self, weights: np.ndarray) -> np.ndarray:
        """The mean of the `envelope`. NaN with no sign."""
        precision, recall = self.curve(weights)
        passed = np.diff(np.searchsorted(COCO_RECALLS, recall, "right"), prepend=0)
        return self._if_signs(weights, _best_from_here(precision) * passed / len(COCO_RECALLS))

    def envelope(self) -> np.ndarray:
        """The best precision at or past each of COCO's 101 recalls."""
        precision, recall = self.curve(np.ones((1, len(self.signs))))
        return np.append(_best_from_here(precision), 0)[np.searchsorted(recall[0], COCO_RECALLS)]

    def area(self) -> float | None:
        return self._once(self.areas)

    def coco_precision(self) -> float | None:
        return self._once(self.coco_precisions)

    def _once(self, score: Callable[[np.ndarray], np.ndarray]) -> float | None:
        return float(score(np.ones((1, len(self.signs))))[0]) if self.signs.any() else None

    def _if_signs(self, weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.where(weights @ self.signs > 0, terms.sum(axis=1), np.nan)


def _best_from_here(precision: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(precision[:, ::-1], axis=1)[:, ::-1]


def rank(
    scenes: Scenes, class_ids: Sequence[int], min_iou: float, limit: int | None = None
) -> Ranking:
    """Match the detections of some classes to the signs of any of those classes."""
    is_chosen = set(class_ids).__contains__
    rows: list[tuple[float, bool, int]] = []
    signs = np.zeros(len(scenes))
    for index, (found, truth) in enumerate(scenes):
        ours = [i for i, class_id in enumerate(found.class_ids) if is_chosen(class_id)]
        theirs = [i for i, class_id in enumerate(truth.class_ids) if is_chosen(class_id)]
        if not ours and not theirs:
            continue
        ours = sorted(ours, key=lambda i: -found.scores[i])[:limit]
        ignored = truth.ignored[theirs]
        signs[index] = (~ignored).sum()
        free = np.ones(len(theirs), bool)
        for i, overlaps in zip(ours, iou(found.boxes[ours], truth.boxes[theirs]), strict=True):
            open_signs = np.flatnonzero(free & (overlaps >= min_iou))
            sign = max(open_signs, key=lambda j: (not ignored[j], overlaps[j], j), default=None)
            if sign is not None:
                free[sign] = False  # so a second box on this sign is false
            if sign is None or not ignored[sign]:
                rows.append((found.scores[i], sign is not None, index))
    return ranked(np.array(rows, float).reshape(-1, 3), signs)


def ranked(rows: np.ndarray, signs: np.ndarray) -> Ranking:
    scores, hits, scenes = rows[np.argsort(-rows[:, 0], kind="stable")].T
    return Ranking(scores, hits.astype(bool), scenes.astype(int), signs)
