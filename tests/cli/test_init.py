from pathlib import Path

import pytest

from tests.support.own_data import write_named_folders
from tsrflow.cli import init
from tsrflow.core.params.load import load_params


def start_of(data, folder):
    init.init_workspace(folder, data)
    return load_params(folder / "params.yaml").classifiers["own_classifier"].start_from


def test_own_signs_are_fine_tuned(tmp_path):
    write_named_folders(tmp_path / "signs", 9)
    assert start_of(tmp_path / "signs", tmp_path / "work") == "world"


def test_a_set_that_only_world_saw_starts_from_the_default_system(real_data, tmp_path):
    assert start_of(real_data / "btsc-sample", tmp_path / "work") == "shipped"


def test_a_set_that_may_be_gtsrb_starts_from_scratch(drawn, tmp_path, capsys):
    assert start_of(drawn("gtsrb"), tmp_path / "work") == "scratch"
    assert "it has 43 classes" in capsys.readouterr().err


def test_signs_that_the_shipped_weights_saw_start_from_scratch(real_data, tmp_path, capsys):
    assert start_of(real_data / "gtsrb-sample", tmp_path / "work") == "scratch"
    assert "it holds signs of GTSRB" in capsys.readouterr().err


def test_the_advice_changes_folder_only_if_it_must(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    init.init_workspace(Path("my work"), None)
    assert capsys.readouterr().out.endswith("Run: cd 'my work' && dvc repro\n")
    monkeypatch.chdir("my work")
    init.init_workspace(Path(), None)
    assert capsys.readouterr().out.endswith("Run: dvc repro\n")


@pytest.fixture
def upgrade(tmp_path, monkeypatch):
    def change(*names):
        files = init.template_files()
        for number, name in enumerate(names):
            (newer := tmp_path / str(number)).write_text(files[name].read_text() + "# Newer.\n")
            files[name] = newer
        monkeypatch.setattr(init, "template_files", lambda: files)

    return change


def test_an_upgrade_reaches_only_the_files_that_the_user_left_alone(tmp_path, upgrade, capsys):
    init.init_workspace(work := tmp_path / "work", None)
    params = (work / "params.yaml").read_text()
    for name in ("flows/ui.py", "flows/batch.py"):
        (work / name).write_text("mine")
    upgrade("dvc.yaml", "flows/ui.py", "params.yaml")
    init.init_workspace(work, None)
    assert (work / "dvc.yaml").read_text().endswith("# Newer.\n")
    assert (work / "flows/ui.py").read_text() == (work / "flows/batch.py").read_text() == "mine"
    assert (work / "params.yaml").read_text() == params
    notes = capsys.readouterr().err
    assert f"Kept {work / 'flows/ui.py'}" in notes and "batch.py" not in notes
