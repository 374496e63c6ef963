import json

from tests.support import own_data
from tsrflow.datasets import finding_messages
from tsrflow.datasets.findings import Findings, with_messages
from tsrflow.datasets.ingest.writing import ingested


def test_a_finding_counts_every_case_and_names_each_file_once():
    findings = Findings()
    findings.add("repeated_rows", "a.csv", "a.csv", "b.csv")
    findings.add("grey_images", *"cdefg")
    findings.add("missing_images")
    assert [finding.message for finding in findings.summary()] == [
        "images with no colour (5): c, d, e, ...",
        "rows left out because they repeat an earlier one (3): a.csv, b.csv",
    ]


def test_oddities_that_change_nothing_are_kept_but_not_notable():
    findings = Findings()
    findings.add("crlf_line_ends", "gt.txt")
    assert findings.summary() and not findings.notable()


def test_rewording_a_finding_changes_its_message_but_not_dataset_json(tmp_path, monkeypatch):
    def dataset_json():
        with ingested(tmp_path) as (_, dataset):
            return (dataset.folder / "dataset.json").read_bytes()

    own_data.write_yolo(tmp_path, 5)
    before = dataset_json()
    monkeypatch.setitem(finding_messages._DESCRIPTIONS, "images_without_signs", "backgrounds")
    assert dataset_json() == before
    messages = [finding["message"] for finding in with_messages(json.loads(before)["findings"])]
    assert "backgrounds (1): images/train/img4.png" in messages


def test_findings_that_earlier_releases_stored_keep_their_message():
    stored = [{"code": "grey_images", "count": 2, "message": "images with no colour (2): a, b"}]
    assert with_messages(stored) == stored
