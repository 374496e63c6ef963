"""Draw detections on a picture."""

import warnings
from collections.abc import Sequence

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.inference.fonts import render
from tsrflow.inference.inputs.pictures import Color, Image, as_pixels, swap_if_bgr
from tsrflow.inference.results import Detection

_COLOURS = {"prohibitory": (255, 110, 110), "danger": (255, 190, 60), "mandatory": (110, 190, 255)}
_OTHER_COLOUR = (130, 230, 130)
_FONT_SIZE = 32  # in a picture of 2,400 pixels
_GAP = 0.2  # on each side of each part of a caption, in font sizes


def draw(image: Image, detections: Sequence[Detection], *, color: Color = "rgb") -> np.ndarray:
    """Draw each detection's box, class and score on a copy of a picture.

    Args:
        image: Anything that `Recognizer.detect` takes as one image.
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
    font_size = round(_FONT_SIZE * scale)
    occupied = np.array([sign.box for sign in detections]).reshape(-1, 4)
    for sign in detections:
        colour = _COLOURS.get(sign.category, _OTHER_COLOUR)
        x1, y1, x2, y2 = map(round, sign.box)
        cv2.rectangle(pixels, (x1, y1), (x2, y2), colour, thickness + 1)

        ink = _caption(sign, font_size)
        caption_size = np.array(ink.shape[::-1])
        caption_box = _place_caption((x1, y1, x2, y2), caption_size, image_size, occupied)
        occupied = np.vstack([occupied, caption_box])
        left, top, right, bottom = caption_box.tolist()
        _paint_caption(pixels[top:bottom, left:right], ink, colour)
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


def _caption(sign: Detection, size: int) -> np.ndarray:
    """Return the ink (H, W) of a sign's track, name and score."""
    name = render(sign.name, size)
    if name is None:
        warnings.warn(
            f"No installed font can draw '{sign.name}', so its class id is drawn instead. "
            "Install a font for that script, such as Noto Sans.",
            stacklevel=1,
        )
        name = render(f"class {sign.class_id}", size)
    # The parts are rendered apart, so that a name written from right to left does not move them.
    parts = [name, render(f"{sign.score:.2f}", size)]
    if sign.track is not None:
        parts.insert(0, render(f"#{sign.track}", size))
    gap = round(_GAP * size)
    return np.hstack(
        [cv2.copyMakeBorder(part, 0, 0, gap, gap, cv2.BORDER_CONSTANT) for part in parts]
    )


def _paint_caption(area: np.ndarray, ink: np.ndarray, colour: tuple[int, int, int]) -> None:
    """Fill an area (H, W, 3) with black text on a colour. Text that does not fit is cut off."""
    height, width = area.shape[:2]
    area[:] = (1 - ink[:height, :width, None] / 255) * colour
