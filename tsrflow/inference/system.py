"""A system: a detector's proposals, named by a classifier."""

from typing import NamedTuple

import numpy as np

from tsrflow.boxes import suppress_overlaps
from tsrflow.inference.protocols import NO_CLASS, NamesSigns, ProposesSigns, best_classes

# Signs on one pole touch, but hardly overlap.
MAX_OVERLAP = 0.2


class Detections(NamedTuple):
    boxes: np.ndarray
    class_ids: np.ndarray
    scores: np.ndarray


def recognise(detector: ProposesSigns, classifier: NamesSigns, image: np.ndarray) -> Detections:
    """The named signs in an RGB image, best first."""
    proposals = detector.propose(image)
    probabilities = classifier.classify(image, proposals.boxes, proposals.shapes)
    class_ids = best_classes(probabilities)
    scores = proposals.scores * probabilities.max(axis=1)
    named = np.flatnonzero(class_ids != NO_CLASS)
    kept = named[suppress_overlaps(proposals.boxes[named], scores[named], MAX_OVERLAP)]
    return Detections(proposals.boxes[kept], class_ids[kept], scores[kept])
