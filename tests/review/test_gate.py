"""The `review` stage counts the open issues, and the `split` stage checks each new batch."""

import re
import shutil

import cv2
import pytest

from tests.support.labelled import Labelled, Scene, scenes
from tsrflow.core.io.storage import read_json
from tsrflow.quality.gate import GateError
from tsrflow.review.issues import issue_records
from tsrflow.review.results import read_review

pytestmark = pytest.mark.slow
EARLIER = range(60)
BATCH = range(100, 115)


@pytest.fixture(scope="module")
def first_batch(tmp_path_factory):
    return Labelled(tmp_path_factory.mktemp("first"), scenes(EARLIER)).run("tracks", "split")


@pytest.fixture
def own(first_batch, tmp_path):
    shutil.copytree(first_batch.root, tmp_path / "work")
    return Labelled(tmp_path / "work", scenes(EARLIER))


def shifted(numbers):
    """Return scenes as an export gives them that has shifted the class numbers by one."""
    return {
        name: Scene(scene.pixels, [((class_id + 1) % 4, box) for class_id, box in scene.signs])
        for name, scene in scenes(numbers).items()
    }


def test_a_clean_batch_with_a_new_class_passes_in_silence_and_is_judged_once(own, capsys):
    assert not own.workspace.quality("batch", "own").exists()
    own.scenes |= scenes(BATCH)
    for name, scene in scenes(range(200, 203)).items():
        for _, (x1, y1, x2, y2) in scene.signs:
            cv2.rectangle(scene.pixels, (x1, y1), (x2, y2), (20, 40, 200), -1)
        own.scenes[name] = Scene(scene.pixels, [(4, box) for _, box in scene.signs])
    own.run("tracks", "split")
    notes = capsys.readouterr().err
    assert re.search(r"a batch of 18 new images, in which [01] of \d+ judged labels", notes)
    assert "batch gate" not in notes
    own.scenes = {name.replace("png", "jpg"): scene for name, scene in own.scenes.items()}
    own.run("tracks", "split")
    assert "a batch of" not in capsys.readouterr().err


def test_shifted_classes_stop_every_run_until_that_very_batch_is_accepted(own):
    ledger = set(own.workspace.ledger("own").iterdir())
    own.scenes |= shifted(range(100, 190))  # larger than the earlier images, so it outvotes them
    for _ in range(2):
        with pytest.raises(GateError, match="no unusual share of the new images' labels") as error:
            own.run("tracks", "split")
    assert set(own.workspace.ledger("own").iterdir()) == ledger
    assert (own.workspace.quality("batch", "own") / "index.html").exists()
    batch = re.search("accepted_batch: (.*?)`", str(error.value))[1]
    with pytest.raises(GateError):
        own.run("tracks", "split", accepted_batch="90-images-000000")
    own.run("tracks", "split", accepted_batch=batch)
    assert set(own.workspace.ledger("own").iterdir()) > ledger


def test_a_stopped_batch_passes_once_it_is_reviewed_and_the_counts_follow(own):
    def open_issues():
        issues = read_review(own.workspace.data("review", "own")).issues.filter(kind="wrong_class")
        return list(issue_records(issues, own.dataset.labels))

    own.scenes |= shifted(range(100, 106))
    with pytest.raises(GateError):
        own.run("tracks", "review", "split")
    first, *others = open_issues()
    counts = read_json(own.root / "metrics/review/own.json")
    assert counts["wrong_class"] == 1 + len(others)
    assert 6 <= counts["likely"] <= counts["issues"]
    own.decide(first, "reject")
    for issue in others:
        own.decide(issue)
    own.run("tracks", "review", "split")
    counts = read_json(own.root / "metrics/review/own.json")
    assert (counts["accepted"], counts["rejected"]) == (len(others), 1)
    assert counts["wrong_class"] == len(open_issues()) < len(others)
    assert (first["image"], first["box"]) not in [
        (one["image"], one["box"]) for one in open_issues()
    ]


def test_drift_is_a_warning_that_says_what_has_changed(own, capsys):
    for name, scene in scenes(range(100, 220, 4)).items():  # these have two classes of the four
        larger = scene.resized(2)
        own.scenes[name] = Scene(cv2.add(larger.pixels, (40, 40, 40, 0)), larger.signs)
    own.run("tracks", "split")
    report = read_json(own.workspace.quality("batch", "own") / "gate.json")
    assert {check["id"] for check in report["checks"] if not check["passed"]} == {
        "batch_brightness",
        "batch_image_sizes",
        "batch_sign_sizes",
        "batch_class_mix",
    }
    assert "The median is 320 pixels, and was 160." in capsys.readouterr().err
