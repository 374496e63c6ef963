"""Box arithmetic. A box is `[x1, y1, x2, y2)` in pixels; a set of them is an (N, 4) array."""

import numpy as np


def areas(boxes: np.ndarray) -> np.ndarray:
    return (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])


def iou(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Intersection over union of every pair: (N, 4) and (M, 4) give (N, M)."""
    first, second = first.astype(np.float64), second.astype(np.float64)
    starts = np.maximum(first[:, None, :2], second[None, :, :2])
    ends = np.minimum(first[:, None, 2:], second[None, :, 2:])
    shared = np.clip(ends - starts, 0, None).prod(axis=2)
    return shared / np.maximum(areas(first)[:, None] + areas(second)[None] - shared, 1e-12)


def suppress_overlaps(boxes: np.ndarray, scores: np.ndarray, max_iou: float) -> np.ndarray:
    """Greedy non-maximum suppression: the indices to keep, best first."""
    waiting = np.argsort(-scores, kind="stable")
    kept = []
    while len(waiting):
        best, waiting = waiting[0], waiting[1:]
        kept.append(best)
        waiting = waiting[iou(boxes[best][None], boxes[waiting])[0] <= max_iou]
    return np.array(kept, dtype=np.int64)


def merge_overlaps(
    boxes: np.ndarray, scores: np.ndarray, max_iou: float
) -> tuple[np.ndarray, np.ndarray]:
    """Suppression in which each kept box becomes the mean, by score, of those that overlap it.

    Gives the merged boxes, and the indices of the kept ones.
    """
    kept = suppress_overlaps(boxes, scores, max_iou)
    votes = (iou(boxes[kept], boxes) > max_iou) * scores
    votes[np.arange(len(kept)), kept] += 1e-9
    return votes @ boxes / votes.sum(axis=1, keepdims=True), kept


def clipped(boxes: np.ndarray, image: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    return boxes.clip(0, [width, height, width, height])
