"""Ignore regions, from a listing to the scenes that models learn from."""

from types import SimpleNamespace

import numpy as np
import pytest

from tsrflow.core.imaging.images import write_image
from tsrflow.core.labels import Label
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.listing import Entry, IgnoreRegion, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.models.detection.base import CropSet, TrainingData
from tsrflow.models.detection.mining import mine_boxes

SIGN = (10, 10, 30, 30)
UNLABELLED = (60, 20, 90, 50)  # the only red part of the scene


@pytest.fixture
def ingest(tmp_path):
    pixels = np.full((80, 120, 3), 100, np.uint8)
    pixels[10:30, 10:30] = 0, 0, 255
    pixels[20:50, 60:90] = 255, 0, 0
    write_image(tmp_path / "a.png", pixels)

    def ingest(signs=(), regions=(), size=None):
        entry = Entry("a", "a.png", "train", "", stated_size=size)
        entry.signs += [(SIGN, 0), *signs]
        entry.regions += [IgnoreRegion(box, "crowd") for box in regions]
        return stored(tree, Listing("scenes", (Label("x"), Label("y")), {"a": entry}), omit=None)

    with Tree(tmp_path) as tree:
        yield ingest


def shows_red(pixels):
    return (pixels[..., 0] > 200).any()


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ({}, []),
        ({"regions": [UNLABELLED, UNLABELLED]}, [UNLABELLED]),
        ({"regions": [(-20, 40, 500, 100)], "size": (240, 160)}, [(0, 20, 120, 50)]),
        ({"regions": [(130, 0, 150, 20)]}, []),
        ({"signs": [(UNLABELLED, 0), (UNLABELLED, 1)]}, [UNLABELLED]),
        ({"signs": [(UNLABELLED, 7)]}, [UNLABELLED]),
        ({"signs": [((110, 0, 150, 20), 0)]}, [(110, 0, 120, 20)]),
        ({"signs": [((90, 50, 60, 20), 0)]}, [UNLABELLED]),
        ({"signs": [((60, 20, 60, 50), 0)]}, []),
    ],
    ids=[
        "none",
        "repeated",
        "scaled",
        "outside",
        "conflict",
        "unknown",
        "overhanging",
        "backwards",
        "empty",
    ],
)
def test_listed_regions_and_boxes_that_are_left_out_are_stored(ingest, listed, expected):
    with ingest(**listed) as dataset:
        (scene,) = SceneSet(dataset, dataset.images)
    assert list(map(tuple, scene.regions)) == expected and len(scene.boxes) == 1


def test_a_data_set_from_an_earlier_release_has_no_regions(ingest):
    with ingest() as dataset:
        (dataset.folder / "regions.parquet").unlink()
        earlier = Dataset(dataset.folder)
    assert earlier.regions.schema == dataset.regions.schema
    assert earlier.regions_of("a").shape == (0, 4)


def test_a_detector_trains_on_no_region_but_is_validated_with_them(ingest):
    with ingest(regions=[(0, 0, 100, 60)]) as dataset:
        scenes = SceneSet(dataset, dataset.images)
        data = TrainingData("own", scenes, scenes, None, CropSet({}), None, [scenes])
        (validation,) = data.validation
        for source in (data.training, *data.mixed):
            (scene,) = source.sample(1, np.random.default_rng(0))
            assert not shows_red(scene.pixels)
            is_unchanged = (scene.pixels == validation.pixels).all(axis=2)
            assert is_unchanged[10:30, 10:30].all() and is_unchanged[60:].all()
    assert shows_red(validation.pixels) and len(validation.regions) == 1


@pytest.mark.parametrize("regions", [[], [UNLABELLED]])
def test_a_region_is_not_mined_as_a_classifiers_background(ingest, regions):
    detector = SimpleNamespace(mining_candidates=lambda _: np.array([UNLABELLED], float))
    with ingest(regions=regions) as dataset:
        mined = list(mine_boxes(detector, SceneSet(dataset, dataset.images), seed=0))
    assert any(shows_red(pixels) for (pixels, _), _ in mined) == (not regions)
