"""Learn from a data set's own labels how its boxes sit on its signs.

This is what lets the review go beyond the detector: it follows the set's convention for boxes, and
it reaches objects of which the detector finds only a part, such as traffic lights.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import centres, clipped, from_centres, sides
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.candidates import TOUCHING_IOU, Origin
from tsrflow.review.evidence import BoxEvidence, Evidence
from tsrflow.review.features import PatchCutter
from tsrflow.review.ridge import FoldedRidge

_SHARPNESS = 2
_LANDMARKS = 1000  # boxes vary more than the signs in them do
_REFINING_STEPS = 4
_SETTLED_OFFSET = 0.08  # a box is refined until it would move by less
_LOST_PROMISE = 0.7  # or until, after a move, its fit and touch add up to less than this
_MIN_SIDE = 2  # pixels
# Where the detector may not judge, a score stands in that speaks neither for a sign nor against it.
DETECTOR_SCORE = pl.col("detector_score").fill_null(0.4)


class Placement(NamedTuple):
    """The predictions for N boxes.

    Attributes:
        fit: (N,) from about 0 to 1: how closely the box fits a sign that the set would label.
        touch: (N,) from about 0 to 1: whether it touches such a sign at all.
        offsets: (N, 4) that would move it onto that sign, as in R-CNN: the shift of the centre as a
            share of the sides, and the log of the factors for the sides.
    """

    fit: np.ndarray
    touch: np.ndarray
    offsets: np.ndarray


class PlacementModel:
    """Predicts a box's `Placement` from its pixels, out of fold.

    Attributes:
        found: One row per box among the `Candidates` that is not made up: its `scene`, `origin`,
            `box`, `row`, `overlap`, `inside`, `fit`, `touch` and `detector_score`. The last is null
            in a scene that every detector was trained on.
    """

    def __init__(self, evidence: Evidence, boxes: BoxEvidence) -> None:
        self._describer = boxes.describer
        candidates = boxes.candidates
        folds = evidence.images["fold"].to_numpy()[boxes.scenes]
        touches = candidates.overlaps >= TOUCHING_IOU
        targets = np.column_stack([candidates.overlaps**2, touches])
        self._quality = FoldedRidge(boxes.features, targets, folds, _SHARPNESS, _LANDMARKS)
        starts = candidates.boxes[touches]
        goals = evidence.dataset.boxes.select(CORNERS).to_numpy()[candidates.rows[touches]]
        shifts = (centres(goals) - centres(starts)) / sides(starts)
        shifts[candidates.origins[touches] == Origin.MIRRORED, 0] *= -1
        offsets = np.hstack([shifts, np.log(sides(goals) / sides(starts))])
        self._offsets = FoldedRidge(
            boxes.features[touches], offsets, folds[touches], _SHARPNESS, _LANDMARKS
        )

        fit, touch = self._quality.predict(boxes.features, folds).T
        may_judge = evidence.images["detectors"].list.len().gather(boxes.scenes) > 0
        self.found = (
            pl.DataFrame(
                {"scene": boxes.scenes, "origin": candidates.origins, "box": candidates.boxes}
            )
            .with_columns(row=candidates.rows, overlap=candidates.overlaps)
            .with_columns(inside=candidates.insides, fit=fit, touch=touch)
            .with_columns(detector_score=pl.when(may_judge).then(candidates.scores))
            .filter(~pl.col("origin").is_in([Origin.DISPLACED, Origin.MIRRORED, Origin.RANDOM]))
        )

    def refine(
        self, cutter: PatchCutter, boxes: np.ndarray, bonuses: np.ndarray, fold: int
    ) -> tuple[np.ndarray, Placement]:
        """Move (N, 4) boxes of one scene onto their signs, a step at a time.

        Args:
            cutter: The scene.
            boxes: Where to start.
            bonuses: (N,) by how much a step must fit better than its start to replace it.
            fold: The scene's fold.

        Returns:
            For each box, the step (N, 4) that fits best, which may be the box itself, and its
            placement.
        """
        best_boxes = boxes.astype(float)
        count = len(boxes)
        best_merits = np.full(count, -np.inf)
        best = Placement(np.zeros(count), np.zeros(count), np.zeros((count, 4)))
        moving = np.arange(count)  # the rows of the boxes that have not settled
        for step in range(_REFINING_STEPS + 1):
            features = self._describer.describe(cutter, boxes)
            placement = self._predict(features, np.full(len(boxes), fold))
            merits = placement.fit if step else placement.fit + bonuses
            is_better = merits > best_merits[moving]
            best_merits[moving[is_better]] = merits[is_better]
            for kept, new in zip((best_boxes, *best), (boxes, *placement), strict=True):
                kept[moving[is_better]] = new[is_better]

            shifts, log_factors = np.hsplit(placement.offsets, 2)
            middles = centres(boxes) + shifts * sides(boxes)
            moved = clipped(from_centres(middles, sides(boxes) * np.exp(log_factors)), cutter.image)
            goes_on = abs(placement.offsets).max(axis=1) >= _SETTLED_OFFSET
            goes_on &= (sides(moved) >= _MIN_SIDE).all(axis=1)
            if step:
                goes_on &= placement.fit + placement.touch >= _LOST_PROMISE
            if not goes_on.any():
                break
            boxes = moved[goes_on]
            moving = moving[goes_on]
        return best_boxes, best

    def _predict(self, features: np.ndarray, folds: np.ndarray) -> Placement:
        fit, touch = self._quality.predict(features, folds).T
        return Placement(fit, touch, self._offsets.predict(features, folds))
