"""Name a crop whose framing is not known: tight, loose, or off centre."""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import from_centres, sides
from tsrflow.inference.detectors.pyramid import resized
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import ProposesSigns

_SHARES = np.array([[1.0], [0.82], [0.66]])  # of the crop's sides that a centred sign may fill
_SEARCH_SIDES, _SEARCH_PAD = (48, 112), 24
_SMALLEST_SHARE, _SURE = 0.25, 0.3
_SHARPNESS = 4


def name_crop(
    classifier: CropClassifier, detector: ProposesSigns | None, image: np.ndarray
) -> np.ndarray:
    """Probabilities (classes,), over several framings. The more certain ones count for more."""
    size = np.array(image.shape[1::-1], float)
    boxes = from_centres(np.tile(size / 2, (len(_SHARES), 1)), _SHARES * size)
    weights = np.ones(len(boxes))
    if detector and (found := _find_sign(detector, image)) is not None:
        boxes, weights = np.vstack([found, boxes]), np.append(len(boxes) * 2, weights)
    probabilities = classifier.classify(image, boxes)
    weights *= probabilities.max(axis=1).astype(float) ** _SHARPNESS + 1e-12
    return weights @ probabilities / weights.sum()


def _find_sign(detector: ProposesSigns, image: np.ndarray) -> np.ndarray | None:
    """The box of the large, central sign, if the detector is fairly sure of one."""
    size = np.array(image.shape[1::-1])
    for side in _SEARCH_SIDES:
        small = np.maximum(np.rint(size * side / size.max()), 1).astype(int)
        right, bottom = side + _SEARCH_PAD - small
        pads = _SEARCH_PAD, bottom, _SEARCH_PAD, right
        canvas = cv2.copyMakeBorder(resized(image, *small), *pads, cv2.BORDER_REPLICATE)
        boxes, scores, *_ = detector.propose(canvas)
        shares = (boxes - _SEARCH_PAD) / np.tile(small, 2)
        holds_middle = (shares[:, :2] < 0.5).all(axis=1) & (shares[:, 2:] > 0.5).all(axis=1)
        scores = scores * holds_middle * (sides(shares).min(axis=1) > _SMALLEST_SHARE)
        if scores.max(initial=0) > _SURE:
            return shares[scores.argmax()].clip(0, 1) * np.tile(size, 2)
    return None
