"""Each gate passes valid data, and fails on data broken in its own way."""

import itertools
import re

import numpy as np
import polars as pl
import pytest

from tsrflow.core.io.storage import write_json
from tsrflow.core.labels import BELGIAN
from tsrflow.core.params.schema import DatasetParams, SplitParams
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.quality import wording
from tsrflow.quality.gate import GateError, predict_gate_failures, read_gate_report, run_gate
from tsrflow.quality.suites import ingest_suites, preprocess_suites, split_suites
from tsrflow.splits.split import split_images

# Great Expectations takes seconds to import, and about a second per gate.
pytestmark = pytest.mark.slow

STRICT = DatasetParams(path=".")
LENIENT = DatasetParams(path=".", allow_missing=True)


@pytest.fixture(scope="module")
def tables(drawn):
    with ingested(drawn("btsc")) as (_, dataset):
        return dataset.tables


@pytest.fixture(scope="module")
def split(tables):
    return split_images(tables.images.with_columns(group="track"), tables.boxes, SplitParams())


def changed(table, row=-1, **values):
    """Copy a table, and set some columns of one row."""
    table = table.clone()
    for column, value in values.items():
        table[row % len(table), column] = value
    return table


def failed_checks(suites, folder):
    """Run a gate, and return the checks that fail as {claim: (severity, rows)}.

    Also assert that only errors stop the pipeline, and that the preflight predicts them.
    """
    suites, for_preflight = itertools.tee(suites)
    try:
        run_gate("test", suites, folder)
        message = None
    except GateError as error:
        message = str(error)
    checks = read_gate_report(folder / "gate.json")["checks"]
    failed = [check for check in checks if not check["passed"]]
    errors = [check for check in failed if check["severity"] == "error"]
    assert (message is not None) == bool(errors)
    assert all(check["rows"][0] in message for check in errors)
    if not any(check["suite"] == "schema" for check in errors):
        assert predict_gate_failures(*for_preflight) == [
            line.strip() for line in (message or "").split("\n")[1:-1]
        ]
    return {check["claim"]: (check["severity"], " ".join(check["rows"])) for check in failed}


def rejected(tables, status):
    row = {"source": "<b>gone.ppm", "status": status, "reason": "why"}
    return tables._replace(rejected=pl.DataFrame([row]))


def copied(tables, **more):
    """Make the last image a copy of the one before it."""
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
        (lambda t: boxes(t, class_id=None), "no required value", "error", "boxes.class_id"),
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
    failed = failed_checks(ingest_suites(breakage(tables), BELGIAN, STRICT), tmp_path)
    (found,) = (result for key, result in failed.items() if key.startswith(claim))
    assert found[0] == severity and row in found[1]


@pytest.mark.parametrize(
    ("share", "count", "failures"), [(0.1, 1, 0), (0.1, 2, 1), (0, 1, 1), (1, 9, 0)]
)
def test_boxes_may_be_left_out_up_to_a_share(tables, tmp_path, share, count, failures):
    rows = [{"source": "a.png", "status": "left out", "reason": "stop: why"}] * count
    few = tables._replace(boxes=tables.boxes.head(9), rejected=pl.DataFrame(rows))
    settings = DatasetParams(path=".", max_left_out=share)
    failed = failed_checks(ingest_suites(few, BELGIAN, settings), tmp_path)
    assert sum("a.png (stop: why)" in rows for _, rows in failed.values()) == failures


def test_valid_data_passes_every_gate(tables, split, tmp_path):
    assert failed_checks(ingest_suites(tables, BELGIAN, STRICT), tmp_path) == {}
    assert failed_checks(split_suites(split, tables.boxes, BELGIAN, True), tmp_path) == {}


def test_data_docs_load_nothing_and_keep_names_as_text(tables, tmp_path):
    failed = failed_checks(ingest_suites(rejected(tables, "missing"), BELGIAN, LENIENT), tmp_path)
    assert failed["every annotated image exists"][0] == "warning"
    index = (tmp_path / "index.html").read_text()
    assert "&lt;b&gt;gone.ppm" in index
    assert all((tmp_path / link).is_file() for link in re.findall(r'href="([^"]+)"', index))
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r"<script|<link|<img|url\(|<b>gone", page.read_text())


@pytest.mark.parametrize(("by_track", "severity"), [(True, "error"), (False, "warning")])
def test_split_gate_finds_a_group_in_two_splits(tables, split, tmp_path, by_track, severity):
    leaky = changed(split, side="test")
    failed = failed_checks(split_suites(leaky, tables.boxes, BELGIAN, by_track), tmp_path)
    assert failed == {"no group is in two splits": (severity, split["group"][-1])}


def test_split_gate_reports_classes_and_splits_without_tracks(tables, split, tmp_path):
    bare = split.with_columns(pl.col("side").replace("validation", "train"))
    failed = failed_checks(split_suites(bare, tables.boxes, BELGIAN, True), tmp_path)
    assert failed["every split has signs"] == ("error", "validation")
    assert "belgian 61" in failed["every class is in the validation split"][1]


@pytest.mark.parametrize(
    ("values", "size", "claims"),
    [
        ({}, 16, []),
        ({}, 8, ["there is one uint8 image of the model's input shape per sample"]),
        ({"class_id": -1}, 16, ["every class id is a known one"]),
        ({"contrast": 0}, 16, ["no crop is blank"]),
        ({"crop_hash": "a"}, 16, ["no test crop is trained on"]),
        ({"group": "a"}, 16, ["no group is in two splits"]),
    ],
)
def test_preprocess_gate(tmp_path, values, size, claims):
    names = dict.fromkeys(("image_id", "group", "crop_hash"), ("a", "b"))
    facts = {"side": ["train", "test"], "dataset": "set", "class_id": 1, "contrast": 9}
    samples = changed(pl.DataFrame(names | facts), **values)
    pixels = np.zeros((2, size, 16, 1), np.uint8)
    suites = preprocess_suites(samples, pixels, (16, 16, 1), len(BELGIAN), True)
    assert list(failed_checks(suites, tmp_path)) == claims


def test_rewording_the_checks_leaves_the_stored_report_as_it_was(
    tables, split, tmp_path, monkeypatch, capsys
):
    def stored_report():
        leaky = changed(split, side="test")
        return run_gate("test", split_suites(leaky, tables.boxes, BELGIAN, False), tmp_path)

    before = stored_report()
    for texts in (wording.CLAIMS, wording.FIXES):
        for key in texts:
            monkeypatch.setitem(texts, key, "other words")
    assert stored_report() == before
    assert "Expected: other words." in capsys.readouterr().err
    assert "other words" in (tmp_path / "index.html").read_text()


def test_a_report_of_an_earlier_release_keeps_its_own_words(tmp_path):
    check = {"suite": "groups", "claim": "no group is on two sides", "severity": "error"}
    check |= {"passed": True, "count": 0, "rows": [], "mend": "Run the split stage again."}
    report = {"gate": "own split", "passed": True, "checks": [check]}
    write_json(tmp_path / "gate.json", report)
    assert read_gate_report(tmp_path / "gate.json") == report
