"""A corrected data set is saved in a layout that reads back the same."""

import pytest

from tests.support.labelled import Labelled, scenes
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import DatasetParams
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.corrections.saving import save_corrected

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """It has decisions that the pipeline has not applied yet."""
    own = Labelled(tmp_path_factory.mktemp("work"), scenes(range(15))).run("tracks", "split")
    wrong, doubtful = own.labels("img0.png")
    own.decide(own.issue("img0.png", "wrong_class", wrong, (4, wrong[1])))
    own.decide(own.issue("img0.png", "no_sign", doubtful), "unsure")
    own.decide(own.issue("img4.png", "missing_box", suggested=(2, (60, 90, 80, 110))))
    return own


def save(own, layout, folder):
    save_corrected(own.workspace, "own", DatasetParams(path="photos"), layout=layout, folder=folder)


def labels_by_pixels(dataset):
    signs = dataset.tables.signs()["content_hash", "class_id", *CORNERS].rows()
    return {(pixels, dataset.labels[class_id].name, *box) for pixels, class_id, *box in signs}


@pytest.mark.parametrize("layout", ["yolo", "coco", "voc"])
def test_a_saved_set_has_the_corrections_and_the_test_split(own, tmp_path, capsys, layout):
    save(own, layout, tmp_path / "saved")
    assert ("cannot store the 1 ignore region" in capsys.readouterr().err) == (layout == "yolo")
    tested = read_table(own.root / "data/split/own/split.parquet").filter(side="test")
    with ingested(tmp_path / "saved") as (_, saved):
        assert labels_by_pixels(saved) == labels_by_pixels(own.run().dataset)
        assert (len(saved.images), len(saved.regions)) == (15, 0 if layout == "yolo" else 1)
        saved_test = saved.images.filter(official_split="test")
        assert set(saved_test["content_hash"]) == set(tested["content_hash"])


def test_the_source_is_never_the_target_and_every_image_needs_a_split(own, tmp_path):
    with pytest.raises(InputError, match="would change the files in"):
        save(own, "yolo", own.root / "photos/corrected")
    own.scenes |= scenes([20])
    with pytest.raises(InputError, match="Run `dvc repro split@own`"):
        save(own.run(), "yolo", tmp_path / "saved")
    assert not (tmp_path / "saved").exists()
