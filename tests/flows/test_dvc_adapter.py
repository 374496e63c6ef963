"""The adapter against real DVC, on a pipeline of shell commands."""

import os

import pytest

from harness.project import AWKWARD_NAME, Project
from tsrflow.core.errors import InputError
from tsrflow.operations.dvc_adapter.commands import Dvc
from tsrflow.operations.dvc_adapter.config import configure_private_workspace, read_storage
from tsrflow.operations.dvc_adapter.experiments import (
    list_experiments,
    push_experiment,
    save_experiment,
)
from tsrflow.operations.dvc_adapter.lockfile import parse_lock, read_lock
from tsrflow.operations.git import Repository

PIPELINE = """
stages:
  first: {cmd: cp input.txt first.txt, deps: [input.txt], outs: [first.txt]}
  second: {cmd: cp first.txt second.txt, deps: [first.txt], outs: [second.txt]}
  alone: {cmd: "false", outs: [alone.txt]}
"""
CONFIG = """
[core]
    analytics = false
    check_update = false
    remote = storage
[cache]
    type = hardlink, copy
['remote "storage"']
    url = ../../storage
"""


@pytest.fixture
def root(tmp_path):
    """A workspace under a path with a space and a letter outside ASCII."""
    root = tmp_path / AWKWARD_NAME / "work"
    (root / ".dvc").mkdir(parents=True)
    (root / ".dvc/config").write_text(CONFIG)
    (root / ".dvc/.gitignore").write_text("/config.local\n/tmp\n/cache\n")
    (root / ".gitignore").write_text("/first.txt\n/second.txt\n/alone.txt\n")
    (root / "dvc.yaml").write_text(PIPELINE)
    (root / "input.txt").write_text("one")
    Repository(root).start("Start")
    return root


def test_a_private_workspace_gets_the_cache_and_the_remote(root):
    private = root / "private"
    (private / ".dvc").mkdir(parents=True)
    storage = read_storage(root)
    configure_private_workspace(private, storage)
    assert read_storage(private) == storage
    assert storage.cache_folder == root / ".dvc/cache"
    assert storage.remotes["storage"]["url"] == str(root.parent / "storage")


@pytest.mark.slow
def test_the_graph_is_read_without_an_activated_environment(root, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)
    assert Dvc(root).graph() == {"first": set(), "second": {"first"}, "alone": set()}
    (root / "dvc.yaml").write_text(PIPELINE + "  wrong: 1\n")
    with pytest.raises(InputError, match=r"cannot read the pipeline in dvc\.yaml"):
        Dvc(root).graph()


@pytest.mark.slow
def test_an_experiment_is_exactly_its_tree_and_dvc_pushes_it_even_from_a_shallow_clone(root):
    Project(root).commit()
    Project(root).run("git", "clone", "--quiet", "--depth=1", root.as_uri(), "../shallow")
    original = Repository(root)
    root = root.with_name("shallow")
    repository = Repository(root)
    Dvc(root).reproduce(["first"], print)
    (root / "input.txt").write_text("two")  # which must not be recorded as what `first` read
    tree = repository.snapshot(["dvc.lock"])
    baseline = repository.head()
    status = repository.git("status", "--porcelain")

    push_experiment(save_experiment(repository, "mine", baseline, tree), str(original.root))
    assert "mine" in Project(original.root).run("dvc", "exp", "list")
    (saved,) = list_experiments(original)
    assert (saved.name, saved.baseline, saved.tree) == ("mine", baseline, tree)
    assert saved.lock == read_lock(root / "dvc.lock") != {}
    assert saved.read("input.txt") == b"two" and saved.read("first.txt") is None
    assert repository.git("status", "--porcelain") == status


def test_half_a_lock_file_has_no_stages():
    whole = "schema: '2.0'\nstages:\n  a:\n    cmd: echo\n    outs:\n    - path: a\n"
    assert list(parse_lock(whole)) == ["a"]
    assert parse_lock(whole[:-6]) == parse_lock(whole[:10]) == parse_lock("") == {}
