"""Boxes and names on a picture."""

import unicodedata
from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.inference.inputs.pictures import Color, Image, as_pixels, in_order
from tsrflow.inference.results import Detection

_COLOURS = {"prohibitory": (255, 110, 110), "danger": (255, 190, 60), "mandatory": (110, 190, 255)}
_OTHER_COLOUR = (130, 230, 130)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw(image: Image, detections: Sequence[Detection], *, color: Color = "rgb") -> np.ndarray:
    """A copy of the picture (H, W, 3) with boxes and names, its channels in `color`'s order."""
    return in_order(draw_detections(as_pixels(image, color).copy(), detections), color)


def draw_detections(pixels: np.ndarray, detections: Sequence[Detection]) -> np.ndarray:
    """Draw on `pixels` itself, and return it."""
    size = np.array(pixels.shape[1::-1])
    scale = max(0.4, size.max() / 2400)
    thickness, pad = max(1, round(1.8 * scale)), round(6 * scale)
    taken = np.array([one.box for one in detections]).reshape(-1, 4)
    for one in detections:
        colour = _COLOURS.get(one.category, _OTHER_COLOUR)
        x1, y1, x2, y2 = map(round, one.box)
        cv2.rectangle(pixels, (x1, y1), (x2, y2), colour, thickness + 1)
        text = f"{_ascii(one)} {one.score:.2f}"
        text = text if one.track is None else f"#{one.track} {text}"
        (width, height), _ = cv2.getTextSize(text, _FONT, scale, thickness)
        label = np.array([width, height]) + 2 * pad
        # Above, beside or below: wherever it hides the least of the signs and the other labels.
        corners = [(x1, y1 - label[1] - 1), (x2 + 2, y1), (x1 - label[0] - 2, y1), (x1, y2 + 2)]
        starts = np.maximum(np.minimum(corners, size - label), 0)
        places = np.hstack([starts, starts + label])
        place = places[iou(places, taken).sum(axis=1).argmin()]
        taken = np.vstack([taken, place])
        left, top, right, bottom = place.tolist()
        cv2.rectangle(pixels, (left, top), (right, bottom), colour, -1)
        origin = left + pad, bottom - pad - thickness
        cv2.putText(pixels, text, origin, _FONT, scale, (0, 0, 0), thickness, cv2.LINE_AA)
    return pixels


def _ascii(detection: Detection) -> str:
    """OpenCV's font has ASCII alone."""
    letters = unicodedata.normalize("NFKD", detection.name.replace("ß", "ss"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain if plain.isascii() else f"class {detection.class_id}"
