"""Draw detections on a picture."""

import unicodedata
from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.inference.inputs.pictures import Color, Image, as_pixels, swap_if_bgr
from tsrflow.inference.results import Detection

_COLOURS = {"prohibitory": (255, 110, 110), "danger": (255, 190, 60), "mandatory": (110, 190, 255)}
_OTHER_COLOUR = (130, 230, 130)
_TEXT_COLOUR = (0, 0, 0)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def draw(image: Image, detections: Sequence[Detection], *, color: Color = "rgb") -> np.ndarray:
    """Draw each detection's box, class and score on a copy of a picture.

    Args:
        image: A path, a PIL image, or an array (H, W, 3).
        detections: What `Recognizer.detect` returned for it, or a frame's `detections`.
        color: "rgb" or "bgr": the order of the channels in an array that is given, and in the
            result.

    Returns:
        The drawn picture (H, W, 3) of uint8.
    """
    pixels = as_pixels(image, color).copy()
    return swap_if_bgr(draw_detections(pixels, detections), color)


def draw_detections(pixels: np.ndarray, detections: Sequence[Detection]) -> np.ndarray:
    """Draw on an RGB array (H, W, 3) in place, and return it."""
    image_size = np.array(pixels.shape[1::-1])
    scale = max(0.4, image_size.max() / 2400)
    thickness = max(1, round(1.8 * scale))
    padding = round(6 * scale)
    occupied = np.array([sign.box for sign in detections]).reshape(-1, 4)
    for sign in detections:
        colour = _COLOURS.get(sign.category, _OTHER_COLOUR)
        x1, y1, x2, y2 = map(round, sign.box)
        cv2.rectangle(pixels, (x1, y1), (x2, y2), colour, thickness + 1)

        text = _caption(sign)
        text_size, _ = cv2.getTextSize(text, _FONT, scale, thickness)
        caption_size = np.array(text_size) + 2 * padding
        caption_box = _place_caption((x1, y1, x2, y2), caption_size, image_size, occupied)
        occupied = np.vstack([occupied, caption_box])
        left, top, right, bottom = caption_box.tolist()
        cv2.rectangle(pixels, (left, top), (right, bottom), colour, cv2.FILLED)
        origin = (left + padding, bottom - padding - thickness)
        cv2.putText(pixels, text, origin, _FONT, scale, _TEXT_COLOUR, thickness, cv2.LINE_AA)
    return pixels


def _place_caption(
    box: Sequence[int], size: np.ndarray, image_size: np.ndarray, occupied: np.ndarray
) -> np.ndarray:
    """Return the box above, beside or below a sign that hides the least of the occupied boxes."""
    x1, y1, x2, y2 = box
    width, height = size
    corners = [(x1, y1 - height - 1), (x2 + 2, y1), (x1 - width - 2, y1), (x1, y2 + 2)]
    inside = np.maximum(np.minimum(corners, image_size - size), 0)
    candidates = np.hstack([inside, inside + size])
    return candidates[iou(candidates, occupied).sum(axis=1).argmin()]


def _caption(sign: Detection) -> str:
    text = f"{_ascii_name(sign)} {sign.score:.2f}"
    return text if sign.track is None else f"#{sign.track} {text}"


def _ascii_name(sign: Detection) -> str:
    """OpenCV's font has only ASCII, so accents are dropped and other scripts become the id."""
    letters = unicodedata.normalize("NFKD", sign.name.replace("ß", "ss"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain if plain.isascii() else f"class {sign.class_id}"
