"""Fit a sign's position to its boxes, as seen from known poses."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tsrflow.inference.geometry.coordinates import direction, to_degrees, to_metres
from tsrflow.inference.geometry.lens import Lens
from tsrflow.inference.geometry.poses import Poses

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
_ROADSIDE_METRES = 1.5  # a sign is clearly to one side if it is this far from the camera's axis,
_ROADSIDE_ANGLE = math.radians(6)  # and at this angle to it

Method = Literal["bearings", "size", "camera"]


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


def locate(boxes: np.ndarray, lens: Lens, poses: Poses) -> Estimate:
    """Return the most probable position of a sign, given its boxes (N, 4) and the N poses.

    A box's centre gives the sign's bearing, and its height gives the ratio of the sign's height to
    its distance. Where the camera moved too little to tell the two apart, the usual height of a
    sign decides.
    """
    heights = np.maximum(boxes[:, 3] - boxes[:, 1], 1)
    nearest = [int(heights.argmax())]
    box = boxes[nearest]
    pose = poses.select(nearest)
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
