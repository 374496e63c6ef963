"""From `signfinder`'s networks to boxes. Flax and ONNX Runtime both run under this code."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tsrflow.core.imaging.boxes import clipped, merge_overlaps, sides
from tsrflow.inference.detectors.pyramid import pyramid
from tsrflow.inference.detectors.signfinder.cells import Scored, decode, read
from tsrflow.inference.detectors.signfinder.levels import scales_of, tiles
from tsrflow.inference.detectors.signfinder.scout import SCOUT, Scout, search_patches
from tsrflow.inference.detectors.signfinder.second_look import look_again
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals
from tsrflow.inference.recognition.stopwatch import step

_SMALLEST_SCOUTED = 192  # a smaller image costs less to read whole
_LARGEST_CLOSE_UP = 160  # such as the patch around a sign that is followed; it needs no second look
_SAME_SIGN_IOU = 0.5
_MAX_CELLS, _MAX_PROPOSALS = 1024, 64


def search(
    networks: Mapping[str, ForwardPass], options: Mapping[str, Any], image: np.ndarray
) -> Proposals:
    """`options` are those that the detector was stored with, by any release."""
    network, min_score = networks[MAIN], options["min_score"]
    scout = Scout(networks[SCOUT], options["scout"]["min_score"]) if options.get("scout") else None
    found = find_signs(network, image, min_score, scout)
    if not options.get("second_look") or max(image.shape[:2]) <= _LARGEST_CLOSE_UP:
        return found
    with step("second look"):
        return _merged(*look_again(network, image, found.boxes, found.scores), image)


def find_signs(
    network: ForwardPass, image: np.ndarray, min_score: float, scout: Scout | None = None
) -> Proposals:
    if scout and min(image.shape[:2]) >= _SMALLEST_SCOUTED:
        parts = search_patches(network, image, min_score, scout)
    else:
        parts = _search_whole(network, image, min_score)
    boxes, scores = map(np.concatenate, zip((np.empty((0, 4)), np.empty(0)), *parts, strict=True))
    with step("boxes"):
        return _merged(boxes, scores, image)


def _search_whole(network: ForwardPass, image: np.ndarray, min_score: float) -> Iterator[Scored]:
    with step("pyramid"):
        levels = list(pyramid(image, scales_of(image)))
    for level, factors in levels:
        for tile, origin in tiles(level):
            with step("network"):
                cells = read(network, tile)
            boxes, scores = decode(cells, min_score)
            yield (boxes + np.tile(origin, 2)) * factors, scores


def _merged(boxes: np.ndarray, scores: np.ndarray, image: np.ndarray) -> Proposals:
    best = np.argsort(-scores, kind="stable")[:_MAX_CELLS]
    boxes, kept, _ = merge_overlaps(boxes[best], scores[best], _SAME_SIGN_IOU)
    boxes, scores = clipped(boxes, image), scores[best][kept]
    inside = np.flatnonzero((sides(boxes) >= 4).all(axis=1))[:_MAX_PROPOSALS]
    return Proposals(boxes[inside], scores[inside])
