"""Compare a single graph's detections with those of `Recognizer`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.pyramid import resized
from tsrflow.export.single_graph.system import IMAGE
from tsrflow.inference.recognizer import Recognizer

_SAME_BOX_IOU = 0.8  # stricter than the usual 0.5, as the two should give the very same box
_PADDING_GREY = (128, 128, 128)


@dataclass
class Agreement:
    """Counts of detections. Two agree if they have the same class and nearly the same box.

    Attributes:
        scenes: How many scenes were compared.
        agreed: The signs that both found.
        detections: The signs that either found, with those of both counted once.
    """

    scenes: int = 0
    agreed: int = 0
    detections: int = 0

    @property
    def share(self) -> float:
        return self.agreed / self.detections if self.detections else 1


def compare(session: Any, recognizer: Recognizer, scenes: Iterable[np.ndarray]) -> Agreement:
    """Run both on each RGB scene (H, W, 3), once that is fitted to the graph's size."""
    height, width, _ = session.get_inputs()[0].shape
    agreement = Agreement()
    for scene in scenes:
        frame = letterboxed(scene, width, height)
        boxes, _, class_ids = session.run(None, {IMAGE: frame})
        expected = recognizer.detect(frame)
        expected_boxes = np.reshape([sign.box for sign in expected], (-1, 4))
        is_same_class = class_ids[:, None] == [sign.class_id for sign in expected]
        # Either one's boxes hardly overlap each other, so no box can have two partners.
        agreed = int((is_same_class & (iou(boxes, expected_boxes) >= _SAME_BOX_IOU)).sum())
        agreement.scenes += 1
        agreement.agreed += agreed
        agreement.detections += len(boxes) + len(expected) - agreed
    return agreement


def letterboxed(image: np.ndarray, width: int, height: int) -> np.ndarray:
    """Resize an image to fit a frame without distorting it, and pad it at the right and bottom."""
    scale = min(width / image.shape[1], height / image.shape[0])
    new_width, new_height = (max(round(scale * side), 1) for side in image.shape[1::-1])
    padding = (0, height - new_height, 0, width - new_width)
    fitted = resized(image, new_width, new_height)
    return cv2.copyMakeBorder(fitted, *padding, cv2.BORDER_CONSTANT, value=_PADDING_GREY)
