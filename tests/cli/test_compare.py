"""`tsrflow compare`, and the other commands that must agree with a workspace's own scores."""

import json
import shutil

import pytest

from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.experiments import save_experiment
from tsrflow.operations.git import Repository
from tsrflow.operations.production.promotion import consider
from tsrflow.operations.production.store import Production

MODEL = "lenet_gabor"
UNCHANGED = {"added": 0, "removed": 0, "relabelled": 0}


@pytest.fixture
def inside(project, monkeypatch):
    """The project as the current folder. Only one test asks DVC for its status, which is slow."""
    monkeypatch.chdir(project.root)
    monkeypatch.setattr("tsrflow.cli.compare.warn_if_outdated", lambda *_: None)
    return project


def files_of(root):
    paths = (path for path in root.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(root).as_posix(): path.stat().st_mtime_ns for path in paths}


def test_every_kind_of_source_gives_the_pipelines_score_and_nothing_is_changed(inside, run):
    repository = Repository(inside.root)
    head = repository.head()
    night = save_experiment(repository, "night", head, repository.snapshot())
    workspace = Workspace(inside.root)
    origin = {"experiment": night.name, "commit": night.commit}
    production = Production(workspace.production() / MODEL)
    consider(workspace, load_params(inside.root / "params.yaml"), MODEL, production, origin)
    before = files_of(inside.root)

    system, classifier = run("compare", "HEAD", "workspace", "--json").lines
    accuracy = pytest.approx(inside.json(f"metrics/{MODEL}.json")["validation_accuracy"], abs=1e-4)
    assert classifier == {
        "model": MODEL,
        "split": "validation",
        "metric": "accuracy",
        "a": accuracy,
        "b": accuracy,
        "difference": 0,
        "interval": [0, 0],
        "p_value": 1,
        "fixed": 0,
        "broken": 0,
        "verdict": "no difference",
        "data": UNCHANGED,
    }
    stored = inside.json("metrics/cao2019.json")
    assert (system["model"], system["metric"]) == ("cao2019", "map50")
    assert system["a"] == system["b"] == pytest.approx(stored["validation_map50"], abs=1e-4)
    assert run("compare", "production", "night", "--json").lines == [classifier]
    assert "Only one of production and night has cao2019" in run.err
    assert run("compare", f"models/{MODEL}", head[:8], "--json").lines == [classifier]
    (test,) = run("compare", "HEAD", "HEAD", "--model=cao2019", "--split=test", "--json").lines
    assert test["b"] == pytest.approx(stored["map50"], abs=1e-4)

    changed = dict(files_of(inside.root).items() - before.items())
    assert list(changed) == [".tsrflow/comparison.html"]
    assert "(accuracy)" in run("production").out


def test_a_folder_with_mixed_up_classes_is_worse_and_the_page_shows_its_signs(inside, run):
    folder = shutil.copytree(inside.root / "exports" / MODEL, inside.root / "<b>other")
    stored = read_json(folder / "model.json")
    stored["labels"] = stored["labels"][1:] + stored["labels"][:1]
    stored["trained_with"]["train"]["seed"] = 7
    write_json(folder / "model.json", stored | {"source": "another run"})

    (worse,) = run("compare", "HEAD", folder.name, "--json").lines
    assert worse["verdict"] == "worse" and worse["broken"] > worse["fixed"]
    assert worse["interval"][1] < 0 and worse["data"] == dict.fromkeys(UNCHANGED)
    page = (inside.root / ".tsrflow/comparison.html").read_text()
    assert page.count("<figure>") == min(worse["broken"], 200) + worse["fixed"]
    assert "&lt;b&gt;other" in page and "<b>other" not in page

    (better,) = run("compare", folder.name, "HEAD", "--json").lines
    assert (better["verdict"], better["p_value"]) == ("better", worse["p_value"])
    assert (better["a"], better["fixed"]) == (worse["b"], worse["broken"])
    assert better["interval"] == [-end for end in reversed(worse["interval"])]
    text = run("compare", "HEAD", folder.name).out
    assert "B is worse than A" in text and "classifier.train.seed: 0 -> 7" in text


def test_what_cannot_be_compared_gets_a_message(inside, run):
    def error(*arguments):
        return run("compare", *arguments, status=2).err

    assert "Did you mean 'workspace'?" in error("workspce", "HEAD")
    assert "no trained model in its dvc.lock" in error("HEAD~1", "HEAD")
    assert "No model is in production" in error("production", "HEAD")
    assert "Did you mean 'lenet_gabor'?" in error("HEAD", "workspace", "--model", "lenet")
    assert "is a detector" in error("models/hsv_shape", "HEAD")
    assert "cannot be compared with a system" in error(f"models/{MODEL}", "models/cao2019")
    shutil.rmtree(inside.root / "data/split/gtsrb")
    assert "Run `dvc repro audit`" in error("HEAD", "workspace", "--model", MODEL)
    shutil.rmtree(inside.root / ".dvc/cache")
    assert "of HEAD is not in DVC's cache" in error("HEAD", "workspace", "--model", MODEL)


def test_score_gives_the_pipelines_accuracy_and_warns_of_outdated_labels(inside, run):
    stored = inside.json(f"metrics/{MODEL}.json")
    (scores,) = run("score", "--model", MODEL, "--split", "validation", "--json").lines
    assert scores["accuracy"] == pytest.approx(stored["validation_accuracy"], abs=1e-4)
    assert scores["boxes"] == stored["validation_signs"] and "out of date" not in run.err

    inside.set({"split.seed": 5})
    (inside.root / "data/raw/gtsrb/notes.txt").write_text("A new file.")
    (inside.root / "corrections/gtsrb.jsonl").touch()
    (scores,) = run("score", "data/raw/gtsrb", "--model", MODEL, "--split", "test", "--json").lines
    assert scores["accuracy"] == pytest.approx(stored["accuracy"], abs=1e-4)
    assert "changes to corrections/, data/raw/gtsrb, `split` in params.yaml" in run.err

    # An earlier release's file has no validation mAP, by which systems are now ranked.
    system = inside.json("metrics/cao2019.json")
    expected = pytest.approx(system.pop("validation_map50"), abs=1e-4)
    (inside.root / "metrics/cao2019.json").write_text(json.dumps(system))
    assert run("results", "--json").lines[0]["validation_map50"] == expected
