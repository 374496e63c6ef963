"""The sketch of an image, by which its copies and nearby views are found.

A sketch holds a small map of local contrast (the pattern) and SIFT keypoints. Both are taken after
the image is made square and grey and its lighting is evened out, so that stretching or recolouring
an image does not change its sketch.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from tsrflow.datasets.ingest.reducing import reduced_grey

PATTERN = 64  # the side of the pattern
_MAX_KEYPOINTS = 96
_DESCRIPTOR_TERMS = 48  # SIFT's 128 values are projected onto this many
# Keypoints are detected at the image's shorter side, kept within this range.
_MIN_SIDE = 64
_MAX_SIDE = 160

SKETCH = np.dtype(
    [
        ("pattern", np.int8, (PATTERN, PATTERN)),
        ("count", np.uint8),  # how many rows of the next two fields are filled
        ("places", np.uint8, (_MAX_KEYPOINTS, 2)),  # x and y, in 256ths of the image's sides
        ("looks", np.int8, (_MAX_KEYPOINTS, _DESCRIPTOR_TERMS)),  # the descriptors
    ]
)


class _Term(NamedTuple):
    """One basis function over SIFT's 4 rows, 4 columns and 8 orientations."""

    row_frequency: int
    column_frequency: int
    angle_frequency: int
    is_sine: bool  # over the orientations; over rows and columns, all are cosines

    def roughness(self) -> float:
        return self.row_frequency + self.column_frequency + 0.7 * abs(self.angle_frequency - 1)

    def values(self) -> np.ndarray:
        cosines = np.cos(np.outer(range(4), np.arange(4) + 0.5) * np.pi / 4)
        angles = self.angle_frequency * (np.arange(8) * np.pi / 4)
        over_cells = np.kron(cosines[self.row_frequency], cosines[self.column_frequency])
        return np.kron(over_cells, np.sin(angles) if self.is_sine else np.cos(angles))

    def sign_in_mirror(self) -> int:
        return (-1 if self.is_sine else 1) * (-1) ** self.row_frequency


def _smoothest_terms() -> list[_Term]:
    waves = [(frequency, False) for frequency in range(4)]
    waves += [(frequency, True) for frequency in range(1, 4)]
    combinations = itertools.product(range(4), range(4), waves)
    _constant, *terms = (_Term(row, column, *wave) for row, column, wave in combinations)
    return sorted(terms, key=_Term.roughness)[:_DESCRIPTOR_TERMS]


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).astype(np.float32)


_TERMS = _smoothest_terms()
_BASIS = _unit_rows(np.array([term.values() for term in _TERMS]))
# A descriptor times this is the descriptor of the same keypoint in the mirrored image.
MIRRORED = np.array([term.sign_in_mirror() for term in _TERMS], np.int8)


def sketch(pixels: np.ndarray) -> np.ndarray:
    """Return a `SKETCH` record for (H, W, 3) RGB uint8 pixels or their `reduced_grey`."""
    side = int(np.clip(min(pixels.shape[:2]), _MIN_SIDE, _MAX_SIDE))
    grey = reduced_grey(pixels)
    contrast = _local_contrast(_square(grey, side))
    record = np.zeros((), SKETCH)
    record["pattern"] = _square(contrast, PATTERN)

    sift = cv2.SIFT_create(_MAX_KEYPOINTS, contrastThreshold=0.02)
    keypoints, histograms = sift.detectAndCompute((contrast + 128).astype(np.uint8), None)
    if not keypoints:
        return record
    responses = [-keypoint.response for keypoint in keypoints]
    strongest = np.argsort(responses, kind="stable")[:_MAX_KEYPOINTS]
    positions = cv2.KeyPoint_convert(keypoints)[strongest]
    histograms = histograms[strongest]
    root_sift = np.sqrt(histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1))
    count = len(strongest)
    record["count"] = count
    record["places"][:count] = (positions + 0.25) * 256 / side
    # Not `@`: BLAS would wake its threads for this small product, and they then spin for long.
    looks = np.einsum("kd,td->kt", 256 * root_sift, _BASIS)
    record["looks"][:count] = looks.round().clip(-127, 127)
    return record


def _square(grey: np.ndarray, side: int) -> np.ndarray:
    method = cv2.INTER_AREA if max(grey.shape) > side else cv2.INTER_LINEAR
    return cv2.resize(grey, (side, side), interpolation=method)


def _local_contrast(grey: np.ndarray) -> np.ndarray:
    """Normalise the contrast to within ±127, so that dim parts get keypoints as bright ones do."""
    detail = np.log(grey.astype(np.float32) + 8)
    detail -= cv2.GaussianBlur(detail, (0, 0), len(grey) / 20)
    strength = np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), len(grey) / 12))
    return (40 * detail / (np.sqrt(strength * strength.mean()) + 0.01)).clip(-127, 127)
