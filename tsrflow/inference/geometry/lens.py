"""The camera's lens, which turns a place in the picture into a bearing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

PANORAMA = 360  # the field of view of an equirectangular picture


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
