"""The two zips of BelgiumTSC: cropped signs, each seen by three cameras."""

from pathlib import Path
from zipfile import ZipFile

from tsrflow.datasets.synthetic.archive import CROP_HEADER, Row, add_image, add_table
from tsrflow.datasets.synthetic.faces import BELGIAN
from tsrflow.datasets.synthetic.randomness import between, generator_for
from tsrflow.datasets.synthetic.tracks import close_up, erect_sign, photograph, take_shot

VIEWS = 3  # images per track
TEST_TRACKS = 3  # per class
SIDE_VIEW = (0.68, 0.86)  # never square, so a reader that misses the swapped columns fails


def write_btsc(folder: Path, seed: int, tracks: int) -> None:
    """Write both zips, with `2 * tracks` training tracks per class, since each is short."""
    # Test tracks take the lowest numbers, so that their names do not depend on `tracks`.
    splits = {
        "Testing": range(TEST_TRACKS),
        "Training": range(TEST_TRACKS, TEST_TRACKS + 2 * tracks),
    }
    for split, rounds in splits.items():
        with ZipFile(folder / f"BelgiumTSC_{split}.zip", "w") as archive:
            for position, class_id in enumerate(BELGIAN):
                class_folder = f"{split}/{class_id:05d}"
                rows: list[Row] = [CROP_HEADER]
                for round_number in rounds:
                    track = round_number * len(BELGIAN) + position
                    rows += _add_track(archive, class_folder, seed, class_id, track)
                add_table(archive, f"{class_folder}/GT-{class_id:05d}.csv", rows)


def _add_track(
    archive: ZipFile, class_folder: str, seed: int, class_id: int, track: int
) -> list[Row]:
    rng = generator_for(seed, "btsc", track)
    sign = erect_sign(rng, BELGIAN[class_id], SIDE_VIEW)
    rows: list[Row] = []
    for view in range(VIEWS):
        shot = take_shot(rng, sign, between(rng, 40, 90))
        image, roi = close_up(shot, shot.border)
        name = f"{track:05d}_{view:05d}.ppm"
        add_image(archive, f"{class_folder}/{name}", photograph(rng, image))
        # The real tables put the height under Width and each Y under X.
        height, width = image.shape[:2]
        rows.append((name, height, width, roi.top, roi.left, roi.bottom, roi.right, class_id))
    return rows
