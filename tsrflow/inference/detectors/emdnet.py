"""Prepare the input of `emdnet`, a single-shot detector, and decode its output into boxes."""

import functools
from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import clipped, from_centres, merge_overlaps
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals
from tsrflow.inference.recognition.stopwatch import step

HAS_FIXED_INPUT_SIZE = True
WIDTH = 400
HEIGHT = 260
STRIDES = (8,) * 7 + (16,) * 2  # of the nine heads
_ANCHOR_SIZES = np.geomspace(6, 36, len(STRIDES))  # one square anchor per head, in pixels
SHIFT_UNIT = 4.0  # an offset of 1 moves an anchor by this many pixels
GROWTH_UNIT = 0.3  # an offset of 1 adds this to the logarithm of an anchor's side
CONTRAST_WINDOW = (11, 11)
CONTRAST_GAIN = 40  # grey levels per unit of local contrast
# These two are added to the local contrast, so that the noise in flat areas is not amplified.
CONTRAST_FLOOR = 1.5
CONTRAST_FLOOR_SHARE = 0.02  # of the local mean
SAME_SIGN_IOU = 0.35
MAX_ANCHORS = 200  # that are decoded per image
MAX_PROPOSALS = 12


@functools.cache
def anchors(width: int, height: int) -> np.ndarray:
    """Return one anchor per cell of each head, in the order of the network's output.

    Returns:
        (anchors, 4) as centre x, centre y, width and height, in pixels of the network's input.
    """
    per_head = []
    for stride, size in zip(STRIDES, _ANCHOR_SIZES, strict=True):
        y, x = np.mgrid[0:height:stride, 0:width:stride].reshape(2, -1) + stride / 2
        sizes = np.full_like(x, size)
        per_head.append(np.stack([x, y, sizes, sizes], axis=1))
    return np.concatenate(per_head)


def encode(centre: np.ndarray, size: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Return the offsets that the network should predict for one box.

    Args:
        centre: The box's centre (2,).
        size: Its width and height (2,).
        priors: The anchors (N, 4) that are assigned to it.

    Returns:
        (N, 4): the shift in x and y, and the growth in width and height.
    """
    shifts = centre - priors[:, :2]
    growths = np.log(size / priors[:, 2:])
    return np.hstack([shifts / SHIFT_UNIT, growths / GROWTH_UNIT])


def shrink(image: np.ndarray, zoom: float = 1.0) -> np.ndarray:
    """Turn an RGB image (H, W, 3) into a grey one of the network's input size times `zoom`."""
    size = (round(zoom * WIDTH), round(zoom * HEIGHT))
    return cv2.resize(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_AREA)


def flatten_light(grey: np.ndarray) -> np.ndarray:
    """Normalise a grey image (H, W) by its local mean and contrast, giving uint8 (H, W, 1)."""
    values = grey.astype(np.float32).reshape(grey.shape[:2])
    local_mean = cv2.blur(values, CONTRAST_WINDOW)
    detail = values - local_mean
    contrast = cv2.blur(abs(detail), CONTRAST_WINDOW)
    contrast = contrast + CONTRAST_FLOOR_SHARE * local_mean + CONTRAST_FLOOR
    return (128 + CONTRAST_GAIN * detail / contrast).clip(0, 255).astype(np.uint8)[..., None]


def search(
    networks: Mapping[str, ForwardPass], options: Mapping[str, Any], image: np.ndarray
) -> Proposals:
    """Find signs in an RGB image (H, W, 3), with the options that the detector was stored with."""
    return find_signs(networks[MAIN], image, options["min_score"])


def find_signs(network: ForwardPass, image: np.ndarray, min_score: float) -> Proposals:
    """Find signs in an image.

    Args:
        network: Maps uint8 (1, HEIGHT, WIDTH, 1) to (1, anchors, 5): a logit and four offsets.
        image: RGB (H, W, 3) of uint8.
        min_score: The lowest score of an anchor that is decoded.

    Returns:
        The proposals, in pixels of `image`.
    """
    with step("resize"):
        grey = flatten_light(shrink(image))
    with step("network"):
        outputs = network(grey[None])[0].astype(np.float64)
    with step("boxes"):
        scores = 1 / (1 + np.exp(-outputs[:, 0].clip(-30, 30)))
        best = np.argsort(-scores, kind="stable")[:MAX_ANCHORS]
        best = best[scores[best] >= min_score]
        boxes = _decode(outputs[best, 1:], anchors(WIDTH, HEIGHT)[best])
        boxes, kept, _ = merge_overlaps(boxes, scores[best], SAME_SIGN_IOU, MAX_PROPOSALS + 1)
        scores = scores[best][kept]
        to_image = np.tile(np.divide(image.shape[1::-1], (WIDTH, HEIGHT)), 2)
        return Proposals(
            clipped(boxes[:MAX_PROPOSALS] * to_image, image),
            scores[:MAX_PROPOSALS],
            dropped_score=scores[MAX_PROPOSALS:].max(initial=0),
        )


def _decode(offsets: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """The inverse of `encode`: boxes (N, 4) from offsets (N, 4) and their anchors (N, 4)."""
    centres = priors[:, :2] + offsets[:, :2] * SHIFT_UNIT
    sizes = priors[:, 2:] * np.exp((offsets[:, 2:] * GROWTH_UNIT).clip(-2, 2))
    return from_centres(centres, sizes)
