"""The flows/ of earlier releases, run against this package."""

import hashlib
import json
import shutil
import subprocess
import sys

import pytest

from harness.project import FIRST_RELEASE, REPOSITORY, Project, git
from tsrflow.operations.outdated_flows import check_flows

RELEASES = (FIRST_RELEASE, "a6c25b0")
COMMANDS = ("retrain", "sweep", "serve", "ui", "batch")


def write_record(root):
    """Write workspace.json as `tsrflow init` does."""
    files = {
        f"flows/{path.name}": hashlib.sha256(path.read_bytes()).hexdigest()
        for path in root.glob("flows/*.py")
    }
    (root / "workspace.json").write_text(json.dumps({"format": 1, "files": files}))


def old_workspace(root, release):
    try:
        git("archive", "--output", str(root / "old.tar"), release, "flows", "dvc.yaml")
    except subprocess.CalledProcessError:
        pytest.skip(f"this clone lacks {release}")
    shutil.unpack_archive(root / "old.tar", root)
    return Project(root)


def assert_says_to_run_init(workspace, command):
    module = f"flows.{command}"
    output = workspace.run(sys.executable, "-m", module, status=2, PYTHONPATH=str(REPOSITORY))
    (line,) = output.splitlines()
    assert line.startswith("Error: flows/ ") and "Run `tsrflow init .`" in line


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_every_command_of_an_old_workspace_says_to_run_init(tmp_path, release):
    workspace = old_workspace(tmp_path, release)
    write_record(tmp_path)
    for command in COMMANDS:
        assert_says_to_run_init(workspace, command)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_old_flows_that_init_did_not_write_say_so_too(tmp_path, release):
    assert_says_to_run_init(old_workspace(tmp_path, release), "ui")


def test_only_a_file_that_init_would_replace_is_stopped(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # so that it is put back
    flows = tmp_path / "flows"
    shutil.copytree(REPOSITORY / "flows", flows)
    (tmp_path / "dvc.yaml").touch()
    write_record(tmp_path)
    check_flows(flows)

    (flows / "mine.py").write_text("import tsrflow\n")
    (flows / "retrain.py").write_text("# The user's edit.\n")
    check_flows(flows)
    sys.excepthook(KeyError, KeyError("their own fault"), None)
    assert "tsrflow init" not in capsys.readouterr().err

    write_record(tmp_path)  # now it is as another release wrote it
    with pytest.raises(SystemExit):
        check_flows(flows)
    assert "from another release" in capsys.readouterr().err
    (tmp_path / "dvc.yaml").unlink()  # now it is another project's package
    check_flows(flows)
