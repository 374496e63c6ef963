"""Turn stored pixels upright, as a photo's EXIF or a video's display matrix asks."""

from dataclasses import dataclass

import cv2
import numpy as np

EXIF_UPRIGHT = 1


@dataclass(frozen=True)
class Orientation:
    """One of the eight ways to turn or mirror an image. The transposition comes first."""

    transpose: bool = False
    flip_left_right: bool = False
    flip_up_down: bool = False

    @classmethod
    def from_exif(cls, code: object) -> "Orientation":
        """Interpret EXIF's orientation tag. Any value but 2 to 8 leaves the image as it is."""
        return cls(
            transpose=code in (5, 6, 7, 8),
            flip_left_right=code in (2, 3, 6, 7),
            flip_up_down=code in (3, 4, 7, 8),
        )

    @classmethod
    def from_matrix(cls, a: float, b: float, c: float, d: float) -> "Orientation":
        """Interpret a display matrix, which sends (x, y) to (ax + cy, bx + dy)."""
        if abs(b) > abs(a):
            return cls(transpose=True, flip_left_right=c < 0, flip_up_down=b < 0)
        return cls(flip_left_right=a < 0, flip_up_down=d < 0)

    def apply(self, pixels: np.ndarray) -> np.ndarray:
        """Return the upright image.

        Args:
            pixels: (H, W) or (H, W, C), as stored.

        Returns:
            The same shape, or (W, H, ...) after a quarter turn. An image that is already upright
            is not copied.
        """
        if self.transpose:
            pixels = cv2.transpose(pixels)
        if self.flip_left_right and self.flip_up_down:
            return cv2.flip(pixels, -1)  # both axes in one pass
        if self.flip_left_right:
            return cv2.flip(pixels, 1)
        if self.flip_up_down:
            return cv2.flip(pixels, 0)
        return pixels
