"""Frame each proposal anew, at the size that the network reads best.

A whole search meets a sign at any size and slant, and frames those between two levels of its
pyramid badly. What only looked like a sign at one size loses score here.
"""

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.inference.detectors.signfinder.cells import Scored, cut_patch, read_patches
from tsrflow.inference.recognition.protocols import ForwardPass

_PATCH, _SIGN = 80, 40
_MAX_STRETCH = 1.5  # undoes a slanted view, and leaves a long plate long
_WORTH_A_LOOK, _FAINTEST, _SAME_SIGN_IOU = 0.3, 0.1, 0.3
_SHARPNESS = 2


def look_again(
    network: ForwardPass, image: np.ndarray, boxes: np.ndarray, scores: np.ndarray
) -> Scored:
    """Each score becomes the mean of the old and the new, which is 0 if it is not worth a look."""
    boxes, new = boxes.copy(), np.zeros(len(boxes))
    if (chosen := scores >= _WORTH_A_LOOK).any():
        boxes[chosen], new[chosen] = _look(network, image, boxes[chosen])
    return boxes, (scores + new) / 2


def _look(network: ForwardPass, image: np.ndarray, boxes: np.ndarray) -> Scored:
    """The mean box and score in a patch and in its mirror image."""
    lengths = np.maximum(sides(boxes), sides(boxes).max(axis=1, keepdims=True) / _MAX_STRETCH)
    regions = np.rint(from_centres(centres(boxes), lengths * _PATCH / _SIGN)).astype(int)
    patches = [cut_patch(image, region, _PATCH) for region in regions.tolist()]
    mirrored = [cv2.flip(patch, 1) for patch in patches]
    found, chances, views = read_patches(network, patches + mirrored, _FAINTEST)

    is_mirrored, owners = np.divmod(views, len(boxes))
    unmirrored = found[:, [2, 1, 0, 3]] * (-1, 1, -1, 1) + (_PATCH, 0, _PATCH, 0)
    found = np.where(is_mirrored[:, None], unmirrored, found)
    found = np.tile(regions[owners, :2], 2) + found * np.tile(sides(regions[owners]), 2) / _PATCH
    is_own = owners == np.arange(len(boxes))[:, None]
    chances = chances * is_own * (iou(boxes, found) > _SAME_SIGN_IOU)
    best = [(chances * (is_mirrored == view)).max(axis=1, initial=0) for view in (0, 1)]
    # With next to no weight, the old box stands where neither view sees anything.
    votes = np.hstack([chances**_SHARPNESS, 1e-9 * np.eye(len(boxes))])
    means = votes @ np.vstack([found, boxes]) / votes.sum(axis=1, keepdims=True)
    return means, np.mean(best, axis=0)
