"""Box arithmetic in a graph, as in `core.imaging.boxes`. Boxes are (N, 4), and N may be 0."""

from typing import Any, NamedTuple

import numpy as np

from tsrflow.export.single_graph.tensors import Tensor, arange, concat, loop, nonzero, op


class Scored(NamedTuple):
    """Boxes (N, 4) and their scores (N,)."""

    boxes: Tensor
    scores: Tensor

    def where(self, chosen: Tensor | slice) -> "Scored":
        """Return those that a mask, a slice or a tensor of positions selects."""
        return Scored(self.boxes[chosen], self.scores[chosen])


NO_BOXES = (np.empty((0, 4)), np.empty(0))  # the start of a loop that collects scored boxes


def joined(*parts: Scored) -> Scored:
    return Scored(concat([part.boxes for part in parts]), concat([part.scores for part in parts]))


def centres(boxes: Tensor) -> Tensor:
    return (boxes[:, :2] + boxes[:, 2:]) / 2


def sides(boxes: Tensor) -> Tensor:
    return boxes[:, 2:] - boxes[:, :2]


def from_centres(middles: Tensor, lengths: Any) -> Tensor:
    return concat([middles - lengths / 2, middles + lengths / 2], axis=1)


def twice(points: Tensor) -> Tensor:
    """Repeat (N, 2) as (N, 4), so that it applies to both corners of a box."""
    return concat([points, points], axis=1)


def clipped(boxes: Tensor, size: tuple[int, int]) -> Tensor:
    return boxes.clip(0, [*size, *size])


def _areas(boxes: Tensor) -> Tensor:
    lengths = sides(boxes)
    return lengths[:, 0] * lengths[:, 1]


def _intersections(first: Tensor, second: Tensor) -> Tensor:
    def overlap(axis: int) -> Tensor:
        starts = first[:, axis, None].at_least(second[:, axis])
        ends = first[:, axis + 2, None].at_most(second[:, axis + 2])
        return (ends - starts).at_least(0)

    return overlap(0) * overlap(1)


def iou(first: Tensor, second: Tensor) -> Tensor:
    """Return the (N, M) intersection over union of every pair."""
    intersections = _intersections(first, second)
    unions = _areas(first)[:, None] + _areas(second) - intersections
    return intersections / unions.at_least(1e-12)


def non_maximum_suppression(found: Scored, max_iou: float, limit: int) -> Tensor:
    """Return the positions (K,) of the boxes that greedy suppression keeps, best first."""
    boxes = found.boxes[None]
    scores = found.scores[None, None]
    return op("NonMaxSuppression", boxes, scores, [limit], [max_iou])[:, 2]


def merge_overlaps(found: Scored, max_iou: float, limit: int) -> Scored:
    """Suppress overlaps, and move each kept box to the score-weighted mean of those around it."""
    kept = found.where(non_maximum_suppression(found, max_iou, limit))
    votes = (iou(kept.boxes, found.boxes) > max_iou).float() * found.scores
    own_vote = 1e-9  # so that an empty box stays as it is
    support = votes.sum(axis=1)[:, None] + own_vote
    return Scored((votes @ found.boxes + own_vote * kept.boxes) / support, kept.scores)


def suppress_overlaps(boxes: Tensor, max_iou: float, max_inside: float) -> Tensor:
    """Return the positions (K,) to keep of boxes that are sorted best first.

    ONNX's own operator cannot drop a box for lying within another, so this is a loop.
    """
    areas = _areas(boxes)
    is_inside = _intersections(boxes, boxes) > max_inside * areas[:, None].at_most(areas)
    positions = arange(boxes.length())
    suppresses = ((iou(boxes, boxes) > max_iou) | is_inside) & (positions[:, None] < positions)

    def apply_box(index: Tensor, survives: Tensor) -> list[Tensor]:
        return [survives & ~(survives[index] & suppresses[index])]

    (survives,) = loop(boxes.length(), apply_box, positions >= 0)
    return nonzero(survives)
