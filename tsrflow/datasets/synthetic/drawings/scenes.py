"""Write a set of scenes, in which every class has its share."""

import itertools
import json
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
from tsrflow.datasets.synthetic.drawings.decoys import add_decoys
from tsrflow.datasets.synthetic.drawings.photos import cut_photo
from tsrflow.datasets.synthetic.drawings.staging import HEIGHT, SIGNS_IN_A_SCENE, WIDTH, stage
from tsrflow.datasets.synthetic.drawings.variety import make_sign
from tsrflow.datasets.synthetic.randomness import between, generator_for, pick

_TEST_SHARE, _PHOTO_SHARE, _UNKNOWN_SHARE = 0.06, 0.7, 0.1
_FEWEST_SCENES, _AT_ONCE = 20, 64


def write_scenes(
    folder: Path, classes: list[DrawnClass], photos: list[bytes], params: DrawingsParams
) -> int:
    """Returns how many. The same arguments give the same bytes, on any number of cores."""
    plan = _plan(classes, params)

    def draw(number: int) -> tuple[bytes, list[Box]]:
        rng = generator_for("scene", params.seed, number)
        if photos and rng.random() < _PHOTO_SHARE:
            backdrop = cut_photo(photos, HEIGHT, WIDTH, rng)
        else:
            backdrop = draw_backdrop(HEIGHT, WIDTH, rng)
        add_decoys(backdrop, between(rng, 0, 10), rng)
        signs = [
            make_sign(pick(rng, drawn.faces), drawn.texts, params.other_ground, rng)
            for drawn in (classes[class_id] for class_id in plan[number])
        ]
        pixels, boxes = stage(backdrop, signs, rng)
        quality = [cv2.IMWRITE_JPEG_QUALITY, between(rng, 60, 97)]
        return cv2.imencode(".jpg", pixels[..., ::-1], quality)[1].tobytes(), boxes

    scenes, first_test = [], len(plan) - max(2, round(_TEST_SHARE * len(plan)))
    with (
        ZipFile(folder / "scenes.zip", "w") as archive,
        ThreadPoolExecutor(usable_cores()) as pool,
        progress("Drawing scenes", len(plan)) as advance,
    ):
        some = (range(len(plan))[n : n + _AT_ONCE] for n in range(0, len(plan), _AT_ONCE))
        drawn = itertools.chain.from_iterable(pool.map(draw, numbers) for numbers in some)
        for number, (encoded, boxes) in enumerate(drawn):
            add_file(archive, name := f"{number:06}.jpg", encoded)
            signs = [[*box, class_id] for box, class_id in zip(boxes, plan[number], strict=True)]
            split = "train" if number < first_test else "test"
            scenes.append({"file": name, "split": split, "signs": signs})
            advance(1)
        labels = labels_to_json(tuple(drawn.label for drawn in classes))
        index = {"format": FORMAT, "labels": labels, "scenes": scenes}
        add_file(archive, INDEX, json.dumps(index, separators=(",", ":")).encode())
    return len(scenes)


def _plan(classes: list[DrawnClass], params: DrawingsParams) -> list[list[int]]:
    """Each scene's classes. They come in shuffled rounds, so that every side gets all of them."""
    members = list(range(len(classes)))
    if classes[-1].label.name == NO_KNOWN_SIGN:
        members += members[-1:] * int(_UNKNOWN_SHARE * len(classes))
    rng = generator_for("classes", params.seed)
    order = np.concatenate([rng.permutation(members) for _ in range(params.per_class)])
    count = max(-(-len(order) // SIGNS_IN_A_SCENE), _FEWEST_SCENES)
    return [part.tolist() for part in np.array_split(order, count)]
