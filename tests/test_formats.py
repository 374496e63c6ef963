"""What a release stored must open in every later one. Never rewrite these samples: add new ones.

They come from a workspace of synthetic signs, built with format version 1.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from harness.project import REPOSITORY
from tsrflow import Recognizer
from tsrflow.cli.init import init_workspace
from tsrflow.cli.stage import run_stage
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset
from tsrflow.inference.loading.folders import load_system
from tsrflow.operations.declarations import declared_stages
from tsrflow.operations.experiments.graph import read_graph
from tsrflow.operations.production.store import Production
from tsrflow.report.results import write_results
from tsrflow.training.checkpoint import Checkpoint

V1 = Path(__file__).with_name("fixtures") / "v1"
EXPECTED = read_json(V1 / "expected.json")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("v1")
    shutil.unpack_archive(V1 / "workspace.tar.xz", folder)
    return folder


def test_every_json_file_and_table_opens(root):
    assert len([read_json(path) for path in root.rglob("*.json")]) == EXPECTED["json_files"]
    assert sum(len(read_table(path)) for path in root.rglob("*.parquet")) == EXPECTED["table_rows"]
    with (root / "result/drive.csv").open() as file:
        assert {row["format"] for row in csv.DictReader(file)} == {"1"}


@pytest.mark.slow
@pytest.mark.parametrize("folder", EXPECTED["detections"])
def test_models_give_the_detections_that_they_gave(root, folder):
    dataset = Dataset(root / "data/ingest/own")
    found = Recognizer(root / folder).detect(next(dataset.scenes(dataset.images)), min_score=0)
    rows = [(*sign.box, sign.class_id, sign.score) for sign in found]
    assert rows and np.allclose(rows[:2], EXPECTED["detections"][folder], atol=0.11, rtol=0)
    assert rows[0][5] == pytest.approx(EXPECTED["detections"][folder][0][5], abs=2e-3)


@pytest.mark.slow
def test_the_workspace_goes_on(root):
    assert {stage.partition("@")[0] for stage in read_graph(root)} <= set(declared_stages())
    assert load_params(root / "params.yaml").systems
    before = (
        read_json(root / "metrics/small.json"),
        read_table(root / "data/split/own/split.parquet"),
    )
    for stage in ("check@own", "tracks@own", "split@own", "evaluate@small", "report"):
        run_stage(Workspace(root), stage)
    assert read_json(root / "metrics/small.json").items() >= before[0].items()
    assert read_table(root / "data/split/own/split.parquet").equals(before[1])

    production = Production(root / "production/with_boost")
    assert production.lineage()["version"] == "v1" and load_system(production.current)
    assert Checkpoint(root / "data/checkpoints/unfinished.safetensors", "inputs").load().history
    write_results(root / "metrics/reference", root / "results.md")
    assert "`with_boost`" in (root / "results.md").read_text()


def test_init_updates_the_workspace_and_keeps_its_parameters(tmp_path):
    shutil.unpack_archive(V1 / "workspace.tar.xz", tmp_path)
    before = (tmp_path / "params.yaml").read_bytes()
    init_workspace(tmp_path, None)
    assert (tmp_path / "dvc.yaml").read_text() == (REPOSITORY / "dvc.yaml").read_text()
    assert (tmp_path / "params.yaml").read_bytes() == before
    assert "flows/retrain.py" in read_json(tmp_path / "workspace.json")["files"]
