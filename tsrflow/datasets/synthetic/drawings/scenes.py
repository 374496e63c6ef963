"""Write a data set of synthetic scenes, with a set number of signs of each class."""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from zipfile import ZipFile

import cv2
import numpy as np

from tsrflow.core.labels import NO_KNOWN_SIGN, labels_to_json
from tsrflow.core.params.schema import DrawingsParams
from tsrflow.core.process.hardware import usable_cores
from tsrflow.core.process.progress import progress
from tsrflow.datasets.listing import Box
from tsrflow.datasets.readers.drawn import FORMAT, INDEX
from tsrflow.datasets.synthetic.archive import add_file
from tsrflow.datasets.synthetic.drawings.backdrops import draw_backdrop
from tsrflow.datasets.synthetic.drawings.classes import DrawnClass
from tsrflow.datasets.synthetic.drawings.composition import (
    HEIGHT,
    SIGNS_PER_SCENE,
    WIDTH,
    compose_scene,
)
from tsrflow.datasets.synthetic.drawings.distractors import add_distractors
from tsrflow.datasets.synthetic.drawings.photos import cut_photo
from tsrflow.datasets.synthetic.drawings.variation import make_sign
from tsrflow.datasets.synthetic.randomness import between, generator_for, pick

_TEST_SHARE = 0.06  # of the scenes
_PHOTO_SHARE = 0.7  # of the scenes get a photo as their background, if there are photos
_UNKNOWN_SHARE = 0.1  # "no known sign" gets this many extra signs per sign of all classes
_MIN_SCENES = 20  # so that even a few classes fill all three splits
_SCENES_IN_MEMORY = 64


def write_scenes(
    folder: Path, classes: list[DrawnClass], photos: list[bytes], params: DrawingsParams
) -> int:
    """Write `scenes.zip` into `folder`, in the layout `drawn`, and return the number of scenes.

    The same arguments give the same bytes, on any number of cores.

    Args:
        folder: An existing folder.
        classes: The drawings per class, in the order of the class ids.
        photos: Backgrounds as `read_photos` returns them. The list may be empty.
        params: One entry of the section `drawings` in params.yaml.
    """
    plan = _plan(classes, params)
    first_test = len(plan) - max(2, round(_TEST_SHARE * len(plan)))

    def draw(number: int) -> tuple[bytes, list[Box]]:
        scene_classes = [classes[class_id] for class_id in plan[number]]
        return _draw_scene(number, scene_classes, photos, params)

    def draw_all(pool: ThreadPoolExecutor) -> Iterator[tuple[bytes, list[Box]]]:
        for start in range(0, len(plan), _SCENES_IN_MEMORY):
            yield from pool.map(draw, range(start, min(start + _SCENES_IN_MEMORY, len(plan))))

    scenes = []
    with (
        ZipFile(folder / "scenes.zip", "w") as archive,
        ThreadPoolExecutor(usable_cores()) as pool,
        progress("Drawing scenes", len(plan)) as advance,
    ):
        for number, (encoded, boxes) in enumerate(draw_all(pool)):
            name = f"{number:06}.jpg"
            add_file(archive, name, encoded)
            signs = [[*box, class_id] for box, class_id in zip(boxes, plan[number], strict=True)]
            split = "train" if number < first_test else "test"
            scenes.append({"file": name, "split": split, "signs": signs})
            advance(1)
        labels = labels_to_json(tuple(drawn.label for drawn in classes))
        index = {"format": FORMAT, "labels": labels, "scenes": scenes}
        add_file(archive, INDEX, json.dumps(index, separators=(",", ":")).encode())
    return len(scenes)


def _draw_scene(
    number: int, classes: list[DrawnClass], photos: list[bytes], params: DrawingsParams
) -> tuple[bytes, list[Box]]:
    """Return a scene with one sign per entry of `classes` as JPEG, and the signs' boxes."""
    rng = generator_for("scene", params.seed, number)
    if photos and rng.random() < _PHOTO_SHARE:
        backdrop = cut_photo(photos, HEIGHT, WIDTH, rng)
    else:
        backdrop = draw_backdrop(HEIGHT, WIDTH, rng)
    add_distractors(backdrop, between(rng, 0, 10), rng)
    is_hard = generator_for("hard", params.seed, number).random() < params.hard
    signs = [
        make_sign(pick(rng, drawn.faces), drawn.texts, params.other_ground, rng, is_hard)
        for drawn in classes
    ]
    pixels, boxes = compose_scene(backdrop, signs, rng, is_hard)
    quality = [cv2.IMWRITE_JPEG_QUALITY, between(rng, 60, 97)]
    _, encoded = cv2.imencode(".jpg", pixels[..., ::-1], quality)
    return encoded.tobytes(), boxes


def _plan(classes: list[DrawnClass], params: DrawingsParams) -> list[list[int]]:
    """Return the class ids per scene. They come in shuffled rounds, so each split gets them all."""
    one_round = [class_id for class_id, drawn in enumerate(classes) for _ in range(drawn.repeats)]
    if classes[-1].label.name == NO_KNOWN_SIGN:
        one_round += [one_round[-1]] * int(_UNKNOWN_SHARE * len(one_round))
    rng = generator_for("classes", params.seed)
    class_ids = np.concatenate([rng.permutation(one_round) for _ in range(params.per_class)])
    scene_count = max(math.ceil(len(class_ids) / SIGNS_PER_SCENE), _MIN_SCENES)
    return [part.tolist() for part in np.array_split(class_ids, scene_count)]
