"""A camera's GPS fixes, from any source, and where it was at a given time."""

import math
from datetime import UTC, datetime

import numpy as np

from tsrflow.inference.geometry.coordinates import to_degrees, to_metres

Position = tuple[float, float]  # longitude and latitude, in GeoJSON's order
NO_FIX = (math.nan, math.nan)  # the position of a point at which the receiver says that it is lost

_SNAP_SECONDS = 2  # at the ends of the log and of its gaps, a point this close in time is used
# A pause of more than three typical steps is a gap: a tunnel, or a logger that was switched off.
_GAP_STEPS = 3
_GAP_BOUNDS_SECONDS = (30, 300)  # a pause below the first is never a gap, above the second always
_MAX_LOST_SECONDS = 2  # a longer pause is a gap too, if the receiver says that it had no fix
_STANDSTILL_METRES = 30  # a gap is bridged if the logger moved less than this


def is_position(longitude: float, latitude: float) -> bool:
    """Say whether the coordinates are in range, and are not the (0, 0) of a GPS with no fix."""
    return abs(longitude) <= 180 and abs(latitude) <= 90 and bool(longitude or latitude)


def to_timestamp(time: datetime) -> float:
    """Return POSIX seconds. A time with no zone counts as UTC, never as this machine's time."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def format_timestamp(seconds: float) -> str:
    """Format POSIX seconds like `2026-05-04T12:00:00.000Z`."""
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00") + "Z"


class Route:
    """GPS fixes in the order of their times.

    Args:
        times: (N,), in seconds and in any order.
        positions: (N, 2). Some may be NO_FIX, but not all.

    Attributes:
        first: The time of the first fix.
        last: The time of the last fix.
    """

    def __init__(self, times: np.ndarray, positions: np.ndarray) -> None:
        has_fix = ~np.isnan(positions[:, 0])
        self._times, rows = np.unique(times[has_fix], return_index=True)
        self._positions = positions[has_fix][rows]
        self.first = float(self._times[0])
        self.last = float(self._times[-1])
        pauses = np.diff(self._times)
        typical_step = np.median(pauses) if len(pauses) else 0
        # These two are by the fix that ends a pause, with entries for before and after the route.
        self._was_lost = np.zeros(len(self._times) + 1, bool)
        self._was_lost[np.searchsorted(self._times, times[~has_fix])] = True
        longest_pause = np.clip(_GAP_STEPS * typical_step, *_GAP_BOUNDS_SECONDS)
        longest_pauses = np.where(self._was_lost[1:-1], _MAX_LOST_SECONDS, longest_pause)
        self._is_gap = np.concatenate([[True], pauses > longest_pauses, [True]])
        for after in np.flatnonzero(self._is_gap)[1:-1]:
            self._is_gap[after] = np.linalg.norm(self._move_to(after)) >= _STANDSTILL_METRES

    def at(self, seconds: float) -> Position | None:
        """Return the longitude and latitude at a time, or None if the route does not tell."""
        after = int(np.searchsorted(self._times, seconds))
        before = after - 1
        if not self._is_gap[after]:
            share = (seconds - self._times[before]) / (self._times[after] - self._times[before])
            return _as_position(to_degrees(share * self._move_to(after), self._positions[before]))
        reach = 0 if self._was_lost[after] else _SNAP_SECONDS
        for row in (before, after):
            if 0 <= row < len(self._times) and abs(self._times[row] - seconds) <= reach:
                return _as_position(self._positions[row])
        return None

    def around(self, times: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (M,) and positions (M, 2) of the fixes near any of some times (N,).

        These are the fixes within `reach` seconds and, for a sparse log, the next on either side.
        """
        starts = np.searchsorted(self._times, times - reach)
        ends = np.searchsorted(self._times, times + reach)
        starts -= ~self._is_gap[starts]
        ends += ~self._is_gap[ends]
        rows = np.unique(np.concatenate(list(map(np.arange, starts, ends))))
        return self._times[rows], self._positions[rows]

    def lines(self) -> list[np.ndarray]:
        """Return the positions (N, 2) of each stretch between two gaps."""
        return np.split(self._positions, np.flatnonzero(self._is_gap)[1:-1])

    def _move_to(self, row: int) -> np.ndarray:
        return to_metres(self._positions[row], self._positions[row - 1])


def _as_position(row: np.ndarray) -> Position:
    return float(row[0]), float(row[1])
