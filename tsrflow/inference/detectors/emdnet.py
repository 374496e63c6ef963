"""From `emdnet`'s network to boxes. Flax and ONNX Runtime both run under this code."""

import functools
from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import clipped, from_centres, merge_overlaps
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals
from tsrflow.inference.recognition.stopwatch import step

WIDTH, HEIGHT = 400, 260
STRIDES = (8,) * 7 + (16,) * 2  # of the nine heads
_ANCHOR_SIDES = np.geomspace(6, 36, len(STRIDES))
_SHIFT_UNIT, _GROWTH_UNIT = 4.0, 0.3  # of the offsets: pixels, and the logarithm of a side
_AROUND = 11, 11
_SAME_SIGN_IOU = 0.35
_MAX_ANCHORS, _MAX_PROPOSALS = 200, 12


@functools.cache
def anchors(width: int, height: int) -> np.ndarray:
    """(N, 4) as centre and sides: one for each cell of each head, in the network's order."""
    parts = []
    for stride, side in zip(STRIDES, _ANCHOR_SIDES, strict=True):
        y, x = np.mgrid[0:height:stride, 0:width:stride].reshape(2, -1) + stride / 2
        parts.append(np.stack([x, y, np.full_like(x, side), np.full_like(x, side)], axis=1))
    return np.concatenate(parts)


def encode(middle: np.ndarray, lengths: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """The offsets (N, 4) from anchors to one box."""
    shifts, growths = middle - priors[:, :2], np.log(lengths / priors[:, 2:])
    return np.hstack([shifts / _SHIFT_UNIT, growths / _GROWTH_UNIT])


def shrink(image: np.ndarray, zoom: float = 1.0) -> np.ndarray:
    size = round(zoom * WIDTH), round(zoom * HEIGHT)
    return cv2.resize(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_AREA)


def flatten_light(grey: np.ndarray) -> np.ndarray:
    """Each pixel against the mean and the contrast around it, as the network's uint8 input."""
    x = grey.astype(np.float32).reshape(grey.shape[:2])
    detail = x - cv2.blur(x, _AROUND)
    contrast = cv2.blur(abs(detail), _AROUND) + 0.02 * cv2.blur(x, _AROUND) + 1.5
    return (128 + 40 * detail / contrast).clip(0, 255).astype(np.uint8)[..., None]


def search(
    networks: Mapping[str, ForwardPass], options: Mapping[str, Any], image: np.ndarray
) -> Proposals:
    return find_signs(networks[MAIN], image, options["min_score"])


def find_signs(network: ForwardPass, image: np.ndarray, min_score: float) -> Proposals:
    """The network takes uint8 (1, 260, 400, 1) to (1, anchors, 5): a logit and four offsets."""
    with step("resize"):
        grey = flatten_light(shrink(image))
    with step("network"):
        outputs = network(grey[None])[0].astype(np.float64)
    with step("boxes"):
        scores = 1 / (1 + np.exp(-outputs[:, 0].clip(-30, 30)))
        best = np.argsort(-scores, kind="stable")[:_MAX_ANCHORS]
        best = best[scores[best] >= min_score]
        priors, offsets = anchors(WIDTH, HEIGHT)[best], outputs[best, 1:]
        boxes = from_centres(
            priors[:, :2] + offsets[:, :2] * _SHIFT_UNIT,
            priors[:, 2:] * np.exp((offsets[:, 2:] * _GROWTH_UNIT).clip(-2, 2)),
        )
        boxes, kept, _ = merge_overlaps(boxes, scores[best], _SAME_SIGN_IOU, _MAX_PROPOSALS)
        factors = np.tile(np.divide(image.shape[1::-1], (WIDTH, HEIGHT)), 2)
        return Proposals(clipped(boxes * factors, image), scores[best][kept])
