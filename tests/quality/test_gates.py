"""Each gate passes sound data, and fails on data broken in its own way."""

import itertools
import re

import numpy as np
import polars as pl
import pytest

from tsrflow.core.io.storage import read_json
from tsrflow.core.labels import BELGIAN
from tsrflow.core.params.schema import DatasetParams, SplitParams
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.quality.gate import GateError, predict_gate_failures, run_gate
from tsrflow.quality.suites import ingest_suites, preprocess_suites, split_suites
from tsrflow.splits.split import split_images

STRICT, LENIENT = DatasetParams(path="."), DatasetParams(path=".", allow_missing=True)


@pytest.fixture(scope="module")
def tables(drawn):
    with ingested(drawn("btsc")) as (_, dataset):
        return dataset.tables


@pytest.fixture(scope="module")
def split(tables):
    return split_images(tables.images.with_columns(group="track"), tables.boxes, SplitParams())


def changed(table, row=-1, **values):
    table = table.clone()
    for column, value in values.items():
        table[row % len(table), column] = value
    return table


def unmet(suites, folder):
    """The checks that fail, as claim: (severity, rows). Only errors may stop the graph."""
    suites, seen = itertools.tee(suites)
    try:
        run_gate("test", suites, folder)
        message = None
    except GateError as error:
        message = str(error)
    failed = [check for check in read_json(folder / "gate.json")["checks"] if not check["passed"]]
    errors = [check for check in failed if check["severity"] == "error"]
    assert (message is not None) == bool(errors)
    assert all(check["rows"][0] in message for check in errors)
    if not any(check["suite"] == "schema" for check in errors):
        assert predict_gate_failures(*seen) == [
            line.strip() for line in (message or "").split("\n")[1:-1]
        ]
    return {check["claim"]: (check["severity"], " ".join(check["rows"])) for check in failed}


def rejected(tables, status):
    row = {"source": "<b>gone.ppm", "status": status, "reason": "why"}
    return tables._replace(rejected=pl.DataFrame([row]))


def copied(tables, **more):
    original = tables.boxes.row(-2, named=True)
    same = {key: original[key] for key in ("crop_hash", "x1", "y1", "x2", "y2")}
    images = changed(tables.images, content_hash=original["crop_hash"])
    return tables._replace(images=images, boxes=changed(tables.boxes, **same, **more))


def boxes(tables, **values):
    return tables._replace(boxes=changed(tables.boxes, **values))


LAST = "Training/00061/"


@pytest.mark.parametrize(
    ("breakage", "claim", "severity", "row"),
    [
        (lambda t: t._replace(boxes=t.boxes.drop("x1")), "every column", "error", "boxes.x1"),
        (lambda t: boxes(t, class_id=None), "no needed value", "error", "boxes.class_id"),
        (lambda t: boxes(t, class_id=62), "every class id", "error", LAST),
        (lambda t: boxes(t, x2=999), "every box lies inside", "error", LAST),
        (lambda t: boxes(t, y2=0), "every box lies inside", "error", LAST),
        (lambda t: rejected(t, "unreadable"), "every image decodes", "error", "gone.ppm"),
        (lambda t: rejected(t, "missing"), "every annotated image", "error", "gone.ppm"),
        (lambda t: rejected(t, "unknown class"), "every class id", "error", "gone.ppm"),
        (copied, "no two images", "warning", LAST),
        (lambda t: copied(t, class_id=1), "copies of one sign", "error", LAST),
        (lambda t: boxes(t, row=0, class_id=5), "every class has", "warning", "belgian 05"),
    ],
)
def test_ingest_gate(tables, tmp_path, breakage, claim, severity, row):
    failed = unmet(ingest_suites(breakage(tables), BELGIAN, STRICT), tmp_path)
    (found,) = (result for key, result in failed.items() if key.startswith(claim))
    assert found[0] == severity and row in found[1]


@pytest.mark.parametrize(
    ("share", "count", "stops"), [(0.1, 1, 0), (0.1, 2, 1), (0, 1, 1), (1, 9, 0)]
)
def test_boxes_may_be_left_out_up_to_a_share(tables, tmp_path, share, count, stops):
    rows = [{"source": "a.png", "status": "left out", "reason": "stop: why"}] * count
    few = tables._replace(boxes=tables.boxes.head(9), rejected=pl.DataFrame(rows))
    settings = DatasetParams(path=".", max_left_out=share)
    failed = unmet(ingest_suites(few, BELGIAN, settings), tmp_path)
    assert sum("a.png (stop: why)" in rows for _, rows in failed.values()) == stops


def test_sound_data_passes_every_gate(tables, split, tmp_path):
    assert unmet(ingest_suites(tables, BELGIAN, STRICT), tmp_path) == {}
    assert unmet(split_suites(split, tables.boxes, BELGIAN, True), tmp_path) == {}


def test_data_docs_load_nothing_and_keep_names_as_text(tables, tmp_path):
    failed = unmet(ingest_suites(rejected(tables, "missing"), BELGIAN, LENIENT), tmp_path)
    assert failed["every annotated image exists"][0] == "warning"
    index = (tmp_path / "index.html").read_text()
    assert "&lt;b&gt;gone.ppm" in index
    assert all((tmp_path / link).is_file() for link in re.findall(r'href="([^"]+)"', index))
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r"<script|<link|<img|url\(|<b>gone", page.read_text())


@pytest.mark.parametrize(("by_track", "severity"), [(True, "error"), (False, "warning")])
def test_split_gate_finds_a_group_on_two_sides(tables, split, tmp_path, by_track, severity):
    leaky = changed(split, side="test")
    failed = unmet(split_suites(leaky, tables.boxes, BELGIAN, by_track), tmp_path)
    assert failed == {"no group is on two sides": (severity, split["group"][-1])}


def test_split_gate_reports_classes_and_sides_without_tracks(tables, split, tmp_path):
    bare = split.with_columns(pl.col("side").replace("validation", "train"))
    failed = unmet(split_suites(bare, tables.boxes, BELGIAN, True), tmp_path)
    assert failed["every side has signs"] == ("error", "validation")
    assert "belgian 61" in failed["every class is on the validation side"][1]


@pytest.mark.parametrize(
    ("values", "size", "claims"),
    [
        ({}, 16, []),
        ({}, 8, ["there is one uint8 image of the model's shape for each sample"]),
        ({"class_id": -1}, 16, ["every class id is a known one"]),
        ({"contrast": 0}, 16, ["no crop is blank"]),
        ({"crop_hash": "a"}, 16, ["no test crop is trained on"]),
        ({"group": "a"}, 16, ["no group is on two sides"]),
    ],
)
def test_preprocess_gate(tmp_path, values, size, claims):
    names = dict.fromkeys(("image_id", "group", "crop_hash"), ("a", "b"))
    facts = {"side": ["train", "test"], "dataset": "set", "class_id": 1, "contrast": 9}
    samples, pixels = (
        changed(pl.DataFrame(names | facts), **values),
        np.zeros((2, size, 16, 1), "u1"),
    )
    suites = preprocess_suites(samples, pixels, (16, 16, 1), len(BELGIAN), True)
    assert list(unmet(suites, tmp_path)) == claims
