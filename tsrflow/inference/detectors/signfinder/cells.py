"""What the network reads and writes: logarithms (1, H, W, 3), and cells (1, H / 8, W / 8, 5)."""

from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres
from tsrflow.core.imaging.preprocess import cut_region
from tsrflow.inference.detectors.pyramid import resized
from tsrflow.inference.recognition.protocols import ForwardPass, QuantizedInput

STRIDE, ANCHOR = 8, 32.0
Scored = tuple[np.ndarray, np.ndarray]  # boxes or places, and their scores
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + 6)


def logarithms(pixels: np.ndarray, table: np.ndarray = _LOGARITHMS) -> np.ndarray:
    """Here a change of light is an offset. By table, as ONNX Runtime's Log is slow."""
    return cv2.LUT(pixels.reshape(len(pixels), -1), table).reshape(pixels.shape)


def read(network: ForwardPass, pixels: np.ndarray) -> np.ndarray:
    """The cells of one image."""
    table = network.quantize(_LOGARITHMS) if isinstance(network, QuantizedInput) else _LOGARITHMS
    return network(logarithms(pixels, table)[None])[0]


def likely(logits: np.ndarray, min_score: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of those that reach the score."""
    return np.divmod(np.flatnonzero(logits >= np.log(min_score / (1 - min_score))), logits.shape[1])


def decode(cells: np.ndarray, min_score: float) -> Scored:
    """A cell holds a logit, the centre's offset, and the sides' logarithms."""
    rows, columns = likely(cells[..., 0], min_score)
    chosen = cells[rows, columns].astype(np.float64)
    middles = (np.stack([columns, rows], axis=1) + 0.5 + chosen[:, 1:3]) * STRIDE
    boxes = from_centres(middles, ANCHOR * np.exp(chosen[:, 3:].clip(-2, 2)))
    return boxes, 1 / (1 + np.exp(-chosen[:, 0]))


def cut_patch(image: np.ndarray, region: Sequence[int], side: int) -> np.ndarray:
    """Quicker than `cut_square`, whose finer resampling only a classifier needs."""
    return resized(cut_region(image, region), side, side)


def read_patches(
    network: ForwardPass, patches: Sequence[np.ndarray], min_score: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Boxes within square patches, their scores, and each one's patch.

    The patches go in side by side as one image, since each call has a cost of its own.
    """
    side = len(patches[0])
    boxes, scores = decode(read(network, cv2.hconcat(patches)), min_score)
    owners = (centres(boxes)[:, 0] // side).astype(int).clip(0, len(patches) - 1)
    boxes[:, ::2] -= side * owners[:, None]
    return boxes, scores, owners
