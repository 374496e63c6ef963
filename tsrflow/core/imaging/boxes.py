"""Box arithmetic. A box is `[x1, y1, x2, y2)` in pixels; a set of them is an (N, 4) array."""

import numpy as np

_SUPPRESSION_BATCH = 32  # boxes compared per step; one at a time, NumPy's overhead would dominate


def areas(boxes: np.ndarray) -> np.ndarray:
    """Return the (N,) areas of (N, 4) boxes."""
    return (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])


def centres(boxes: np.ndarray) -> np.ndarray:
    """Return the (..., 2) centres, as (x, y), of (..., 4) boxes."""
    return (boxes[..., :2] + boxes[..., 2:]) / 2


def sides(boxes: np.ndarray) -> np.ndarray:
    """Return the (..., 2) side lengths, as (width, height), of (..., 4) boxes."""
    return boxes[..., 2:] - boxes[..., :2]


def from_centres(middles: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the (..., 4) boxes that have these (..., 2) centres and (..., 2) side lengths."""
    return np.concatenate([middles - lengths / 2, middles + lengths / 2], axis=-1)


def clipped(boxes: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Return (..., 4) boxes cut to the bounds of an image of shape (H, W, ...)."""
    height, width = image.shape[:2]
    return boxes.clip(0, [width, height, width, height])


def _intersections(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (N, M) areas that (N, 4) and (M, 4) boxes share."""

    def overlap(axis: int) -> np.ndarray:
        starts = np.maximum(first[:, None, axis], second[:, axis])
        ends = np.minimum(first[:, None, axis + 2], second[:, axis + 2])
        return np.maximum(ends - starts, 0)

    return overlap(0) * overlap(1)


def iou(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (N, M) intersection over union of every pair of (N, 4) and (M, 4) boxes."""
    first = first.astype(np.float64)
    second = second.astype(np.float64)
    intersections = _intersections(first, second)
    unions = areas(first)[:, None] + areas(second)[None] - intersections
    return intersections / np.maximum(unions, 1e-12)


def share_inside(boxes: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Return the (N,) largest share of each of (N, 4) boxes that lies in one of (K, 4) regions.

    This is how COCO measures the overlap with a crowd. It is 0 if there is no region.
    """
    boxes = boxes.astype(np.float64)
    return _intersections(boxes, regions).max(axis=1, initial=0) / np.maximum(areas(boxes), 1e-12)


def suppress_overlaps(
    boxes: np.ndarray,
    scores: np.ndarray,
    max_iou: float,
    max_inside: float = 1.0,
    limit: int | None = None,
) -> np.ndarray:
    """Run greedy non-maximum suppression.

    Args:
        boxes: (N, 4).
        scores: (N,). Of two equal scores, the earlier box wins.
        max_iou: A box is dropped if its IoU with a better one is above this.
        max_inside: It is also dropped if more than this share of the smaller of the two lies
            within the larger.
        limit: The most boxes to keep.

    Returns:
        The (K,) indices of the kept boxes, best first.
    """
    boxes = boxes.astype(np.float64)
    box_areas = areas(boxes)
    candidates = np.argsort(-scores, kind="stable")
    kept: list[int] = []
    while len(candidates) and len(kept) != limit:
        batch = candidates[:_SUPPRESSION_BATCH]
        batch_areas = box_areas[batch, None]
        intersections = _intersections(boxes[batch], boxes[candidates])
        unions = batch_areas + box_areas[candidates] - intersections
        is_apart = intersections <= max_iou * unions
        is_apart &= intersections <= max_inside * np.minimum(batch_areas, box_areas[candidates])
        survives = np.ones(len(candidates), bool)
        for position, index in enumerate(batch.tolist()):
            if survives[position] and len(kept) != limit:
                kept.append(index)
                survives &= is_apart[position]
        candidates = candidates[len(batch) :][survives[len(batch) :]]
    return np.array(kept, dtype=np.int64)


def merge_overlaps(
    boxes: np.ndarray, scores: np.ndarray, max_iou: float, limit: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Suppress overlaps, and move each kept box to the score-weighted mean of those around it.

    Args:
        boxes: (N, 4).
        scores: (N,), not negative.
        max_iou: Boxes whose IoU with a kept box is above this are merged into it.
        limit: The most boxes to keep.

    Returns:
        The (K, 4) merged boxes, the (K,) indices of the kept boxes, and the (K,) sums of the
        scores that went into each.
    """
    kept = suppress_overlaps(boxes, scores, max_iou, limit=limit)
    votes = (iou(boxes[kept], boxes) > max_iou) * scores
    votes[np.arange(len(kept)), kept] += 1e-9  # so that an empty or unscored box stays as it is
    support = votes.sum(axis=1)
    return votes @ boxes / support[:, None], kept, support
