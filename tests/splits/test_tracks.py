import pickle

import numpy as np
import pytest

from tsrflow.datasets.ingest.writing import ingested
from tsrflow.splits.sequences import agreement, detect_tracks
from tsrflow.splits.tracks import consecutive_distances, find_boundaries


@pytest.fixture(scope="module")
def scanned(drawn):
    with ingested(drawn("gtsrb")) as (_, dataset):
        return dataset.tables, dataset.thumbnails()


@pytest.mark.parametrize("count", [0, 1, 2, 40])
def test_copies_of_one_image_are_one_track(scanned, count):
    distances = consecutive_distances(np.repeat(scanned[1][:1], count, axis=0))
    boundaries = find_boundaries(distances, np.full((count, 2), 30))
    assert boundaries.tolist() == [False] * max(count - 1, 0)


def test_tracks_of_unequal_length_are_found(scanned):
    tables, thumbnails = scanned
    found = agreement(detect_tracks(tables.images, tables.boxes, thumbnails))
    assert found.cuts == 0 and found.f1 > 0.98


@pytest.mark.parametrize("has_sizes, tracks", [(True, [0] * 10 + [1] * 10), (False, [0] * 20)])
def test_resized_images_are_tracked_by_their_stated_sizes(tmp_path, has_sizes, tracks):
    random = np.random.default_rng(0)
    # Two signs so similar that only the drop in size separates them.
    views = random.uniform(80, 160, (8, 8, 3)) + random.uniform(-16, 16, (20, 8, 8, 3))
    content = {"features": views.repeat(4, 1).repeat(4, 2).astype(np.uint8), "labels": [0] * 20}
    if has_sizes:
        sides = [*range(30, 80, 5)] * 2
        content |= {"sizes": [(n, n) for n in sides], "coords": [(5, 5, n, n) for n in sides]}
    (tmp_path / "train.p").write_bytes(pickle.dumps(content))
    with ingested(tmp_path) as (_, dataset):
        found = detect_tracks(dataset.images, dataset.boxes, dataset.thumbnails())
    assert found["detected_track"].to_list() == tracks


def test_unrelated_images_are_not_one_track(scanned):
    tables, thumbnails = scanned
    rows = np.flatnonzero(tables.images["official_split"] == "test")
    distances = consecutive_distances(thumbnails[rows])
    assert find_boundaries(distances, np.full((len(rows), 2), 32)).mean() > 0.9
