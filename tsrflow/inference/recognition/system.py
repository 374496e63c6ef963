"""A system: a detector that proposes boxes, and a classifier that classifies them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import suppress_overlaps
from tsrflow.core.params.schema import Multiplied
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import NO_CLASS, Proposals, ProposesSigns, best_classes
from tsrflow.inference.recognition.stopwatch import step

# Of two detections that overlap more than this, only the better one is kept.
MAX_OVERLAP = 0.2  # IoU; signs on one pole touch, but hardly overlap
MAX_INSIDE = 0.7  # the share of a box that lies within another; no sign lies within a sign
MAX_PROBABILITY = 0.99  # above this, a classifier is no more likely to be correct
_ROUNDING = 1e-6  # reported scores are rounded to this


class Detections(NamedTuple):
    """The classified signs of one image: boxes (N, 4), class ids (N,) and scores (N,)."""

    boxes: np.ndarray
    class_ids: np.ndarray
    scores: np.ndarray

    def where(self, chosen: np.ndarray) -> "Detections":
        """Return the detections that a boolean mask or an array of indices selects."""
        return Detections(*(column[chosen] for column in self))


def logit(scores: np.ndarray) -> np.ndarray:
    """Return the log-odds of probabilities, in float64. They stay finite at 0 and 1."""
    scores = scores.astype(np.float64).clip(1e-9, 1 - 1e-9)
    return np.log(scores / (1 - scores))


class Calibration(NamedTuple):
    """Platt scaling: a linear function of a score's logit. The default changes nothing."""

    slope: float = 1.0
    offset: float = 0.0

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        logits = self.slope * logit(scores) + self.offset
        return 1 / (1 + np.exp(-logits.clip(-36, 36)))


@dataclass(frozen=True)
class System:
    """Finds and classifies the signs in an image.

    Attributes:
        detector: Proposes boxes.
        classifier: Classifies each proposed box.
        calibration: Maps the combined score to the probability that box and class are correct.
        min_score: The default threshold for reporting a sign. The methods below do not apply it.
        multiply: Whether the two models' "scores" or their "odds" are multiplied.
        trust_crop_above: For classifying crops; see `framing.classify_crop`.
    """

    detector: ProposesSigns
    classifier: CropClassifier
    calibration: Calibration = Calibration()  # noqa: RUF009 (a tuple)
    min_score: float = 0.5
    multiply: Multiplied = "scores"
    trust_crop_above: float | None = None

    def recognise(self, image: np.ndarray) -> Detections:
        """Return the signs in an RGB image (H, W, 3), best first, whatever their scores."""
        return self.classify(image, self.detector.propose(image))

    def classify(self, image: np.ndarray, proposals: Proposals, min_score: float = 0) -> Detections:
        """Classify a detector's proposals, and drop those that are no sign or overlap a better one.

        Args:
            image: RGB (H, W, 3) of uint8.
            proposals: The detector's boxes in that image.
            min_score: Proposals that cannot reach this score are skipped, which saves time. Others
                may still end up below it.

        Returns:
            The signs with their calibrated scores, best first.
        """
        proposals = proposals.where(self.may_reach(proposals, min_score))
        with step("classify"):
            probabilities = self.classifier.classify(image, proposals.boxes, proposals.shapes)
        scores = self._combined_scores(proposals.scores, probabilities.max(axis=1))
        found = Detections(proposals.boxes, best_classes(probabilities), scores)
        found = found.where(found.class_ids != NO_CLASS)
        return found.where(suppress_overlaps(found.boxes, found.scores, MAX_OVERLAP, MAX_INSIDE))

    def may_reach(self, proposals: Proposals, min_score: float) -> np.ndarray:
        """Return a mask (N,) of the proposals that reach `min_score` if the classifier is sure."""
        highest = self._combined_scores(proposals.scores, np.ones(len(proposals.scores)))
        # With a slope that is not positive, a sure classifier does not give the highest score.
        return (highest >= min_score - _ROUNDING) | (self.calibration.slope <= 0)

    def may_have_dropped_signs(self, proposals: Proposals, min_score: float) -> bool:
        """Return whether the detector's limit cost a proposal that might reach `min_score`."""
        if not proposals.dropped_score:
            return False
        dropped = Proposals(np.zeros((1, 4)), np.array([proposals.dropped_score]))
        return bool(self.may_reach(dropped, min_score)[0])

    def _combined_scores(self, of_detector: np.ndarray, of_classifier: np.ndarray) -> np.ndarray:
        if self.multiply == "scores":
            return self.calibration(of_detector * of_classifier)
        # With odds, a classifier that knows backgrounds can make up for the detector's doubt.
        odds = np.exp(logit(of_detector) + logit(np.minimum(of_classifier, MAX_PROBABILITY)))
        return self.calibration(odds / (1 + odds))
