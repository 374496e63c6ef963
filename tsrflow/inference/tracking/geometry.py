"""Estimate where a sign stands from its boxes and the camera's path. This module has no I/O.

`poses_on_path` smooths GPS fixes into camera poses, `locate` fits a sign's position to its boxes,
and `merge` joins the estimates of one sign. Every step carries its uncertainty on to the next.

Positions are longitude and latitude in degrees. Offsets and covariances are east and north, in
metres. Headings are in radians, clockwise from north. An "error" is a standard deviation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

_EQUATOR_RADIUS = 6_378_137  # WGS 84, in metres
_ECCENTRICITY_SQUARED = 0.00669438

# The path is a Gaussian process. These two allow the accelerations of a car in a town, 2 m/s².
_PATH_METRES = 100
_PATH_SECONDS = 15
PATH_REACH_SECONDS = 8  # fixes that are further from a frame say nothing about its pose
_FIX_SPACING_SECONDS = 0.4  # closer fixes add little, as a receiver has smoothed them already
_JITTERS = 0.05 * 2.0 ** np.arange(28)  # metres, up to the earth's size; the likeliest is chosen
_FEW_FIXES = 3  # so few cannot show their jitter, and are given a phone's
_PHONE_JITTER = 1.6
_STEP_SECONDS = 0.25  # the velocity is measured from this much before a time to this much after
_MIN_SPEED = 2  # metres per second; below this, the path does not tell where the camera points
_MIN_SPEED_IN_ERRORS = 3
_PROGRESS_SECONDS = 3  # before and after a time
_MIN_PROGRESS_IN_JITTERS = 5  # each counting as at least a metre
_MOUNT_ERROR = math.radians(2)  # between the camera's axis and the direction of travel
GPS_DRIFT = 2.0  # metres on each axis: the error that the fixes of one pass have in common

# These were chosen on the training signs of KITTI-TS, with benchmarks/sign_positions.py.
_SIGN_HEIGHT = 0.65  # metres
_SIGN_HEIGHT_ERROR = 0.3  # of its logarithm
_BEARING_ERROR = math.radians(0.2)  # of one view, as the camera shakes
_EDGE_ERROR = 1.0  # of a box, in pixels
_SCALE_ERROR = 0.05  # of a box's height, as a share of it
_HEIGHT_LIMITS = (0.2, 1.9)  # a fit that gives another height has gone wrong
_MAX_MISFIT = 1.2  # and so has one with a higher cost per measurement

_MAX_VIEWS = 24
_MAX_STEPS = 30
_NUDGE = 1e-5  # of an unknown, for its numerical derivative
_REAR_PENALTY = 10  # how much lower the cost must be, to believe that the camera looks backwards

_MERGE_GATE = 11.8  # a squared Mahalanobis distance that two estimates pass 99.7 % of the time
_MAX_MERGE_METRES = 30
_MAX_MERGE_TURN = math.radians(60)
_ROADSIDE_METRES = 1.5  # a sign is clearly to one side if it is this far from the camera's axis,
_ROADSIDE_ANGLE = math.radians(6)  # and at this angle to it

PANORAMA = 360  # the field of view of an equirectangular picture

Method = Literal["bearings", "size", "camera"]
Relation = Literal["distinct", "same pass", "other pass"]


@dataclass(frozen=True)
class Lens:
    """A pinhole camera, or an equirectangular one if its field of view is PANORAMA.

    Attributes:
        width: The frame's width in pixels.
        height: The frame's height.
        fov: The horizontal field of view, in degrees.
        fov_error: How wrong that may be, as a share of the focal length.
    """

    width: float
    height: float
    fov: float
    fov_error: float = 0.03

    @property
    def focal_length(self) -> float:
        """In pixels per radian, at the centre of the frame."""
        if self.fov == PANORAMA:
            return self.width / math.tau
        return self.width / 2 / math.tan(math.radians(self.fov / 2))

    @property
    def focal_error(self) -> float:
        """The error of the focal length's logarithm. A wide lens may be nearer to a fisheye."""
        if self.fov == PANORAMA:
            return 0
        half = math.radians(self.fov / 2)
        return math.hypot(self.fov_error, math.log(math.tan(half) / half) / 2)

    def unproject(self, columns: np.ndarray, focal_length: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the bearings of pixel columns, and the magnification there.

        Columns count from the frame's centre. The magnification is the height in pixels of a sign
        that is as tall as it is far.
        """
        if self.fov == PANORAMA:
            return columns / focal_length, focal_length
        return np.arctan2(columns, focal_length), np.hypot(columns, focal_length)


@dataclass(frozen=True)
class Poses:
    """Where the camera was in N frames, and where it pointed.

    Attributes:
        positions: (N, 2).
        headings: (N,), or None if they are unknown.
        noise: (N, 3, K). Each of K independent errors moves east, north and heading by this much.
        shared: (2, 2). The covariance of a further error that moves all positions alike.
    """

    positions: np.ndarray
    headings: np.ndarray | None
    noise: np.ndarray
    shared: np.ndarray


@dataclass(frozen=True)
class Estimate:
    """Where a sign stands.

    Attributes:
        position: (2,).
        own: (2, 2). The covariance of its position relative to the camera's path.
        shared: (2, 2). The covariance of that path, which all signs of one pass have in common.
        facing: The heading in which its face is taken to point, which is against the camera's.
        method: What gave its distance: the "bearings" from several places, or its apparent
            "size". With "camera", its direction is unknown, and the position is the camera's.
        roadside: -1 if it is clearly to the camera's left, 1 if to its right, and otherwise 0.
    """

    position: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    facing: float | None
    method: Method
    roadside: int = 0

    @property
    def error(self) -> float:
        """The expected root mean square distance from the true position, in metres."""
        return math.sqrt(np.trace(self.own + self.shared))


def to_metres(positions: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the offsets (..., 2) of positions (..., 2) from an origin (2,) that is near them."""
    return _wrap_degrees(positions - origin) * _metres_per_degree(origin)


def to_degrees(offsets: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the positions (..., 2) at these offsets from an origin. It inverts `to_metres`."""
    return _wrap_degrees(origin + offsets / _metres_per_degree(origin))


def _metres_per_degree(origin: np.ndarray) -> np.ndarray:
    latitude = math.radians(origin[1])
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    radii = np.array([math.cos(latitude), (1 - _ECCENTRICITY_SQUARED) / flattening])
    return np.radians(radii * _EQUATOR_RADIUS / math.sqrt(flattening))


def _wrap_degrees(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180  # the short way round the globe


def direction(headings: np.ndarray) -> np.ndarray:
    """Return the unit offsets (..., 2) that point along these headings."""
    return np.stack([np.sin(headings), np.cos(headings)], axis=-1)


def is_whole(boxes: np.ndarray, frame_size: tuple[int, int]) -> np.ndarray:
    """Return a mask (N,) of the boxes (N, 4) that the edges of the frame do not cut off."""
    return (boxes[:, :2] > 1).all(axis=1) & (boxes[:, 2:] + 1 < frame_size).all(axis=1)


def useful_views(boxes: np.ndarray, frame_size: tuple[int, int]) -> np.ndarray:
    """Choose the indices of a few of a track's boxes (N, 4), spread over both time and distance."""
    whole = is_whole(boxes, frame_size)
    rows = np.flatnonzero(whole) if whole.any() else np.arange(len(boxes))
    if len(rows) <= _MAX_VIEWS:
        return rows
    # By time alone, a long wait at a red light would crowd out the approach.
    by_time = np.linspace(0, len(rows) - 1, _MAX_VIEWS // 2).round().astype(int)
    heights = boxes[rows, 3] - boxes[rows, 1]
    wanted = np.linspace(heights.min(), heights.max(), _MAX_VIEWS // 2)
    by_height = np.abs(heights - wanted[:, None]).argmin(axis=1)
    return rows[np.union1d(by_time, by_height)]


def known_poses(
    positions: np.ndarray, headings: np.ndarray | None, position_error: float, heading_error: float
) -> Poses:
    """Return poses that were measured, as by a compass. Each error is common to all of them."""
    noise = np.tile([[0], [0], [heading_error]], (len(positions), 1, 1))
    return Poses(positions, headings, noise, shared=position_error**2 * np.eye(2))


def poses_on_path(
    fix_times: np.ndarray, fixes: np.ndarray, times: np.ndarray, clock_error: float = 0
) -> Poses:
    """Return the poses of a camera that points where it is going.

    Args:
        fix_times: The times (M,) of GPS fixes near `times`, in ascending seconds.
        fixes: Their positions (M, 2).
        times: The times (N,) of the frames.
        clock_error: The error of those times, in seconds.
    """
    origin = fixes[0]
    _, spaced = np.unique((fix_times - fix_times[0]) // _FIX_SPACING_SECONDS, return_index=True)
    path = _Path(fix_times[spaced], to_metres(fixes[spaced], origin))
    count = len(times)

    # A car that has stopped still points the way it was last going.
    candidates = np.concatenate([times, path.times])
    is_moving = path.is_moving(candidates)
    if not is_moving.any():
        offsets, covariance = path.at(times)
        # The jitter counts in full, since fixes that jump away and stay there do not average out.
        error = math.sqrt(GPS_DRIFT**2 + covariance.diagonal().max() + path.jitter**2)
        return known_poses(to_degrees(offsets, origin), None, error, heading_error=0)
    moving_times = candidates[is_moving]
    heading_times = moving_times[np.abs(times[:, None] - moving_times).argmin(axis=1)]

    queried = [times, heading_times - _STEP_SECONDS, heading_times + _STEP_SECONDS]
    means, covariance = path.at(np.concatenate(queried))
    offsets, before, after = means.reshape(3, count, 2)
    steps = after - before
    headings = np.arctan2(steps[:, 0], steps[:, 1])

    # The errors to the east and to the north are independent, and have the same covariance.
    moved, moved_before, moved_after = _square_root(covariance).reshape(3, count, -1)
    turn_per_metre = direction(headings + np.pi / 2) / np.linalg.norm(steps, axis=1, keepdims=True)
    noise = np.zeros((count, 3, 2, moved.shape[1]))
    for axis in range(2):
        noise[:, axis, axis] = moved
        noise[:, 2, axis] = turn_per_metre[:, [axis]] * (moved_after - moved_before)

    slip = clock_error * path.velocities(times)[0].mean(axis=0)
    shared = GPS_DRIFT**2 * np.eye(2) + np.outer(slip, slip)
    mounting = np.tile([[0], [0], [_MOUNT_ERROR]], (count, 1, 1))
    all_noise = np.concatenate([noise.reshape(count, 3, -1), mounting], axis=2)
    return Poses(to_degrees(offsets, origin), headings, all_noise, shared)


class _Path:
    """Gaussian process regression of offsets (M, 2) on times (M,), around their straight line."""

    def __init__(self, times: np.ndarray, offsets: np.ndarray) -> None:
        self.times = times
        self._line = np.linalg.lstsq(self._line_basis(times), offsets)[0]
        variances, axes = np.linalg.eigh(_matern(times, times))
        deviations = offsets - self._line_basis(times) @ self._line
        energies = ((axes.T @ deviations) ** 2).mean(axis=1)
        # One row for each jitter that the fixes may have. The marginal likelihood chooses.
        jitters = _JITTERS if len(times) > _FEW_FIXES else np.array([_PHONE_JITTER])
        totals = variances + np.square(jitters)[:, None]
        likeliest = (energies / totals + np.log(totals)).sum(axis=1).argmin()
        self.jitter = jitters[likeliest]
        self._precision = axes / totals[likeliest] @ axes.T
        self._weights = self._precision @ deviations

    def _line_basis(self, times: np.ndarray) -> np.ndarray:
        return np.stack([np.ones(len(times)), times - self.times[0]], axis=1)

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets (N, 2) at these times, and the covariance (N, N) of either axis."""
        cross = _matern(times, self.times)
        offsets = self._line_basis(times) @ self._line + cross @ self._weights
        return offsets, _matern(times, times) - cross @ self._precision @ cross.T

    def velocities(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocities (N, 2) at these times, and their variances (N,) on either axis."""
        means, covariance = self.at(np.concatenate([times - _STEP_SECONDS, times + _STEP_SECONDS]))
        difference = np.kron([-1, 1], np.eye(len(times))) / (2 * _STEP_SECONDS)
        return difference @ means, (difference @ covariance * difference).sum(axis=1)

    def is_moving(self, times: np.ndarray) -> np.ndarray:
        """Return a mask (N,) of the times at which the motion is clearly more than jitter."""
        velocities, variances = self.velocities(times)
        needed = np.maximum(_MIN_SPEED**2, _MIN_SPEED_IN_ERRORS**2 * variances)
        # A few jumping fixes can look like speed, but they get nowhere.
        before, after = (
            self.at(np.clip(times + seconds, self.times[0], self.times[-1]))[0]
            for seconds in (-_PROGRESS_SECONDS, _PROGRESS_SECONDS)
        )
        progress = np.linalg.norm(after - before, axis=1)
        has_progressed = progress > _MIN_PROGRESS_IN_JITTERS * max(self.jitter, 1)
        return has_progressed & ((velocities**2).sum(axis=1) > needed)


def _matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Matérn 5/2 kernel, whose paths have a continuous acceleration."""
    apart = math.sqrt(5) * np.abs(first[:, None] - second) / _PATH_SECONDS
    return _PATH_METRES**2 * (1 + apart + apart**2 / 3) * np.exp(-apart)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """Return a matrix whose product with its transpose is the covariance, to a millimetre."""
    variances, axes = np.linalg.eigh(covariance)
    matters = variances > 1e-6
    return axes[:, matters] * np.sqrt(variances[matters])


def locate(boxes: np.ndarray, lens: Lens, poses: Poses) -> Estimate:
    """Return the most probable position of a sign, given its boxes (N, 4) and the N poses.

    A box's centre gives the sign's bearing, and its height gives the ratio of the sign's height to
    its distance. Where the camera moved too little to tell the two apart, the usual height of a
    sign decides.
    """
    heights = np.maximum(boxes[:, 3] - boxes[:, 1], 1)
    nearest = [int(heights.argmax())]
    box = boxes[nearest]
    pose = _some(poses, nearest)
    if poses.headings is None:
        return _at_camera(box, lens, pose)
    fit = _Fit(boxes, lens, poses)
    if heights[-1] < heights[0]:  # a rear camera, or a car that reverses
        rear = _Fit(boxes, lens, replace(poses, headings=poses.headings + np.pi))
        if rear.cost + _REAR_PENALTY < fit.cost:
            fit = rear
    if fit.is_plausible:
        return fit.estimate()
    # The boxes contradict the path: the clock is wrong, the camera points sideways, or the sign
    # is on the back of a lorry. The nearest view is used alone, and trusted little.
    return replace(_Fit(box, lens, pose).estimate(), own=_at_camera(box, lens, pose).own)


def _some(poses: Poses, rows: list[int]) -> Poses:
    headings = None if poses.headings is None else poses.headings[rows]
    return Poses(poses.positions[rows], headings, poses.noise[rows], poses.shared)


def _at_camera(box: np.ndarray, lens: Lens, pose: Poses) -> Estimate:
    """With no heading, the sign is somewhere on a circle. Its centre is the best guess."""
    northward = _Fit(box, lens, replace(pose, headings=np.zeros(1))).estimate()
    offset = to_metres(northward.position, pose.positions[0])
    variance = (offset @ offset + np.trace(northward.own)) / 2
    return Estimate(pose.positions[0], variance * np.eye(2), pose.shared, None, "camera")


class _Fit:
    """A small bundle adjustment, by the Gauss-Newton method.

    The first two unknowns are the sign's offset. The others are in units of their prior errors:
    the sign's height, the focal length, and the K errors of the poses.
    """

    def __init__(self, boxes: np.ndarray, lens: Lens, poses: Poses) -> None:
        assert poses.headings is not None
        self._lens = lens
        self._poses = poses
        self._headings = poses.headings
        self._origin = poses.positions[0]
        self._cameras = to_metres(poses.positions, self._origin)
        self._columns = (boxes[:, 0] + boxes[:, 2] - lens.width) / 2  # from the frame's centre
        self._heights = np.maximum(boxes[:, 3] - boxes[:, 1], 1)
        self._unknowns = np.zeros(4 + poses.noise.shape[2])
        self._unknowns[:2] = self._offset_by_size()
        self._solve()

    @property
    def is_plausible(self) -> bool:
        lowest, highest = _HEIGHT_LIMITS
        height = _SIGN_HEIGHT * math.exp(_SIGN_HEIGHT_ERROR * self._unknowns[2])
        return lowest < height < highest and self.cost < _MAX_MISFIT * 2 * len(self._heights)

    def estimate(self) -> Estimate:
        covariance = np.linalg.inv(self._jacobian.T @ self._jacobian)
        # Distance follows from the product of height and focal length. Did the motion measure it?
        product = np.array([_SIGN_HEIGHT_ERROR, self._lens.focal_error])
        is_measured = product @ covariance[2:4, 2:4] @ product < product @ product / 2
        east, north = -direction(self._headings).mean(axis=0)
        return Estimate(
            position=to_degrees(self._unknowns[:2], self._origin),
            own=covariance[:2, :2].copy(),  # a view would keep the whole matrix in memory
            shared=self._poses.shared,
            facing=math.atan2(east, north),
            method="bearings" if is_measured else "size",
            roadside=self._roadside(),
        )

    def _roadside(self) -> int:
        nearest = self._heights.argmax()
        ray = self._unknowns[:2] - self._cameras[nearest]
        rightward = ray @ direction(self._headings[nearest] + np.pi / 2)
        margin = max(_ROADSIDE_METRES, math.sin(_ROADSIDE_ANGLE) * math.hypot(*ray))
        return int(np.sign(rightward)) if abs(rightward) > margin else 0

    def _offset_by_size(self) -> np.ndarray:
        nearest = self._heights.argmax()
        bearing, magnification = self._lens.unproject(
            self._columns[nearest], self._lens.focal_length
        )
        distance = _SIGN_HEIGHT * magnification / self._heights[nearest]
        return self._cameras[nearest] + distance * direction(self._headings[nearest] + bearing)

    def _solve(self) -> None:
        nudges = _NUDGE * np.eye(len(self._unknowns))
        step_shares = 0.5 ** np.arange(10)[:, None]
        for _ in range(_MAX_STEPS):
            residuals = self._residuals(self._unknowns[None])[0]
            self._jacobian = (self._residuals(self._unknowns + nudges) - residuals).T / _NUDGE
            step = np.linalg.lstsq(self._jacobian, -residuals)[0]
            trials = self._unknowns + step_shares * step
            costs = (self._residuals(trials) ** 2).sum(axis=1)
            self.cost = float(residuals @ residuals)
            if costs.min() > self.cost - 1e-3:
                return
            self._unknowns = trials[costs.argmin()]

    def _residuals(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the residuals (B, R) of a batch of unknowns (B, U), in units of their errors."""
        log_height = math.log(_SIGN_HEIGHT) + _SIGN_HEIGHT_ERROR * unknowns[:, [2]]
        focal_length = self._lens.focal_length * np.exp(self._lens.focal_error * unknowns[:, [3]])
        pose_errors = np.tensordot(unknowns[:, 4:], self._poses.noise, axes=(1, 2))
        headings = self._headings + pose_errors[..., 2]
        rays = unknowns[:, None, :2] - self._cameras - pose_errors[..., :2]

        seen_bearings, magnifications = self._lens.unproject(self._columns, focal_length)
        misses = np.arctan2(rays[..., 0], rays[..., 1]) - headings - seen_bearings
        misses = (misses + np.pi) % (2 * np.pi) - np.pi
        bearing_error = math.hypot(_BEARING_ERROR, _EDGE_ERROR / self._lens.focal_length)

        distances = np.maximum(np.linalg.norm(rays, axis=2), 0.1)
        log_ratios = log_height + np.log(magnifications / distances / self._heights)
        scale_errors = np.hypot(_SCALE_ERROR, _EDGE_ERROR / self._heights)

        measured = np.concatenate([misses / bearing_error, log_ratios / scale_errors], axis=1)
        # Squared, these give the pseudo-Huber loss, under which a stray box has little pull.
        robust = measured * np.sqrt(2 / (1 + np.sqrt(1 + measured**2)))
        return np.concatenate([robust, unknowns[:, 2:]], axis=1)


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
    has_facings = first.facing is not None and second.facing is not None
    turn = (first.facing or 0) - (second.facing or 0)
    if has_facings and math.cos(turn) < math.cos(_MAX_MERGE_TURN):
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
