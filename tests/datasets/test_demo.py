from pathlib import Path
from zipfile import ZipFile

import cv2
import numpy as np
import pytest

from tsrflow.datasets.synthetic import draw_dataset
from tsrflow.datasets.synthetic.faces import GERMAN
from tsrflow.datasets.synthetic.pen import Pixels, paint

pytestmark = pytest.mark.slow  # generating the four sets takes a few seconds

LAYOUTS = ("gtsrb", "gtsdb", "lisa", "btsc")
Files = dict[str, bytes]


def draw(folder: Path, layout: str, *, tracks: int, scenes: int, seed: int = 0) -> Files:
    folder.mkdir(exist_ok=True)
    draw_dataset(layout, folder, seed=seed, tracks=tracks, scenes=scenes)
    files: Files = {}
    for path in folder.iterdir():
        with ZipFile(path) as archive:
            files |= {name: archive.read(name) for name in archive.namelist()}
    return files


def decode(content: bytes) -> Pixels:
    return np.asarray(cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR))


def table(content: bytes) -> list[list[str]]:
    return [line.split(";") for line in content.decode().splitlines()]


@pytest.fixture(scope="module")
def sets(tmp_path_factory: pytest.TempPathFactory) -> dict[str, Files]:
    return {name: draw(tmp_path_factory.mktemp(name), name, tracks=2, scenes=9) for name in LAYOUTS}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_repeats_exactly_and_only_adds(layout: str, sets: dict[str, Files], tmp_path: Path) -> None:
    small = draw(tmp_path / "first", layout, tracks=1, scenes=4)
    draw_dataset(layout, tmp_path, tracks=1, scenes=4)
    for path in (tmp_path / "first").iterdir():
        assert path.read_bytes() == (tmp_path / path.name).read_bytes()
    assert len(small) < len(sets[layout])
    for name, content in small.items():
        if name.endswith((".csv", ".txt")):
            assert set(content.splitlines()) <= set(sets[layout][name].splitlines())
        else:
            assert content == sets[layout][name]


def test_seed_changes_the_images(sets: dict[str, Files], tmp_path: Path) -> None:
    other = draw(tmp_path, "btsc", tracks=1, scenes=1, seed=1)
    assert all(content != sets["btsc"][name] for name, content in other.items())


@pytest.mark.parametrize(("layout", "swapped"), [("gtsrb", False), ("btsc", True)])
def test_crop_tables_fit_their_images(layout: str, swapped: bool, sets: dict[str, Files]) -> None:
    files = sets[layout]
    for path in (name for name in files if "/GT-" in name):
        for name, *fields in table(files[path])[1:]:
            width, height, left, top, right, bottom = map(int, fields[:6])
            shape = decode(files[f"{path.rpartition('/')[0]}/{name}"]).shape[:2]
            assert shape == ((width, height) if swapped else (height, width))
            assert not swapped or width != height
            assert 5 <= left < right <= width - 5
            assert 5 <= top < bottom <= height - 5


def test_lisa_boxes_are_inside_their_frames(sets: dict[str, Files]) -> None:
    for name, _, *fields in table(sets["lisa"]["allAnnotations.csv"])[1:]:
        left, top, right, bottom = map(int, fields[:4])
        height, width = decode(sets["lisa"][name]).shape[:2]
        assert 0 <= left < right <= width
        assert 0 <= top < bottom <= height


def test_some_test_scene_signs_are_near_copies_from_gtsrb(sets: dict[str, Files]) -> None:
    gaps = []
    for name, *fields in table(sets["gtsdb"]["FullIJCNN2013/gt.txt"]):
        if name < "00600":
            continue
        left, top, right, bottom, class_id = map(int, fields)
        border = max(5, round((bottom + 1 - top) / 10))
        scene = decode(sets["gtsdb"][f"FullIJCNN2013/{name}"]).astype(int)
        crop = scene[top - border : bottom + 1 + border, left - border : right + 1 + border]
        frames = [decode(v) for k, v in sets["gtsrb"].items() if f"/{class_id:05d}/0" in k]
        gaps += [np.abs(crop - frame).mean() for frame in frames if frame.shape == crop.shape]
    assert sum(0 < gap < 4 for gap in gaps) == 3  # every fourth of nine signs


def test_mirror_pairs_and_symmetric_faces() -> None:
    symmetric = [(class_id, class_id) for class_id in (11, 12, 13, 15, 17, 18, 22, 26, 30, 35)]
    for one, other in [(19, 20), (33, 34), (36, 37), (38, 39), *symmetric]:
        assert np.array_equal(paint(GERMAN[one])[:, ::-1], paint(GERMAN[other]))


@pytest.mark.parametrize(
    ("layout", "tracks", "scenes", "complaint"),
    [("mnist", 1, 1, "choose from"), ("lisa", 0, 1, "at least 1"), ("gtsdb", 1, 901, "room for")],
)
def test_bad_arguments_write_nothing(
    layout: str, tracks: int, scenes: int, complaint: str, tmp_path: Path
) -> None:
    with pytest.raises(ValueError, match=complaint):
        draw_dataset(layout, tmp_path, tracks=tracks, scenes=scenes)
    assert not list(tmp_path.iterdir())
