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
_REFINING_STEPS = 5
_SETTLED_OFFSET = 0.08  # refining stops once no box would move by more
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
        found: One row per label, proposal and hint among the `Candidates`: its `scene`, `origin`,
            `box`, `row`, `overlap`, `fit`, `touch` and `detector_score`. The last is null in a
            scene that every detector was trained on.
    """

    def __init__(self, evidence: Evidence, boxes: BoxEvidence) -> None:
        self._describer = boxes.describer
        candidates = boxes.candidates
        folds = evidence.images["fold"].to_numpy()[boxes.scenes]
        touches = candidates.overlaps >= TOUCHING_IOU
        targets = np.column_stack([candidates.overlaps**2, touches])
        self._quality = FoldedRidge(boxes.features, targets, folds, _SHARPNESS)
        starts = candidates.boxes[touches]
        goals = evidence.dataset.boxes.select(CORNERS).to_numpy()[candidates.rows[touches]]
        shifts = (centres(goals) - centres(starts)) / sides(starts)
        offsets = np.hstack([shifts, np.log(sides(goals) / sides(starts))])
        self._offsets = FoldedRidge(boxes.features[touches], offsets, folds[touches], _SHARPNESS)

        fit, touch = self._quality.predict(boxes.features, folds).T
        may_judge = evidence.images["detector"].gather(boxes.scenes) < len(evidence.detectors)
        self.found = (
            pl.DataFrame(
                {"scene": boxes.scenes, "origin": candidates.origins, "box": candidates.boxes}
            )
            .with_columns(row=candidates.rows, overlap=candidates.overlaps, fit=fit, touch=touch)
            .with_columns(detector_score=pl.when(may_judge).then(candidates.scores))
            .filter(pl.col("origin").is_in([Origin.LABEL, Origin.PROPOSAL, Origin.HINT]))
        )

    def refine(
        self, pixels: np.ndarray, boxes: np.ndarray, fold: int
    ) -> tuple[np.ndarray, Placement]:
        """Move (N, 4) boxes of one scene onto their signs, a step at a time.

        Returns:
            For each box, the step (N, 4) that fits best, which may be the box itself, and its
            placement.
        """
        cutter = PatchCutter(pixels)
        folds = np.full(len(boxes), fold)
        steps = []
        placements = []
        for _ in range(_REFINING_STEPS + 1):
            features = self._describer.describe(cutter, boxes, max(pixels.shape[:2]))
            placement = self._predict(features, folds)
            steps.append(boxes)
            placements.append(placement)
            if abs(placement.offsets).max() < _SETTLED_OFFSET:
                break
            middles = centres(boxes) + placement.offsets[:, :2] * sides(boxes)
            moved = from_centres(middles, sides(boxes) * np.exp(placement.offsets[:, 2:]))
            moved = clipped(moved, pixels)
            boxes = np.where((sides(moved) >= _MIN_SIDE).all(axis=1, keepdims=True), moved, boxes)
        best = np.argmax([placement.fit for placement in placements], axis=0), np.arange(len(boxes))
        columns = (np.array(column)[best] for column in zip(*placements, strict=True))
        return np.array(steps)[best], Placement(*columns)

    def _predict(self, features: np.ndarray, folds: np.ndarray) -> Placement:
        fit, touch = self._quality.predict(features, folds).T
        return Placement(fit, touch, self._offsets.predict(features, folds))
