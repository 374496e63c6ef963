"""`emdnet`'s search in a graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.export.single_graph.boxes import Scored, clipped, from_centres, merge_overlaps
from tsrflow.export.single_graph.detectors import Network
from tsrflow.export.single_graph.pixels import Picture, resize_area, to_grey
from tsrflow.export.single_graph.tensors import Tensor, best_first, constant, op
from tsrflow.inference.detectors import emdnet
from tsrflow.inference.detectors.emdnet import HEIGHT, WIDTH
from tsrflow.inference.recognition.protocols import MAIN


def search(networks: Mapping[str, Network], options: Mapping[str, Any], picture: Picture) -> Scored:
    """Return the proposals, best first."""
    if picture.width < WIDTH or picture.height < HEIGHT:
        raise InputError(
            f"emdnet shrinks every frame to {WIDTH}x{HEIGHT}. Give a size of at least that."
        )
    grey = resize_area(to_grey(picture.pixels.float()), WIDTH, HEIGHT)
    outputs = networks[MAIN](_flatten_light(grey))[0]
    scores = op("Sigmoid", outputs[:, 0])
    best = best_first(outputs[:, 0], emdnet.MAX_ANCHORS)
    best = best[scores[best] >= options["min_score"]]

    offsets = outputs[best][:, 1:]
    priors = constant(emdnet.anchors(WIDTH, HEIGHT))[best]
    centres = priors[:, :2] + offsets[:, :2] * emdnet.SHIFT_UNIT
    sizes = priors[:, 2:] * op("Exp", (offsets[:, 2:] * emdnet.GROWTH_UNIT).clip(-2, 2))
    found = Scored(from_centres(centres, sizes), scores[best])
    boxes, scores = merge_overlaps(found, emdnet.SAME_SIGN_IOU, emdnet.MAX_PROPOSALS)
    to_image = np.tile(np.divide(picture.size, (WIDTH, HEIGHT)), 2)
    return Scored(clipped(boxes * to_image, picture.size), scores)


def _flatten_light(grey: Tensor) -> Tensor:
    """Return the network's uint8 input (1, HEIGHT, WIDTH, 1)."""
    values = grey.reshape(1, 1, HEIGHT, WIDTH)
    local_mean = _blur(values)
    detail = values - local_mean
    floor = emdnet.CONTRAST_FLOOR_SHARE * local_mean + emdnet.CONTRAST_FLOOR
    contrast = _blur(op("Abs", detail)) + floor
    flat = (128 + emdnet.CONTRAST_GAIN * detail / contrast).clip(0, 255)
    return flat.astype(np.uint8).reshape(1, HEIGHT, WIDTH, 1)


def _blur(values: Tensor) -> Tensor:
    width, height = emdnet.CONTRAST_WINDOW
    padded = op("Pad", values, [0, 0, height // 2, width // 2] * 2, mode="reflect")
    along_rows = op("AveragePool", padded, kernel_shape=[1, width])
    return op("AveragePool", along_rows, kernel_shape=[height, 1])
