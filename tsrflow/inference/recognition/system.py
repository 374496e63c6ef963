"""A system: a detector's proposals, named by a classifier."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import suppress_overlaps
from tsrflow.core.params.schema import Multiplied
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import NO_CLASS, Proposals, ProposesSigns, best_classes
from tsrflow.inference.recognition.stopwatch import step

# Signs on one pole touch, but hardly overlap; and no sign lies within another.
MAX_OVERLAP, MAX_INSIDE = 0.2, 0.7
_SUREST = 0.99  # beyond it, a classifier is no likelier to be right
_ROUNDING = 1e-6  # of reported scores


class Detections(NamedTuple):
    boxes: np.ndarray
    class_ids: np.ndarray
    scores: np.ndarray

    def where(self, chosen: np.ndarray) -> "Detections":
        return Detections(*(column[chosen] for column in self))


def logit(scores: np.ndarray) -> np.ndarray:
    scores = np.clip(scores.astype(np.float64), 1e-9, 1 - 1e-9)
    return np.log(scores / (1 - scores))


class Calibration(NamedTuple):
    """A line through the logits of scores."""

    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-(self.slope * logit(scores) + self.offset).clip(-36, 36)))


@dataclass(frozen=True)
class System:
    detector: ProposesSigns
    classifier: CropClassifier
    calibration: Calibration = Calibration()  # noqa: RUF009 (a tuple)
    min_score: float = 0.5  # the default threshold; `recognise` does not apply it
    multiply: Multiplied = "scores"

    def recognise(self, image: np.ndarray) -> Detections:
        """The named signs in an RGB image, best first."""
        return self.name(image, self.detector.propose(image))

    def name(self, image: np.ndarray, proposals: Proposals, min_score: float = 0) -> Detections:
        """Those that would stay below `min_score` however sure the classifier was are left out."""
        proposals = proposals.where(self.may_reach(proposals, min_score))
        with step("classify"):
            probabilities = self.classifier.classify(image, proposals.boxes, proposals.shapes)
        scores = self._scores(proposals.scores, probabilities.max(axis=1))
        found = Detections(proposals.boxes, best_classes(probabilities), scores)
        found = found.where(found.class_ids != NO_CLASS)
        return found.where(suppress_overlaps(found.boxes, found.scores, MAX_OVERLAP, MAX_INSIDE))

    def may_reach(self, proposals: Proposals, min_score: float) -> np.ndarray:
        highest = self._scores(proposals.scores, np.ones(len(proposals.scores)))
        return (highest >= min_score - _ROUNDING) | (self.calibration.slope <= 0)

    def _scores(self, detected: np.ndarray, named: np.ndarray) -> np.ndarray:
        if self.multiply == "scores":
            return self.calibration(detected * named)
        # So a classifier that knows backgrounds can make up for the detector's doubt.
        odds = np.exp(logit(detected) + logit(np.minimum(named, _SUREST)))
        return self.calibration(odds / (1 + odds))
