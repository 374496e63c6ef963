"""Workspaces and models that the releases' own code made."""

import json
import sys

import numpy as np
import pytest
from ruamel.yaml import YAML

from harness.project import FIRST_RELEASE, REPOSITORY, Project, check_out, stages_run
from tests.support import own_data
from tests.support.photos import Work, photos, write_photos
from tsrflow import Recognizer
from tsrflow.cli.init import init_workspace
from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import read_table
from tsrflow.models.classifier import Classifier

SECOND_RELEASE = "a6c25b0"
# For that release to run: one model per built-in classifier, with random weights, and its logits.
SAVE_MODELS = """
import sys
from pathlib import Path
import numpy as np
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.load import load_params
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.training.weights import assign_weights, weights_of
entries = load_params(Path("params.yaml")).classifiers.values()
models = {model.architecture: model for model in entries if model.dataset == "gtsrb"}
rng = np.random.default_rng(0)
for name, model in models.items():
    classifier = Classifier(ClassifierConfig.of(model, GERMAN))
    weights = weights_of(classifier.network)
    noisy = {key: array + rng.uniform(0, 0.01, array.shape) for key, array in weights.items()}
    assign_weights(classifier.network, noisy)
    classifier.save(folder := Path(sys.argv[1], name))
    pixels = rng.integers(0, 256, (2, *classifier.input_shape), np.uint8)
    np.savez(folder / "expected.npz", pixels=pixels, logits=np.hstack(classifier.logits(pixels)))
"""

# For either release to run: the stages up to the split, in one process.
SPLIT = """
from pathlib import Path
try:
    from tsrflow.cli.stage import run_stage
    from tsrflow.core.workspace import Workspace
except ImportError:
    from tsrflow.stages.runner import run_stage
    from tsrflow.workspace import Workspace
for stage in ("source", "ingest", "tracks", "split"):
    run_stage(Workspace(Path()), f"{stage}@own")
"""

pytestmark = pytest.mark.slow


def check_out_release(tmp_path_factory, commit):
    try:
        return check_out(tmp_path_factory.mktemp("release"), commit)
    except RunError:
        pytest.skip(f"this clone lacks the release {commit}")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return check_out_release(tmp_path_factory, FIRST_RELEASE)


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    return check_out_release(tmp_path_factory, SECOND_RELEASE)


def old_workspace(release, folder, *options):
    release.run(sys.executable, "-m", "tsrflow", "init", str(folder), *options)
    return Project(folder)


def test_init_upgrades_a_built_workspace_and_its_split_stays(release, tmp_path):
    own_data.write_numbered_folders(tmp_path / "signs", 45)
    work = old_workspace(release, tmp_path / "work", "--data", str(tmp_path / "signs"))
    work.set({"tracks.detect": False})  # these few pictures would all join in one
    work.run("dvc", "repro", "split@own")
    splits = read_table(work.root / "data/split/own/split.parquet").select("image_id", "side")
    init_workspace(work.root, None)
    assert [path.name for path in (work.root / "models").iterdir()] == ["shipped"]
    assert not list(work.root.rglob("*.new"))

    for _, name, pixels, class_id in list(own_data.crops(70))[-20:]:
        own_data.write_image(tmp_path / f"signs/Train/{class_id:03}/{name}.png", pixels)
    work.set({"classifiers.own_classifier.train.epochs": 1})
    work.run("dvc", "repro", "evaluate@own_classifier")
    assert work.stale() == ["export", "report", "review@own"]
    now = read_table(work.root / "data/split/own/split.parquet")
    assert len(now) > len(splits) == len(splits.join(now, on=["image_id", "side"]))


def test_an_edited_graph_is_kept_and_told_what_to_change(release, tmp_path, capsys):
    graph = old_workspace(release, tmp_path / "work").root / "dvc.yaml"
    own = "  mine:\n    cmd: echo\n    deps: [tsrflow/boxes.py, tsrflow/inference]\n"
    graph.write_text(edited := graph.read_text() + own)
    init_workspace(graph.parent, None)
    out, notes = capsys.readouterr()
    assert graph.read_text() == edited and "is ready" not in out
    assert "fingerprint: add this stage" in notes
    assert (
        "ingest: add data/fingerprint/ingest@${key}.json to deps; "
        "add data/image_files/${key} to outs; remove tsrflow/..."
    ) in notes
    assert "mine: in deps, replace tsrflow/boxes.py with tsrflow" in notes

    graph.with_suffix(".yaml.new").rename(graph)
    graph.write_text(graph.read_text() + own.replace("/boxes.py", ""))
    init_workspace(graph.parent, None)
    out, notes = capsys.readouterr()
    assert "is ready" in out and not notes
    assert "mine" in Project(graph.parent).stale()


