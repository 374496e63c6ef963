"""The input and output of `signfinder`'s network.

It takes the logarithms of RGB pixels (1, H, W, 3), and gives a grid of cells (1, H / 8, W / 8, 5).
A cell holds a logit, the offset of the sign's centre in cells, and the logarithms of the sign's
width and height relative to ANCHOR.
"""

import functools
from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres
from tsrflow.core.imaging.preprocess import cut_region
from tsrflow.core.imaging.pyramid import resized
from tsrflow.inference.recognition.protocols import ForwardPass, QuantizedInput, quantize

STRIDE = 8  # pixels per cell
ANCHOR = 32.0  # the side of the box that a cell predicts when its last two values are zero
LOG_OFFSET = 6  # is added to each pixel, so that the noise of dark ones stays small
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + LOG_OFFSET)

ScoredBoxes = tuple[np.ndarray, np.ndarray]  # boxes (N, 4) and their scores (N,)


def logarithms(pixels: np.ndarray, table: np.ndarray = _LOGARITHMS) -> np.ndarray:
    """Map uint8 pixels of any shape to log(value + 6), in which a change of light is an offset.

    This is a table lookup outside the graph, because ONNX Runtime's Log is slow.
    """
    return cv2.LUT(pixels.reshape(len(pixels), -1), table).reshape(pixels.shape)


def predict_cells(network: ForwardPass, pixels: np.ndarray) -> np.ndarray:
    """Run a network on one RGB image (H, W, 3), and return its cells (H / 8, W / 8, channels)."""
    table = _LOGARITHMS
    if isinstance(network, QuantizedInput):
        table = _quantized_logarithms(network.step)
    return network(logarithms(pixels, table)[None])[0]


@functools.cache
def _quantized_logarithms(step: float) -> np.ndarray:
    """Quantize the table's 256 values, instead of every pixel."""
    return quantize(_LOGARITHMS, step)


def cells_above(logits: np.ndarray, min_score: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns at which a grid of logits reaches a score."""
    min_logit = np.log(min_score / (1 - min_score))
    (positions,) = (logits.ravel() >= min_logit).nonzero()  # far faster than in two dimensions
    return np.divmod(positions, logits.shape[1])


def decode(cells: np.ndarray, min_score: float) -> ScoredBoxes:
    """Return boxes (N, 4) and scores (N,) for the cells (rows, columns, 5) that reach a score."""
    rows, columns = cells_above(cells[..., 0], min_score)
    chosen = cells[rows, columns].astype(np.float64)
    box_centres = (np.array([columns, rows]).T + 0.5 + chosen[:, 1:3]) * STRIDE
    box_sizes = ANCHOR * np.exp(chosen[:, 3:].clip(-2, 2))
    scores = 1 / (1 + np.exp(-chosen[:, 0]))
    return from_centres(box_centres, box_sizes), scores


def twice(points: np.ndarray) -> np.ndarray:
    """Repeat (..., 2) as (..., 4), to apply to both corners of a box. `np.tile` is much slower."""
    return np.concatenate([points, points], axis=-1)


def cut_patch(image: np.ndarray, region: Sequence[int], size: int) -> np.ndarray:
    """Cut a region out of an image, and resize it to (size, size, 3).

    This is faster than `cut_square`, whose finer resampling only a classifier needs.
    """
    return resized(cut_region(image, region), size, size)


def detect_in_patches(
    network: ForwardPass, patches: Sequence[np.ndarray], min_score: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run the network on square patches of one size.

    The patches go in side by side as one image, because each call has a fixed cost.

    Returns:
        Boxes (N, 4) in pixels of their own patch, their scores (N,), and each one's patch (N,).
    """
    size = len(patches[0])
    boxes, scores = decode(predict_cells(network, cv2.hconcat(patches)), min_score)
    patch_ids = (centres(boxes)[:, 0] // size).clip(0, len(patches) - 1).astype(int)
    boxes[:, ::2] -= size * patch_ids[:, None]
    return boxes, scores, patch_ids
