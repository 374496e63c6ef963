import polars as pl
import pytest

from tsrflow.core.errors import InputError
from tsrflow.core.io import storage
from tsrflow.report.markdown import table


def test_a_failed_write_leaves_the_old_folder_and_a_good_one_replaces_it_whole(tmp_path):
    folder = tmp_path / "out"
    with storage.atomic_folder(folder) as scratch:
        (scratch / "old").touch()
    with pytest.raises(ZeroDivisionError), storage.atomic_folder(folder) as scratch:
        (scratch / "half").write_text(str(1 / 0))
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "old"]
    with storage.atomic_folder(folder) as scratch:
        (scratch / "new").touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "new"]


@pytest.mark.parametrize(
    ("write", "read", "content"),
    [
        (storage.write_json, storage.read_json, {"a": 1}),
        (storage.write_table, storage.read_table, pl.DataFrame({"a": [1]})),
    ],
)
def test_missing_damaged_and_newer_files_are_named(tmp_path, monkeypatch, write, read, content):
    path = tmp_path / "stored"
    with pytest.raises(InputError, match="stored is missing"):
        read(path)
    write(path, content)
    assert str(read(path)) == str(content)
    for damaged in (path.read_bytes()[:-9], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="stored is empty, cut off or damaged"):
            read(path)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.THIRD_FORMAT + 1)
        write(path, content)
    with pytest.raises(InputError, match="Upgrade tsrflow"):
        read(path)


def test_text_stays_text_in_csv_and_markdown(tmp_path):
    storage.write_csv(tmp_path / "a.csv", ["name", "n"], [["=1+1", -1]])
    assert (tmp_path / "a.csv").read_text() == "name,n\n'=1+1,-1\n"
    row = table(["name"], [["<b>|[x](y)\n*z* a_b"]]).splitlines()[-1]
    assert row == "| &#60;b&#62;&#124;&#91;x&#93;(y) &#42;z&#42; a_b |"
