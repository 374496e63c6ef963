"""The README's picture: python -m benchmarks.picture

The demo's generator draws a road, and the shipped weights name its signs.
"""

import cv2
import numpy as np

from harness.project import REPOSITORY
from tsrflow import Recognizer
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.scenes import draw_road, plant
from tsrflow.datasets.synthetic.tracks import Shot, erect_sign
from tsrflow.inference.drawing import draw_detections

SIGNS = ((13, 90, 150, 64), (38, 300, 185, 36), (2, 610, 165, 48), (14, 780, 120, 76))

if __name__ == "__main__":
    rng = np.random.default_rng(4)
    image = draw_road(rng, 900, 380)
    for class_id, x, y, side in SIGNS:
        plant(image, Shot(erect_sign(rng, GERMAN[class_id]), side), x, y)
    image = cv2.resize(image[40:340], None, fx=1.5, fy=1.5, interpolation=cv2.INTER_CUBIC)
    write_image(
        REPOSITORY / "docs" / "detect.jpg", draw_detections(image, Recognizer().detect(image))
    )
