"""The zip of LISA: American signs in frames cut from driving videos."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from zipfile import ZipFile

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.datasets.synthetic.archive import Row, add_image, add_table
from tsrflow.datasets.synthetic.faces import AMERICAN
from tsrflow.datasets.synthetic.pen import Pixels
from tsrflow.datasets.synthetic.randomness import between, generator_for, pick
from tsrflow.datasets.synthetic.scenes import HORIZON, draw_road, plant
from tsrflow.datasets.synthetic.tracks import Rectangle, approach, erect_sign, photograph

WIDTH = 512
HEIGHT = 320
FIRST_CLIP_TIME = 1_300_000_000  # real clips are named after a Unix time
FRAME_STEP = 5  # LISA labels every fifth frame
VIDEO = "vid_cmp2.avi"
HEADER = (
    "Filename",
    "Annotation tag",
    "Upper left corner X",
    "Upper left corner Y",
    "Lower right corner X",
    "Lower right corner Y",
    "Occluded,On another road",
    "Origin file",
    "Origin frame number",
    "Origin track",
    "Origin track frame number",
)


def write_lisa(folder: Path, seed: int, tracks: int) -> None:
    """Write the zip, with `tracks` clips per class. Some are grey, and some show two signs."""
    rows: list[Row] = [HEADER]
    with ZipFile(folder / "signDatabasePublicFramesOnly.zip", "w") as archive:
        for number, (track, tag) in enumerate(product(range(tracks), AMERICAN)):
            rng = generator_for(seed, "lisa", tag, track)
            others = [other for other in AMERICAN if other != tag]
            # Periods that share no factor with the six classes reach each of them in turn.
            tags = [tag, pick(rng, others)] if number % 5 == 1 else [tag]
            is_grey = number % 7 in (2, 5)
            drive = f"vid{track % 4}"
            clip = f"{tag.rstrip('0123456789')}_{FIRST_CLIP_TIME + 60 * number}.avi"
            for frame, (image, boxes) in enumerate(_film(rng, tags)):
                name = f"{drive}/frameAnnotations-{VIDEO}_annotations/{clip}_image{frame}.png"
                add_image(archive, name, _without_colour(image) if is_grey else image)
                in_clip = 2 + FRAME_STEP * frame
                origin = f"{drive}/{VIDEO}", 100 * number + in_clip, clip, in_clip
                for label, box in zip(tags, boxes, strict=True):
                    corners = box.left, box.top, box.right, box.bottom
                    rows.append((name, label, *corners, "0,0", *origin))
        add_table(archive, "allAnnotations.csv", rows)


def _film(rng: Generator, tags: list[str]) -> Iterator[tuple[Pixels, list[Rectangle]]]:
    """Drive towards a sign on the right and, given a second tag, one on the left."""
    road = draw_road(rng, WIDTH, HEIGHT)
    frames = between(rng, 4, 5)
    approaches = [approach(rng, erect_sign(rng, AMERICAN[tag]), frames) for tag in tags]
    # In sign heights from the vanishing point, so that a sign moves outwards as it grows.
    aside = rng.uniform(2.6, 3.4)
    above = rng.uniform(1.0, 1.8)
    vanishing = np.array([WIDTH / 2, HEIGHT * HORIZON])
    for frame, shots in enumerate(zip(*approaches, strict=True)):
        zoom = 1 + 0.05 * frame
        closer = np.column_stack([zoom * np.eye(2), vanishing * (1 - zoom)])
        image = cv2.warpAffine(road, closer, (WIDTH, HEIGHT))
        boxes = []
        for direction, shot in zip((1, -1), shots, strict=False):
            x, y = vanishing + shot.height * np.array([direction * aside, -above])
            boxes.append(plant(image, shot, int(x), int(y)))
        yield photograph(rng, image), boxes


def _without_colour(image: Pixels) -> Pixels:
    return cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
