"""The report as a whole page."""

import cv2
import numpy as np
import pytest

from tests.support.browser import browser_page
from tests.support.photos import Work, params_with
from tsrflow.core.io.storage import read_table, write_csv, write_json, write_table, write_text
from tsrflow.core.labels import labels_to_json
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.evaluation.classification import score_classifier
from tsrflow.report.gather import gather_report, has_only_synthetic_scores
from tsrflow.stages import audit, balance, ingest, source, split, tracks


def section(synthetic, classifiers=(), systems=()):
    return {"synthetic": synthetic, "classifiers": classifiers, "systems": systems}


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ([section(True, ["signnet"]), section(True)], True),
        ([section(False), section(True, systems=["own"])], True),
        ([section(False, ["signnet"]), section(True)], False),
        ([section(False, ["own_classifier"]), section(True, systems=["own"])], False),
    ],
)
def test_the_whole_report_is_called_synthetic_only_if_all_its_scores_are(sections, expected):
    assert has_only_synthetic_scores(sections) == expected


@pytest.fixture
def report_of_400_classes(tmp_path, monkeypatch):
    """The data stages are real. The classifier's answers are made up, so that nothing trains."""
    monkeypatch.setattr(split, "run_gate", lambda *_: {})
    rng = np.random.default_rng(0)
    for class_id in range(400):
        folder = tmp_path / f"signs/regulatory--a-long-name-with-no-spaces-in-it--{class_id}"
        folder.mkdir(parents=True)
        for pattern in rng.integers(0, 255, (4, 6, 6, 3), np.uint8):
            cv2.imwrite(folder / f"{rng.integers(10**9):x}.png", cv2.resize(pattern, (32, 32)))
    workspace = Workspace(Work.create(tmp_path / "work").root)
    sections = ("options", "select", "balance", "preprocess", "augment")
    defaults = {section: {} for section in sections} | {"train": {"epochs": 1}}
    params = params_with(
        datasets={"own": DatasetParams(path="../signs")},
        classifiers={"own": {"architecture": "signnet", "dataset": "own", **defaults}},
        split={"validation": 0.3},
    )
    for stage in (source, ingest, tracks, split, audit, balance):
        stage.run(workspace, params, "own")

    labels = open_dataset(workspace, "own").labels
    samples = read_table(workspace.data("balance", "own") / "samples.parquet")
    truth = samples["class_id"].to_numpy()
    predicted = np.where(rng.random(len(truth)) < 0.3, rng.permutation(truth), truth)
    scores = score_classifier(np.eye(400)[predicted], truth, samples["group"].to_numpy(), labels)
    details = workspace.details("own")
    splits = dict.fromkeys(("validation", "test", "test_unmatched"), scores)
    write_json(details / "scores.json", splits)
    write_table(details / "predictions.parquet", samples.with_columns(predicted=predicted, score=1))
    write_json(workspace.scores("own"), {})
    write_json(workspace.timings("own", "evaluate"), {"crop_ms": 1})
    write_csv(workspace.plot("own", "training"), ("epoch", "validation_score"), [(1, 0.7)])
    description = {"labels": labels_to_json(labels), "weights": 1, "options": {}}
    write_json(workspace.model("own") / "model.json", description)
    write_text(workspace.report(), gather_report(workspace, params, ["own"], with_robustness=False))
    return workspace.report()


@pytest.mark.slow
def test_400_classes_fit_a_phone_and_can_be_sorted_and_searched(report_of_400_classes):
    assert report_of_400_classes.stat().st_size < 3e6
    with browser_page() as page:
        page.set_viewport_size({"width": 375, "height": 700})
        page.goto(report_of_400_classes.as_uri())
        page.get_by_text("Confusion matrix").click()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator(".matrix tr").count() <= 25

        rows = page.locator("table.classes tbody tr")
        assert rows.count() == 400
        for is_falling in (False, True):
            page.get_by_role("button", name="validation recall").click()
            cells = rows.locator("td:nth-child(2)").all_inner_texts()
            recalls = [int(cell) for cell in cells if cell != "-"]
            assert recalls == sorted(recalls, reverse=is_falling) and len(set(recalls)) > 1
        page.get_by_label("Find a class").fill("IT--399")
        assert rows.locator("visible=true").count() == 1
