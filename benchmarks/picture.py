"""Write the README's picture, docs/detect.jpg.

    python -m benchmarks.picture

The demo's generator draws a synthetic road, and the shipped system detects the signs on it.
"""

import cv2
import numpy as np

from harness.project import REPOSITORY
from tsrflow import Recognizer, draw
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.scenes import draw_road, plant
from tsrflow.datasets.synthetic.tracks import Shot, erect_sign

# Each sign's class id, x, y and size in pixels.
SIGNS = ((13, 90, 150, 64), (38, 300, 185, 36), (2, 610, 165, 48), (14, 780, 120, 76))


def main() -> None:
    rng = np.random.default_rng(4)
    image = draw_road(rng, 900, 380)
    for class_id, x, y, size in SIGNS:
        plant(image, Shot(erect_sign(rng, GERMAN[class_id]), size), x, y)
    image = cv2.resize(image[40:340], None, fx=1.5, fy=1.5, interpolation=cv2.INTER_CUBIC)
    detections = Recognizer().detect(image)
    write_image(REPOSITORY / "docs" / "detect.jpg", draw(image, detections))


if __name__ == "__main__":
    main()
