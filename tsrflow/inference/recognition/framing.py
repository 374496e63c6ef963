"""Classify a crop whose framing is not known: it may be tight, loose, or off centre."""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import from_centres, sides
from tsrflow.core.imaging.pyramid import resized
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import ProposesSigns

_FRAMINGS = np.array([[1.0], [0.82], [0.66]])  # the share of the crop that a centred sign may fill
_DETECTED_WEIGHT = 2 * len(_FRAMINGS)  # the detector's box counts twice as much as all of those
_CONFIDENCE_POWER = 4  # a framing's weight grows with this power of its highest probability
_SEARCH_SIZES = (48, 112)  # the detector sees the crop at these sizes, until it finds a sign
_SEARCH_PADDING = 24  # pixels around the crop, since detectors expect some background
_MIN_SHARE = 0.25  # of the crop's sides; a smaller sign is not what the crop is of
_MIN_DETECTOR_SCORE = 0.3


def classify_crop(
    classifier: CropClassifier,
    detector: ProposesSigns | None,
    image: np.ndarray,
    trust_above: float | None = None,
) -> np.ndarray:
    """Classify several framings of a crop, and average them with more weight on the confident ones.

    Args:
        classifier: Classifies each framing.
        detector: If given, the box in which it finds the sign is one more framing.
        image: The crop, RGB (H, W, 3) of uint8.
        trust_above: If the whole crop gets this probability, no other framing is tried. Those show
            only a part of a tight crop, which may pass for another sign with the same pictogram.

    Returns:
        Probabilities (classes,).
    """
    size = np.array(image.shape[1::-1], float)
    boxes = from_centres(np.tile(size / 2, (len(_FRAMINGS), 1)), _FRAMINGS * size)
    whole = classifier.classify(image, boxes[:1])
    if trust_above is not None and whole.max() >= trust_above:
        return whole[0].astype(float)
    weights = np.ones(len(boxes))
    detected = _find_central_sign(detector, image) if detector else None
    if detected is not None:
        boxes = np.vstack([boxes, detected])
        weights = np.append(weights, _DETECTED_WEIGHT)
    probabilities = np.vstack([whole, classifier.classify(image, boxes[1:])])
    weights *= probabilities.max(axis=1).astype(float) ** _CONFIDENCE_POWER + 1e-12
    return weights @ probabilities / weights.sum()


def _find_central_sign(detector: ProposesSigns, image: np.ndarray) -> np.ndarray | None:
    """Return the box (4,) of a large sign that covers the centre, if the detector finds one."""
    size = np.array(image.shape[1::-1])
    for search_size in _SEARCH_SIZES:
        small = np.maximum(np.rint(size * search_size / size.max()), 1).astype(int)
        top = left = _SEARCH_PADDING
        right, bottom = search_size + _SEARCH_PADDING - small
        canvas = cv2.copyMakeBorder(
            resized(image, *small), top, bottom, left, right, cv2.BORDER_REPLICATE
        )
        proposals = detector.propose(canvas)
        relative = (proposals.boxes - _SEARCH_PADDING) / np.tile(small, 2)  # 0 to 1 in the crop
        covers_centre = (relative[:, :2] < 0.5).all(axis=1) & (relative[:, 2:] > 0.5).all(axis=1)
        is_large = sides(relative).min(axis=1) > _MIN_SHARE
        scores = np.where(covers_centre & is_large, proposals.scores, 0)
        if scores.max(initial=0) > _MIN_DETECTOR_SCORE:
            return relative[scores.argmax()].clip(0, 1) * np.tile(size, 2)
    return None