def test_a_workspace_of_the_second_release_runs_before_and_after_init(second_release, tmp_path):
    own_data.write_numbered_folders(tmp_path / "signs", 45)
    work = old_workspace(second_release, tmp_path / "work", "--data", str(tmp_path / "signs"))
    work.set({"tracks.detect": False})
    work.run("dvc", "repro", "split@own", PYTHONPATH=str(second_release.root))
    splits = read_table(work.root / "data/split/own/split.parquet")

    (work.root / "tsrflow").unlink()  # as an upgrade of the package would leave it
    (work.root / "tsrflow").symlink_to(REPOSITORY / "tsrflow")
    work.run("dvc", "repro", "split@own")
    assert read_table(work.root / "data/split/own/split.parquet").equals(splits)
    assert Recognizer(work.root / "models/shipped").names == Recognizer().names

    init_workspace(work.root, None)
    assert not list(work.root.rglob("*.new"))
    # `ingest` has gained the image files as an output, and `split` the ledger.
    rerun = stages_run(work.run("dvc", "repro", "split@own"))
    assert rerun == {"link", "fingerprint", "ingest@own", "split@own"}
    assert read_table(work.root / "data/split/own/split.parquet").equals(splits)


@pytest.mark.parametrize("fixture", ["release", "second_release"])
def test_an_earlier_ledger_holds_though_the_photos_were_exported_again(fixture, request, tmp_path):
    first = photos(range(30))
    write_photos(tmp_path / "photos", first)
    earlier = request.getfixturevalue(fixture)
    work = Work(old_workspace(earlier, tmp_path / "work", "--data", str(tmp_path / "photos")).root)
    work.set({"tracks.detect": False})
    work.run(sys.executable, "-c", SPLIT, PYTHONPATH=str(earlier.root))
    before = work.sides(first)

    exported = [
        photo.changed(name=f"IMG_{99 - photo.seed}.jpg", size=(64, 64))
        for photo in photos(range(45))
    ]
    after = work.split(exported)
    assert after[:30] == before
    work.commit()
    assert work.clone("clone").split(exported) == after


def test_the_second_releases_classifiers_give_the_same_logits(second_release, tmp_path):
    second_release.run(sys.executable, "-c", SAVE_MODELS, str(tmp_path))
    folders = list(tmp_path.iterdir())
    assert len(folders) == 9
    for folder in folders:
        expected = np.load(folder / "expected.npz")
        logits = np.hstack(Classifier.load(folder).logits(expected["pixels"]))
        assert np.ptp(logits) > 0
        assert np.allclose(logits, expected["logits"], rtol=1e-4, atol=1e-4), folder.name


@pytest.mark.parametrize("folder", ["shipped", "shipped_europe"])
def test_the_second_releases_exports_give_the_same_detections(second_release, folder):
    model, photo = second_release.root / "tsrflow/inference" / folder, "docs/detect.jpg"
    command = sys.executable, "-m", "tsrflow", "detect", photo, "--model", str(model), "--json"
    expected = json.loads(second_release.run(*command))["detections"]
    found = [sign.to_dict() for sign in Recognizer(model).detect(second_release.root / photo)]
    assert len(found) == 4 and json.loads(json.dumps(found)) == expected


@pytest.mark.parametrize("which", ["release", "second_release"])
def test_every_key_that_an_experiment_could_set_is_still_there(which, request):
    release = request.getfixturevalue(which)

    def keys(block, prefix=""):
        for key, value in block.items() if isinstance(block, dict) else ():
            yield from (f"{prefix}{key}", *keys(value, f"{prefix}{key}."))

    old, new = (YAML(typ="safe").load(root / "params.yaml") for root in (release.root, REPOSITORY))
    assert set(keys(old)) <= set(keys(new))
