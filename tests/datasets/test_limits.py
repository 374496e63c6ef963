"""Each file here is small, and would cost gigabytes or run code if it were taken at its word."""

import os
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.datasets.helpers import (
    findings,
)
from tests.support import own_data
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image

MEMORY_CAP = 64 * 2**20


def refusal(path):
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            inspect_dataset(path)
        assert tracemalloc.get_traced_memory()[1] < MEMORY_CAP
    finally:
        tracemalloc.stop()
    return str(caught.value)


def test_a_zip_that_expands_too_far(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gt.txt", bytes(2 * limits.EXPANSION_FLOOR))
    assert "expands past the limit" in refusal(tmp_path)


def test_a_zip_of_too_many_files(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ARCHIVE_MEMBERS", 2)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in "abc":
            archive.writestr(name, "")
    assert "more than 2 files" in refusal(tmp_path)


@pytest.mark.parametrize("name", ["../gt.txt", "a/../../gt.txt", "/tmp/gt.txt", "..\\gt.txt"])
def test_a_member_that_leads_outside(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(name, "")
    assert "leads outside" in refusal(tmp_path)


@pytest.mark.parametrize("form", ["coco", "box table"])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_an_annotation_cannot_name_an_image_outside(tmp_path, form, is_absolute):
    write, _, name = own_data.FORMS[form]
    write(tmp_path / "set", 4)
    write_image(outside := tmp_path / "secret.png", own_data.scene(0)[0])
    path, reference = tmp_path / "set" / name, str(outside) if is_absolute else "../../secret.png"
    path.write_text(
        path.read_text().replace("images/img0.png", reference).replace("img0.png", reference)
    )
    summary = inspect_dataset(tmp_path / "set")
    assert (summary["images"], findings(summary)["missing_images"]) == (3, 1)


def test_an_annotation_file_that_is_too_large(tmp_path):
    with (tmp_path / "gt.txt").open("wb") as sparse:
        sparse.truncate(limits.ANNOTATION_BYTES + 1)
    assert "gt.txt is past the limit of 256 MB" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("form", "content", "message"),
    [
        ("coco", "[" * 10**6, "nested past the limit"),
        ("voc", "<annotation>" + "<a>" * 10**5, "nested past the limit"),
        ("yolo names", "names: " + "[" * 1000, "nested past the limit"),
        (
            "yolo names",
            "a: &a [x, x]\nb: &b [*a, *a]\nnames: [*b, *b]",
            "not a list of the classes",
        ),
        ("voc", '<!DOCTYPE a [<!ENTITY e "ee">]><annotation>&e;</annotation>', "XML entities"),
        (
            "voc",
            '<!DOCTYPE a [<!ENTITY e SYSTEM "img0.xml">]><annotation>&e;</annotation>',
            "XML entities",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_nesting_and_entities(tmp_path, form, content, message):
    write, _, name = own_data.FORMS[form]
    write(tmp_path, 3)
    (tmp_path / name).write_text(content)
    assert message in refusal(tmp_path)


def test_a_pickle_runs_no_code(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    for content in (MakesFolder(), {"features": np.array([MakesFolder()]), "labels": [0]}):
        (tmp_path / "train.p").write_bytes(pickle.dumps(content))
        assert "mkdir', which is not an array or a plain container" in refusal(tmp_path)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "content",
    [
        b"\x80\x05\x96" + struct.pack("<Q", 2**40),
        b"\x80\x02cnumpy\nndarray\nJ\xff\xff\xff\x7f\x85R.",
        pickle.dumps(
            {"features": [np.zeros((300, 300, 3), np.uint8)] * 10**4, "labels": [0] * 10**4}
        ),
    ],
    ids=["stated length", "empty array", "shared image"],
)
def test_a_pickle_takes_no_more_memory_than_it_holds(tmp_path, content):
    (tmp_path / "train.p").write_bytes(content)
    assert "train.p is not read" in refusal(tmp_path)


def test_parquet_in_a_damaged_zip_is_named(tmp_path):
    own_data.write_parquet(tmp_path / "set", 9)
    with zipfile.ZipFile(path := tmp_path / "set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(next((tmp_path / "set").rglob("*.parquet")), "train.parquet")
    content = bytearray(path.read_bytes())
    content[31 + len("train.parquet")] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"train\.parquet cannot be read"):
        inspect_dataset(path)


def test_parquet_that_expands_too_far(tmp_path):
    table = pa.table({"image": [bytes(2 * limits.EXPANSION_FLOOR)], "label": [0]})
    pq.write_table(table, tmp_path / "train.parquet", compression="zstd", write_statistics=False)
    assert "expands past the limits" in refusal(tmp_path)
