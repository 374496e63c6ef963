"""The rule that all writers share. tests/cli/test_your_files.py tries it on each command."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tsrflow.core.errors import InputError
from tsrflow.core.io.ownership import Author, FolderKind, Manifest, owned_folder
from tsrflow.core.io.storage import atomic_folder, replace_link, write_json

KIND = FolderKind("test", lambda folder: Author.USER)


def write_folder(folder, text, kind=KIND):
    with owned_folder(folder, kind, advice="Move it.") as scratch:
        (scratch / "part").mkdir()
        (scratch / "part/file").write_text(text)


def test_a_file_is_replaced_until_it_is_edited_and_so_is_the_one_beside_it(tmp_path):
    def write(text):
        return Manifest(tmp_path).write_text(tmp_path / "a", text).name

    assert write("1\n") == "a"
    (tmp_path / "a").write_bytes(b"1\r\n")  # as git may check it out
    assert write("2") == "a"
    (tmp_path / "a").write_text("mine")
    assert write("3") == write("4") == "a.new"
    (tmp_path / "a.new").write_text("4, merged")
    assert write("4") == "a.new"
    assert write("5") == "a.new2"
    texts = [path.read_text() for path in sorted(tmp_path.glob("a*"))]
    assert texts == ["mine", "4, merged", "5"]


def test_a_link_of_the_users_and_what_it_leads_to_stay(tmp_path):
    (tmp_path / "mine").write_text("mine")
    for name, target in ("link", "mine"), ("dangling", "nothing"):
        (tmp_path / name).symlink_to(target)
        manifest = Manifest(tmp_path, lambda path: Author.TSRFLOW)
        assert manifest.write_text(tmp_path / name, "new").name == f"{name}.new"
    assert (tmp_path / "link").read_text() == "mine"


def test_an_edit_during_the_run_stays(tmp_path, capsys):
    path = Manifest(tmp_path).write_text(tmp_path / "a", "1")
    with Manifest(tmp_path).atomic_file(path) as scratch:
        scratch.write_text("2")
        path.write_text("mine")
    assert (path.read_text(), (tmp_path / "a.new").read_text()) == ("mine", "2")
    assert "a.new" in capsys.readouterr().err

    write_folder(tmp_path / "out", "1")
    with (
        pytest.raises(InputError, match="edited: notes"),
        owned_folder(tmp_path / "out", KIND, advice=""),
    ):
        (tmp_path / "out/notes").touch()
    assert (tmp_path / "out/part/file").read_text() == "1"


def test_a_run_that_dies_after_replacing_a_file_does_not_make_it_look_edited(tmp_path, monkeypatch):
    def manifest():
        return Manifest(tmp_path, lambda path: Author.UNVERIFIED)

    def replace_and_die(scratch, target):
        os.rename(scratch, target)  # noqa: PTH104 (Path.replace is being patched)
        if target == path:
            raise KeyboardInterrupt

    path = manifest().write_text(tmp_path / "a", "1")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_and_die)
        manifest().write_text(path, "2")
    assert manifest().write_text(path, "3") == path


def test_runs_that_share_a_folder_keep_each_others_entries(tmp_path):
    names = [*map(str, range(15)), os.fsdecode(b"\xff")]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: Manifest(tmp_path).write_text(tmp_path / name, "1"), names))
    assert {Manifest(tmp_path).author(tmp_path / name) for name in names} == {Author.TSRFLOW}


def test_a_manifest_that_cannot_be_read_is_not_replaced(tmp_path):
    (tmp_path / ".tsrflow.json").write_text("<<<<<<< HEAD")
    with pytest.raises(InputError, match="merge conflict"):
        Manifest(tmp_path)


@pytest.mark.parametrize("name", ["notes", "part/file", ".env", ".git/HEAD", "part/.tsrflow.json"])
def test_one_file_of_the_users_protects_a_folder(tmp_path, name):
    write_folder(tmp_path / "out", "1")
    (tmp_path / "out/.DS_Store").touch()
    write_folder(tmp_path / "out", "2")
    path = tmp_path / "out" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text("mine")
    with pytest.raises(InputError, match=f"edited: {name}. Move it"):
        write_folder(tmp_path / "out", "3")
    assert path.read_text() == "mine"


def test_one_kind_of_output_does_not_replace_another(tmp_path):
    write_folder(tmp_path / "out", "1")
    with pytest.raises(InputError, match="would be overwritten"):
        write_folder(tmp_path / "out", "2", FolderKind("other", KIND.recognise))


def test_a_stages_output_may_be_a_link_but_not_to_a_folder_of_other_things(tmp_path):
    link, disk = tmp_path / "out", tmp_path / "disk"
    disk.mkdir()
    link.symlink_to("disk")
    (tmp_path / ".disk.replaced").symlink_to("disk")
    for name in ("a.json", "set/summary.json", "b.json"):
        with atomic_folder(link) as scratch:
            write_json(scratch / name, {})
        assert link.is_symlink() and list(disk.rglob("*.json")) == [disk / name]

    write_json(tmp_path / "models/mine/model.json", {})
    replace_link(link, "models")
    with pytest.raises(InputError, match="no stage wrote"), atomic_folder(link):
        pass
    replace_link(link, "unmounted/out")
    with pytest.raises(InputError, match="which is missing"), atomic_folder(link):
        pass
