"""Workspaces that the first release's own code made."""

import sys

import pytest
from ruamel.yaml import YAML

from harness.project import FIRST_RELEASE, REPOSITORY, Project, check_out
from tests.support import own_data
from tsrflow.cli.init import init_workspace
from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import read_table


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return check_out(tmp_path_factory.mktemp("release"), FIRST_RELEASE)
    except RunError:
        pytest.skip("this clone lacks the first release")


def old_workspace(release, folder, *options):
    release.run(sys.executable, "-m", "tsrflow", "init", str(folder), *options)
    return Project(folder)


def test_init_upgrades_a_built_workspace_and_its_split_stays(release, tmp_path):
    own_data.write_numbered_folders(tmp_path / "signs", 45)
    work = old_workspace(release, tmp_path / "work", "--data", str(tmp_path / "signs"))
    work.set({"tracks.detect": False})  # these few pictures would all join in one
    work.run("dvc", "repro", "split@own")
    sides = read_table(work.root / "data/split/own/split.parquet").select("image_id", "side")
    init_workspace(work.root, None)
    assert [path.name for path in (work.root / "models").iterdir()] == ["shipped"]
    assert not list(work.root.rglob("*.new"))

    for _, name, pixels, class_id in list(own_data.crops(70))[-20:]:
        own_data.write_image(tmp_path / f"signs/Train/{class_id:03}/{name}.png", pixels)
    work.set({"classifiers.own_classifier.train.epochs": 1})
    work.run("dvc", "repro", "evaluate@own_classifier")
    assert work.stale() == ["export", "report"]
    now = read_table(work.root / "data/split/own/split.parquet")
    assert len(now) > len(sides) == len(sides.join(now, on=["image_id", "side"]))


def test_an_edited_graph_is_kept_and_told_what_to_change(release, tmp_path, capsys):
    graph = old_workspace(release, tmp_path / "work").root / "dvc.yaml"
    own = "  mine:\n    cmd: echo\n    deps: [tsrflow/boxes.py, tsrflow/inference]\n"
    graph.write_text(edited := graph.read_text() + own)
    init_workspace(graph.parent, None)
    out, notes = capsys.readouterr()
    assert graph.read_text() == edited and "is ready" not in out
    assert "fingerprint: add this stage" in notes
    assert "ingest: add data/fingerprint/ingest@${key}.json to deps; remove tsrflow/..." in notes
    assert "mine: in deps, replace tsrflow/boxes.py with tsrflow" in notes

    graph.with_suffix(".yaml.new").rename(graph)
    graph.write_text(graph.read_text() + own.replace("/boxes.py", ""))
    init_workspace(graph.parent, None)
    out, notes = capsys.readouterr()
    assert "is ready" in out and not notes
    assert "mine" in Project(graph.parent).stale()


def test_every_key_that_an_experiment_could_set_is_still_there(release):
    def keys(block, prefix=""):
        for key, value in block.items() if isinstance(block, dict) else ():
            yield from (f"{prefix}{key}", *keys(value, f"{prefix}{key}."))

    old, new = (YAML(typ="safe").load(root / "params.yaml") for root in (release.root, REPOSITORY))
    assert set(keys(old)) <= set(keys(new))
