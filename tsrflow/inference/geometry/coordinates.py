"""Convert between positions on the globe and offsets in metres."""

import math

import numpy as np

_EQUATOR_RADIUS = 6_378_137  # WGS 84, in metres
_ECCENTRICITY_SQUARED = 0.00669438


def to_metres(positions: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the offsets (..., 2) of positions (..., 2) from an origin (2,) that is near them."""
    return _wrap_degrees(positions - origin) * _metres_per_degree(origin)


def to_degrees(offsets: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Return the positions (..., 2) at these offsets from an origin. It inverts `to_metres`."""
    return _wrap_degrees(origin + offsets / _metres_per_degree(origin))


def _metres_per_degree(origin: np.ndarray) -> np.ndarray:
    """Return the lengths (2,) of a degree of longitude and of latitude, on the ellipsoid."""
    latitude = math.radians(origin[1])
    correction = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    radii = np.array([math.cos(latitude), (1 - _ECCENTRICITY_SQUARED) / correction])
    return np.radians(radii * _EQUATOR_RADIUS / math.sqrt(correction))


def _wrap_degrees(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180  # the short way round the globe


def direction(headings: np.ndarray) -> np.ndarray:
    """Return the unit offsets (..., 2) that point along these headings."""
    return np.stack([np.sin(headings), np.cos(headings)], axis=-1)
