"""The three zips of GTSRB: cropped German signs in approach tracks."""

from itertools import product
from pathlib import Path
from zipfile import ZipFile

from tsrflow.datasets.synthetic.archive import CROP_HEADER, Row, add_image, add_table
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.randomness import between, generator_for
from tsrflow.datasets.synthetic.tracks import (
    Shot,
    approach,
    close_up,
    erect_sign,
    photograph,
    take_shot,
)

TEST_IMAGES_PER_CLASS = 10
TEST_FOLDER = "GTSRB/Final_Test/Images"
CRLF = "\r\n"


def training_track(seed: int, class_id: int, track: int) -> list[Shot]:
    """Return the shots of one training track, from far to near."""
    rng = generator_for(seed, "gtsrb", "training", class_id, track)
    return approach(rng, erect_sign(rng, GERMAN[class_id]), between(rng, 8, 12))


def held_out_shot(seed: int, class_id: int, number: int) -> Shot:
    """Return the shot behind a test image; its sign is in no training track."""
    rng = generator_for(seed, "gtsrb", "test", class_id, number)
    return take_shot(rng, erect_sign(rng, GERMAN[class_id]), between(rng, 22, 60))


def write_gtsrb(folder: Path, seed: int, tracks: int) -> None:
    """Write the three zips, with `tracks` training tracks per class."""
    _write_training(folder, seed, tracks)
    _write_test(folder, seed)


def _write_training(folder: Path, seed: int, tracks: int) -> None:
    with ZipFile(folder / "GTSRB_Final_Training_Images.zip", "w") as archive:
        for class_id in GERMAN:
            zip_folder = f"GTSRB/Final_Training/Images/{class_id:05d}"
            rows: list[Row] = [CROP_HEADER]
            for track in range(tracks):
                for frame, shot in enumerate(training_track(seed, class_id, track)):
                    name = f"{track:05d}_{frame:05d}.ppm"
                    rows.append((*_add_crop(archive, zip_folder, name, shot, seed), class_id))
            add_table(archive, f"{zip_folder}/GT-{class_id:05d}.csv", rows, CRLF)


def _write_test(folder: Path, seed: int) -> None:
    images = list(product(GERMAN, range(TEST_IMAGES_PER_CLASS)))
    generator_for(seed, "gtsrb", "test order").shuffle(images)
    rows: list[Row] = [CROP_HEADER]
    with ZipFile(folder / "GTSRB_Final_Test_Images.zip", "w") as archive:
        for position, (class_id, number) in enumerate(images):
            shot = held_out_shot(seed, class_id, number)
            name = f"{position:05d}.ppm"
            rows.append((*_add_crop(archive, TEST_FOLDER, name, shot, seed), class_id))
        unlabelled = [row[:-1] for row in rows]
        add_table(archive, f"{TEST_FOLDER}/GT-final_test.test.csv", unlabelled, CRLF)
    with ZipFile(folder / "GTSRB_Final_Test_GT.zip", "w") as archive:
        add_table(archive, "GT-final_test.csv", rows, CRLF)


def _add_crop(archive: ZipFile, zip_folder: str, name: str, shot: Shot, seed: int) -> Row:
    """Add a shot's image, and return its row of `CROP_HEADER` without the class."""
    image, roi = close_up(shot, shot.border)
    add_image(
        archive, f"{zip_folder}/{name}", photograph(generator_for(seed, zip_folder, name), image)
    )
    return name, image.shape[1], image.shape[0], roi.left, roi.top, roi.right, roi.bottom
