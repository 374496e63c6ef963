"""`tsrflow review` prints, writes and refuses as its help says."""

import csv
import json
import shutil

import pytest
from typer.testing import CliRunner

from tests.support import labelled, own_data
from tests.support.own_data import NAMES
from tests.support.photos import params_with
from tsrflow.cli.commands import app
from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import DatasetParams


def review(*arguments):
    return CliRunner().invoke(app, ["review", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    """A zip in YOLO's layout, in which one sign of class 1 is labelled as class 3."""
    folder = tmp_path_factory.mktemp("review") / "scenes"
    own_data.write_yolo(folder, 30)
    labels = folder / "labels/train/img1.txt"
    labels.write_text("3" + labels.read_text()[1:])
    return shutil.make_archive(folder, "zip", folder)


@pytest.mark.slow
def test_the_issues_are_printed_and_written_but_never_over_an_edited_file(scenes, tmp_path):
    printed = review(scenes, "--json", "--out", tmp_path).stdout
    issues = [json.loads(line) for line in printed.splitlines()]
    box = list(own_data.scene(1)[1][0][1])
    assert issues[0] == {
        "image": "scenes.zip/images/train/img1.png",
        "kind": "wrong_class",
        "box": box,
        "class": NAMES[3],
        "suggested_box": box,
        "suggested_class": NAMES[1],
        "score": pytest.approx(1, abs=0.2),
    }
    table = tmp_path / "issues.csv"
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    assert [row["image"] for row in rows] == [issue["image"] for issue in issues]
    assert rows[0]["suggested_class"] == f"'{NAMES[1]}"  # it would be a formula
    assert "img1.png" in (tmp_path / "index.html").read_text(encoding="utf-8")

    table.write_text("my notes")
    with pytest.raises(InputError, match=r"issues\.csv would be overwritten"):
        review(scenes, "--out", tmp_path)
    assert table.read_text() == "my notes"
    text = review(scenes, "--out", tmp_path, "--overwrite").stdout
    assert f"{NAMES[3]} -> {NAMES[1]}" in text.splitlines()[0]
    assert "1 likely issue among 48 signs: 1 wrong_class." in text


def test_a_set_that_is_too_small_says_so(scenes):
    result = review(scenes, "--json", "--read", "exclude=*img??.*", "--read", "exclude=*img[3-9].*")
    assert result.stdout == ""
    assert "The data set is too small to judge: it has 6 signs" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give the data set to review"),
        (["--json"], "--json needs a data set"),
        (["--save", "coco"], "Give --out too"),
        (["signs", "--save", "coco"], "--save is for a workspace"),
        (["signs", "--out", "signs/review"], "lies within the data set"),
        (["signs", "--port", "0"], "--port is for a workspace"),
        (["signs", "--model", "eurpe"], "There is no model or folder 'eurpe'"),
    ],
)
def test_options_that_cannot_work_are_refused_at_once(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        review(*arguments)


@pytest.mark.slow
def test_in_a_workspace_it_serves_the_page_or_saves_a_data_set(tmp_path, monkeypatch):
    labelled.Labelled(tmp_path, labelled.scenes(range(15))).run("tracks", "review", "split")
    params = params_with(datasets={name: DatasetParams(path="photos") for name in ("own", "more")})
    (tmp_path / "params.yaml").write_text(params.model_dump_json(exclude_unset=True))
    monkeypatch.chdir(tmp_path)

    served = []
    monkeypatch.setattr("tsrflow.review.page.workspace.serve", lambda *given: served.append(given))
    review("--port", "8800", "--no-browser")
    assert [given[1:] for given in served] == [(8800, False)]

    with pytest.raises(InputError, match="Choose a data set with --name: own, more"):
        review("--save", "voc", "--out", "saved")
    review("--save", "voc", "--out", "saved", "--name", "own")
    assert list(tmp_path.glob("saved/Annotations/*.xml"))
