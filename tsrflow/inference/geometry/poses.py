"""Smooth GPS fixes into the camera's positions and headings, with their errors."""

import math
from dataclasses import dataclass

import numpy as np

from tsrflow.inference.geometry.coordinates import direction, to_degrees, to_metres

# The path is a Gaussian process. These two allow the accelerations of a car in a town, 2 m/s².
_PATH_METRES = 100
_PATH_SECONDS = 15
PATH_REACH_SECONDS = 8  # fixes that are further from a frame say nothing about its pose
_FIX_SPACING_SECONDS = 0.4  # closer fixes add little, as a receiver has smoothed them already
# The jitter is the error of each single fix. The likeliest of these is chosen.
_JITTERS = 0.05 * 2.0 ** np.arange(28)  # metres, up to the earth's size
_FEW_FIXES = 3  # so few cannot show their jitter, and are given a phone's
_PHONE_JITTER = 1.6
_STEP_SECONDS = 0.25  # the velocity is measured from this much before a time to this much after
_MIN_SPEED = 2  # metres per second; below this, the path does not tell where the camera points
_MIN_SPEED_IN_ERRORS = 3  # the speed must also be this many times its own error
# From this long before a time to this long after, a moving camera gets further than this many
# times the jitter, which counts as at least a metre.
_PROGRESS_SECONDS = 3
_MIN_PROGRESS_IN_JITTERS = 5
_MOUNT_ERROR = math.radians(2)  # between the camera's axis and the direction of travel
GPS_DRIFT = 2.0  # metres on each axis: the error that the fixes of one pass have in common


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

    def select(self, rows: list[int]) -> "Poses":
        """Return the poses of some of the frames."""
        headings = None if self.headings is None else self.headings[rows]
        return Poses(self.positions[rows], headings, self.noise[rows], self.shared)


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

    # A wrong clock moves the whole pass along the road.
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
