"""Places at which to look for a sign of a kind that the detector does not know.

A hint need only touch its sign. The `PlacementModel` judges it, and moves it onto the sign.
"""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import clipped, from_centres, sides, suppress_overlaps
from tsrflow.review.features import halved, shrunk

_IMAGE_SIZE = 320  # both searches run on a copy of at most this size
_MAX_SPOTS = 8
_SPOT_OCTAVES = 4
_SPOT_SIZE = 7  # the side of a spot's box, in pixels of its octave
_MIN_SPOT_CONTRAST = 4  # in levels of 255
_SPOT_WINDOW = np.ones((5, 5), np.uint8)  # a spot is the strongest within this
_SAME_SPOT_IOU = 0.2
_MAX_REPEATS = 2  # per sign
_TEMPLATE_SIZE = 12  # the root of the area at which a sign is matched
_MIN_TEMPLATE_SIDE = 3
_MIN_CORRELATION = 0.3


def colour_spots(pixels: np.ndarray) -> np.ndarray:
    """Return the (N, 4) boxes of the spots that are most colourful beside their surroundings.

    These are the peaks of a difference of Gaussians on the chroma. They find lamps, which are the
    only clear part of a distant traffic light.
    """
    image, factors = shrunk(pixels, _IMAGE_SIZE)
    red, green, blue = cv2.split(image)
    chroma = cv2.max(cv2.max(red, green), blue) - cv2.min(cv2.min(red, green), blue)
    level = chroma.astype(np.float32)
    boxes_by_octave = []
    contrasts_by_octave = []
    for octave in range(_SPOT_OCTAVES):
        contrast = cv2.GaussianBlur(level, (0, 0), 1) - cv2.GaussianBlur(level, (0, 0), 2)
        is_peak = (contrast == cv2.dilate(contrast, _SPOT_WINDOW)) & (contrast > _MIN_SPOT_CONTRAST)
        rows, columns = np.divmod(np.flatnonzero(is_peak), level.shape[1])
        middles = np.column_stack([columns, rows]) + 0.5
        boxes_by_octave.append(2**octave * from_centres(middles, np.full(2, _SPOT_SIZE)))
        contrasts_by_octave.append(contrast[rows, columns])
        level = halved(level)
    boxes = np.concatenate(boxes_by_octave)
    contrasts = np.concatenate(contrasts_by_octave)
    best = suppress_overlaps(boxes, contrasts, _SAME_SPOT_IOU, limit=_MAX_SPOTS)
    return clipped(boxes[best] * factors, pixels)


def repeats(pixels: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the (N, 4) other places in a scene that look most like the sign in a (4,) box.

    A sign often stands on both sides of the road, or above each lane, at one size and in one light.
    """
    wanted_size = max(pixels.shape[:2]) * _TEMPLATE_SIZE / np.sqrt(sides(box).prod())
    image, factors = shrunk(pixels, min(wanted_size, _IMAGE_SIZE))
    x, y, right, bottom = np.rint(box / factors).astype(int).tolist()
    width = right - x
    height = bottom - y
    if min(width, height) < _MIN_TEMPLATE_SIDE:
        return np.empty((0, 4))
    # The template reaches a pixel beyond the box, to hold the sign's outline.
    padded = cv2.copyMakeBorder(image, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
    template = padded[y : bottom + 2, x : right + 2]
    correlations = cv2.matchTemplate(padded, template, cv2.TM_CCOEFF_NORMED)
    reach_x = width // 2 + 1
    reach_y = height // 2 + 1
    found = []
    for _ in range(_MAX_REPEATS):
        # Blank out the last match, which at first is the sign itself.
        rows = slice(max(y - reach_y, 0), y + reach_y + 1)
        columns = slice(max(x - reach_x, 0), x + reach_x + 1)
        correlations[rows, columns] = -1
        _, correlation, _, (x, y) = cv2.minMaxLoc(correlations)
        if correlation >= _MIN_CORRELATION:
            found.append((x, y, x + width, y + height))
    return np.reshape(found, (-1, 4)) * factors
