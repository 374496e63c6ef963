"""Join the estimates of one sign, from several passes or from the pieces of a broken track."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from tsrflow.inference.geometry.coordinates import to_degrees, to_metres
from tsrflow.inference.geometry.locating import Estimate

_MERGE_GATE = 11.8  # a squared Mahalanobis distance that two estimates pass 99.7 % of the time
_MAX_MERGE_METRES = 30
_MAX_MERGE_TURN = math.radians(60)

Relation = Literal["distinct", "same pass", "other pass"]


def merge(
    estimates: Sequence[Estimate], relation: Callable[[int, int], Relation]
) -> list[tuple[Estimate, list[int]]]:
    """Join the estimates that are of one sign, from the most exact to the least.

    Each joins the group whose first member it fits best, or else starts a group. To ask that all
    pairs in a group fit would split a sign that was passed often, by chance alone.

    Args:
        estimates: Those of one class.
        relation: Takes two indices, and says whether those are known to be "distinct" signs. If
            not, it says whether they are from the "same pass", and so share their path's error.

    Returns:
        For each sign, its joint estimate and the indices of its members.
    """
    groups: list[list[int]] = []
    centres = np.zeros((len(estimates), 2))  # the position of each group's first member

    def misfit(index: int, group: list[int]) -> float:
        distances = []
        for member in group:
            related = relation(member, index)
            if member == group[0] or related != "other pass":
                distances.append(_mahalanobis(estimates[member], estimates[index], related))
        return max(distances)

    for index in sorted(range(len(estimates)), key=lambda index: estimates[index].error):
        position = estimates[index].position
        apart = np.hypot(*to_metres(centres[: len(groups)], position).T)
        nearby = [groups[row] for row in np.flatnonzero(apart < _MAX_MERGE_METRES)]
        misfits = [misfit(index, group) for group in nearby]
        if min(misfits, default=math.inf) < _MERGE_GATE:
            nearby[np.argmin(misfits)].append(index)
        else:
            centres[len(groups)] = position
            groups.append([index])
    groups = sorted(map(sorted, groups))
    return [(_fuse([estimates[member] for member in group]), group) for group in groups]


def _mahalanobis(first: Estimate, second: Estimate, relation: Relation) -> float:
    """Return the squared distance of two estimates, or infinity if they cannot be one sign."""
    # The GPS errs by about a road's width, so only the camera tells its two sides apart.
    if relation == "distinct" or first.roadside * second.roadside < 0:
        return math.inf
    if first.facing is not None and second.facing is not None:
        turn = math.remainder(first.facing - second.facing, math.tau)
        if abs(turn) > _MAX_MERGE_TURN:
            return math.inf
    covariance = first.own + second.own
    if relation == "other pass":
        covariance = covariance + first.shared + second.shared
    offset = to_metres(second.position, first.position)
    return float(offset @ np.linalg.solve(covariance, offset))


def _fuse(members: list[Estimate]) -> Estimate:
    """Average the positions, each weighted by its precision."""
    best = min(members, key=lambda member: member.error)
    precisions = np.linalg.inv([member.own + member.shared for member in members])
    offsets = np.array([to_metres(member.position, best.position) for member in members])
    if_independent = np.linalg.inv(precisions.sum(axis=0))
    offset = if_independent @ np.einsum("nij,nj->i", precisions, offsets)
    # Passes repeat some errors, such as a wrong field of view. So half of the variance stays.
    return replace(
        best,
        position=to_degrees(offset, best.position),
        own=(best.own + if_independent) / 2,
        shared=best.shared / 2,
    )
