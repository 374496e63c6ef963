"""`tsrflow init --drawings`, and the real graph after it."""

import cv2
import numpy as np
import pytest

import tsrflow
from harness.project import Project, stages_run
from tests.support.drawings import write_drawings
from tests.support.own_data import write_named_folders
from tsrflow.cli.init import init_workspace
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.raw.watching import has_changed

CLASSIFIER = "classifiers.own_classifier"
DETECTOR = "detectors.own_detector.options"


@pytest.mark.slow
def test_drawings_alone_give_a_system_that_detects_and_classifies_them(tmp_path):
    drawings = write_drawings(
        tmp_path / "signs", {"bar": "bar", "arrow": "arrow", "no known sign": "danger"}
    )
    write_image(tmp_path / "roads/a.jpg", np.full((90, 120, 3), (90, 120, 80), np.uint8))
    init_workspace(tmp_path / "work", None, drawings, tmp_path / "roads")
    project = Project(tmp_path / "work")
    project.set(
        {
            "drawings.own.per_class": 80,
            f"{CLASSIFIER}.train.epochs": 4,
            f"{DETECTOR}.crops": 256,
            f"{DETECTOR}.mined_scenes": 2,
            f"{DETECTOR}.train.epochs": 1,
            f"{DETECTOR}.train.learning_rate": 0.0005,
        }
    )
    project.run("dvc", "repro")
    assert project.stale() == [] and "synthetic" in (project.root / "report/index.html").read_text()
    for name, key in (("own_classifier", "accuracy"), ("own", "map50")):
        scores = project.json(f"metrics/{name}.json")
        assert scores["synthetic"] and scores[key] > 0.5

    recognizer = tsrflow.Recognizer(project.root / "exports/own")
    assert recognizer.names == ["arrow", "bar"] and not recognizer.synthetic
    road = np.full((200, 300, 3), (110, 130, 110), np.uint8)
    cv2.circle(road, (150, 90), 24, (200, 30, 30), -1, cv2.LINE_AA)
    cv2.circle(road, (150, 90), 18, (230, 230, 230), -1, cv2.LINE_AA)
    cv2.rectangle(road, (138, 87), (162, 93), (20, 20, 20), -1)
    assert recognizer.detect(road, min_score=0)[0].name == "bar"

    params = load_params(project.root / "params.yaml")
    assert not has_changed(Workspace(project.root), params, "draw@own")
    write_image(tmp_path / "roads/b.jpg", np.zeros((90, 120, 3), np.uint8))
    assert has_changed(Workspace(project.root), params, "draw@own")
    assert stages_run(project.run("dvc", "repro", "source@own")) == {"draw@own", "source@own"}
    write_drawings(drawings, {"bar": "speed limit 30"})
    assert project.stale() == ["draw@own", "ingest@own"]


@pytest.mark.slow
def test_photos_are_mixed_with_drawings_and_only_they_are_scored(tmp_path, capsys):
    write_named_folders(tmp_path / "photos", 60)
    first = min(path.name for path in (tmp_path / "photos/train").iterdir())
    drawings = write_drawings(tmp_path / "signs", {first.upper(): "bar", "new": "arrow"})
    init_workspace(tmp_path / "work", tmp_path / "photos", drawings)
    assert "so they are added: new\n" in capsys.readouterr().err
    project = Project(tmp_path / "work")
    project.set({"drawings.drawn.per_class": 20, "tracks.detect": False})
    project.run("dvc", "repro", "balance@own_classifier")
    summary = project.json("data/balance/own_classifier/summary.json")
    names = [label["name"] for label in summary["labels"]]
    samples = read_table(project.root / "data/balance/own_classifier/samples.parquet")
    drawn = samples.filter(dataset="drawn")
    assert set(drawn["side"]) == {"train"} and not summary["synthetic"]
    assert {names[class_id] for class_id in drawn["class_id"]} == {first, "new"}
    assert names[-1] == "new" and set(samples.filter(dataset="own")["side"]) > {"train", "test"}


def test_faults_in_the_drawings_stop_init_before_it_writes(tmp_path):
    drawings = write_drawings(tmp_path / "signs")
    (tmp_path / "empty").mkdir()
    for arguments, message in (
        ((None, tmp_path / "empty"), "Give --drawings too"),
        ((drawings, tmp_path / "empty"), "holds no picture"),
        ((tmp_path / "absent", None), "does not exist"),
        ((tmp_path, None), "lies within"),
    ):
        with pytest.raises(InputError, match=message):
            init_workspace(tmp_path / "work", None, *arguments)
        assert not (tmp_path / "work").exists()
