"""The zip of GTSDB: German road scenes, some of whose signs are also in the demo GTSRB."""

from collections import Counter
from pathlib import Path
from zipfile import ZipFile

from numpy.random import Generator

from tsrflow.datasets.synthetic.archive import Row, add_folder, add_image, add_table
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.gtsrb import TEST_IMAGES_PER_CLASS, held_out_shot, training_track
from tsrflow.datasets.synthetic.pen import Pixels
from tsrflow.datasets.synthetic.randomness import between, generator_for, pick
from tsrflow.datasets.synthetic.scenes import draw_road, plant
from tsrflow.datasets.synthetic.tracks import Rectangle, Shot, erect_sign, photograph

WIDTH = 680  # half the size of the real scenes
HEIGHT = 400
FIRST_TEST_SCENE = 600
MAX_SCENES = 900
ROOT = "FullIJCNN2013"

PROHIBITORY = (0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 15, 16)
DANGER = (11, *range(18, 32))
MANDATORY = tuple(range(33, 41))
OTHER = (6, 12, 13, 14, 17, 32, 41, 42)

# Taken in turn rather than at random, so that a dozen scenes already hold some of everything.
SIGN_COUNTS = (3, 2, 4, 0, 3, 1, 4, 2, 3)
CATEGORIES = (PROHIBITORY, DANGER, MANDATORY, PROHIBITORY, DANGER, MANDATORY, OTHER)
# Every nth sign is also in GTSRB, so that the audit has leaks to find.
SHARED_EVERY_IN_TEST = 4
SHARED_EVERY_IN_TRAINING = 12
POLE_COLUMNS = (75, 200, 480, 605)  # far enough apart that signs never overlap


def write_gtsdb(folder: Path, seed: int, scenes: int) -> None:
    """Write the zip, with a third of the `scenes` in the test split."""
    if scenes > MAX_SCENES:
        raise ValueError(f"the GTSDB numbering has room for {MAX_SCENES} scenes, got {scenes}")
    rows: list[Row] = []
    crops_written: Counter[int] = Counter()
    with ZipFile(folder / f"{ROOT}.zip", "w") as archive:
        # Training and test scenes alternate, so more scenes never renumber the class crops.
        for index in range(scenes):
            number = _scene_number(index)
            name = f"{number:05d}.ppm"
            image, signs = _draw_scene(seed, number)
            add_image(archive, f"{ROOT}/{name}", image)
            for class_id, box in signs:
                # GTSDB's corners are inclusive.
                rows.append((name, box.left, box.top, box.right - 1, box.bottom - 1, class_id))
                crop_name = f"{ROOT}/{class_id:02d}/{crops_written[class_id]:05d}.ppm"
                add_image(archive, crop_name, box.cut(image))
                crops_written[class_id] += 1
        add_table(archive, f"{ROOT}/gt.txt", sorted(rows))
        for class_id in GERMAN:
            add_folder(archive, f"{ROOT}/{class_id:02d}")


def _scene_number(index: int) -> int:
    """Two training scenes are followed by one test scene: 0, 1, 600, 2, 3, 601, and so on."""
    triple, position = divmod(index, 3)
    return FIRST_TEST_SCENE + triple if position == 2 else 2 * triple + position


def _draw_scene(seed: int, number: int) -> tuple[Pixels, list[tuple[int, Rectangle]]]:
    rng = generator_for(seed, "gtsdb", number)
    image = draw_road(rng, WIDTH, HEIGHT)
    is_test = number >= FIRST_TEST_SCENE
    shared_every = SHARED_EVERY_IN_TEST if is_test else SHARED_EVERY_IN_TRAINING
    scenes_so_far = range(number % FIRST_TEST_SCENE + 1)
    *earlier_counts, count = (SIGN_COUNTS[scene % len(SIGN_COUNTS)] for scene in scenes_so_far)
    columns = rng.permutation(POLE_COLUMNS)[:count]
    signs = []
    for ordinal, column in enumerate(columns, start=sum(earlier_counts)):  # within the split
        class_id = pick(rng, CATEGORIES[ordinal % len(CATEGORIES)])
        is_shared = ordinal % shared_every == 0
        if is_shared:
            shot = _shot_from_gtsrb(rng, seed, class_id, is_test)
        else:
            shot = Shot(erect_sign(rng, GERMAN[class_id]), between(rng, 22, 63))
        x = int(column) + between(rng, -12, 12)
        y = between(rng, 130, 205)
        signs.append((class_id, plant(image, shot, x, y, own_backdrop=is_shared)))
    return photograph(rng, image), signs


def _shot_from_gtsrb(rng: Generator, seed: int, class_id: int, is_test: bool) -> Shot:
    """Take a test sign from GTSRB's training split, or the reverse, as in the real sets."""
    if is_test:
        return pick(rng, training_track(seed, class_id, track=between(rng, 0, 1))[1:])
    return held_out_shot(seed, class_id, between(rng, 0, TEST_IMAGES_PER_CLASS - 1))
