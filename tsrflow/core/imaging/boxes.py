"""Box arithmetic. A box is `[x1, y1, x2, y2)` in pixels; a set of them is an (N, 4) array."""

import numpy as np

_AT_ONCE = 32


def areas(boxes: np.ndarray) -> np.ndarray:
    return (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])


def centres(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., :2] + boxes[..., 2:]) / 2


def sides(boxes: np.ndarray) -> np.ndarray:
    return boxes[..., 2:] - boxes[..., :2]


def from_centres(middles: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([middles - lengths / 2, middles + lengths / 2], axis=-1)


def clipped(boxes: np.ndarray, image: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    return boxes.clip(0, [width, height, width, height])


def _shared(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    def along(axis: int) -> np.ndarray:
        ends = np.minimum(first[:, None, axis + 2], second[:, axis + 2])
        return np.maximum(ends - np.maximum(first[:, None, axis], second[:, axis]), 0)

    return along(0) * along(1)


def iou(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Intersection over union of every pair: (N, 4) and (M, 4) give (N, M)."""
    first, second = first.astype(np.float64), second.astype(np.float64)
    shared = _shared(first, second)
    return shared / np.maximum(areas(first)[:, None] + areas(second)[None] - shared, 1e-12)


def suppress_overlaps(
    boxes: np.ndarray,
    scores: np.ndarray,
    max_iou: float,
    max_inside: float = 1.0,
    limit: int | None = None,
) -> np.ndarray:
    """Greedy non-maximum suppression: the indices to keep, best first.

    `max_inside` is the share of the smaller of two boxes that may lie within the larger.
    """
    boxes = boxes.astype(np.float64)
    waiting, sizes = np.argsort(-scores, kind="stable"), areas(boxes)
    kept: list[int] = []
    while len(waiting) and len(kept) != limit:
        # The best few against all at once: one at a time, NumPy's calls would take the time.
        some = waiting[:_AT_ONCE]
        shared, own = _shared(boxes[some], boxes[waiting]), sizes[some, None]
        is_apart = shared <= max_iou * (own + sizes[waiting] - shared)
        is_apart &= shared <= max_inside * np.minimum(own, sizes[waiting])
        is_left = np.ones(len(waiting), bool)
        for place, index in enumerate(some.tolist()):
            if is_left[place] and len(kept) != limit:
                kept.append(index)
                is_left &= is_apart[place]
        waiting = waiting[len(some) :][is_left[len(some) :]]
    return np.array(kept, dtype=np.int64)


def merge_overlaps(
    boxes: np.ndarray, scores: np.ndarray, max_iou: float, limit: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Suppression in which each kept box becomes the mean, by score, of those that overlap it.

    Gives the merged boxes, the indices of the kept ones, and the sum of the scores in each.
    """
    kept = suppress_overlaps(boxes, scores, max_iou, limit=limit)
    votes = (iou(boxes[kept], boxes) > max_iou) * scores
    votes[np.arange(len(kept)), kept] += 1e-9
    support = votes.sum(axis=1)
    return votes @ boxes / support[:, None], kept, support
