import hashlib
import json

import pytest

from harness.project import Project
from tsrflow.cli.clean import clean_workspace
from tsrflow.cli.init import init_workspace
from tsrflow.core.workspace import Workspace
from tsrflow.operations.git import Repository
from tsrflow.operations.production.store import Production
from tsrflow.operations.retention import (
    add_to_journal,
    find_surplus,
    nightly_experiments,
    remove_surplus,
)

IDENTITY = ("-c", "user.name=a", "-c", "user.email=a@example.org")


@pytest.mark.parametrize(
    ("nights", "left"), [(1, "1 2 4 5 6 7 8 other"), (None, "0 1 2 3 4 5 6 7 8 other")]
)
def test_only_what_nothing_needs_is_removed(tmp_path, nights, left):
    home, cache = Workspace(tmp_path / "home"), tmp_path / "cache"
    home.root.mkdir()
    (home.root / ".gitignore").write_text("/production\n/.tsrflow\n")
    (home.root / ".dvc").mkdir()
    (home.root / ".dvc/config").write_text("[core]\nanalytics = false\ncheck_update = false\n")
    repository = Repository(home.root)
    repository.start("Start")
    baseline = repository.head()
    lock = home.root / "dvc.lock"

    def store(content, suffix=""):
        name = hashlib.md5(content.encode()).hexdigest() + suffix
        (path := cache / "files/md5" / name[:2] / name[2:]).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(content)
        return name

    def build(content):
        listing = store(json.dumps([{"md5": store(content), "relpath": "model"}]), ".dir")
        lock.write_text(f"stages:\n  a:\n    outs:\n    - path: models\n      md5: {listing}\n")

    def night(number, name=None):
        build(str(number))
        name = name or f"retrain-2027010{number}-020000-abcd"
        # Written out here, as this is how every release so far has saved its experiments.
        tree = repository.changed_tree(baseline, {"dvc.lock": lock})
        commit = repository.git(*IDENTITY, "commit-tree", tree, "-p", baseline, "-m", name)
        repository.git("update-ref", f"refs/exps/{baseline[:2]}/{baseline[2:]}/{name}", commit)
        return name

    production = Production(home.production() / "model")
    for number in range(3):  # an old version, the one to roll back to, and the current one
        production.promote(cache, {"experiment": night(number)}, lambda *_: None)
    night(3)
    night(4)
    repository.git("add", "dvc.lock")
    repository.git(*IDENTITY, "commit", "-m", "4")
    night(5, "my-own-name")
    night(6), night(7)
    build("killed")
    add_to_journal(home, lock)
    build("6")  # applied in the user's workspace
    (home.private("workspaces/full")).mkdir(parents=True)
    text = lock.read_text()
    build("8")
    lock.rename(home.private("workspaces/full/dvc.lock"))
    lock.write_text(text)
    store("other")  # a file of another project with the same cache

    remove_surplus(home, find_surplus(home, cache, nights))
    files = [path for path in cache.glob("files/md5/*/*") if path.suffix != ".dir"]
    assert sorted(path.read_text() for path in files) == left.split()
    assert len(nightly_experiments(repository)) == (3 if nights else 7)
    assert list(production.versions()) == ["v1", "v2", "v3"][bool(nights) :]
    assert not find_surplus(home, cache, nights)
    assert production.roll_back() == "v2"


def test_an_old_version_with_the_users_files_stays(tmp_path, monkeypatch, capsys):
    init_workspace(tmp_path, None)
    Project(tmp_path).set({"retrain.keep_nights": 1})
    production = Production(tmp_path / "production/model")
    for _ in range(7):
        production.promote(tmp_path / "flows", {}, lambda *_: None)
    for version in ("v3", "v4"):  # as an earlier release stored them
        (production.folder / version / ".tsrflow.json").unlink()
    for version in ("v1", "v3"):
        (production.folder / version / "notes.txt").write_text("Approved.")
    with (production.folder / "v5/lineage.json").open("a") as lineage:
        lineage.write("\n")
    monkeypatch.chdir(tmp_path)
    clean_workspace(dry_run=False)
    assert list(production.versions()) == ["v1", "v3", "v5", "v6", "v7"]
    assert "Kept production/model/v1" in capsys.readouterr().err
