"""The example network of docs/adding-a-model.md, through real DVC."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from harness.project import stages_run
from tests.support.networks import documented, write_files
from tsrflow import Recognizer
from tsrflow.cli.export import export_model
from tsrflow.core.io.digests import digest_files
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.production.promotion import consider
from tsrflow.operations.production.store import Production

pytestmark = pytest.mark.slow


def promote(root, name):
    workspace = Workspace(root)
    params = load_params(root / "params.yaml")
    return consider(workspace, params, name, Production(workspace.production() / name), {})


def test_a_users_network_goes_through_the_whole_pipeline(project, monkeypatch):
    root = project.root
    source = documented("python")
    write_files(root, {"mynet.py": source})
    block = YAML(typ="safe").load(documented("yaml"))["mynet"]
    project.set({"classifiers.mynet": block | {"mine_with": "hsv_shape"}})
    project.set({"systems.cao2019.classifier": "mynet", "systems.cao2019.adapt.epochs": 1})

    ran = stages_run(project.run("dvc", "repro"))
    assert {"train@mynet", "evaluate@mynet", "export", "report"} <= ran
    assert "train@lenet_gabor" not in ran
    assert project.stale() == []
    assert project.json("metrics/mynet.json")["accuracy"] > 0.5
    assert "mynet" in (root / "report/index.html").read_text()
    # Adapting has changed the system's copy, and so its graph.
    for file in ("weights.safetensors", "network.onnx"):
        adapted = root / "exports/cao2019/classifier" / file
        assert digest_files(adapted) != digest_files(root / "exports/mynet" / file)
    assert promote(root, "mynet").promoted

    write_files(root, {"mynet.py": source.replace("momentum=0.9", "momentum=0.8")})
    assert "train@mynet" in stages_run(project.run("dvc", "repro", "train@mynet"))
    graphs = [root / folder / "mynet/network.onnx" for folder in ("models", "exports")]
    assert digest_files(graphs[0]) != digest_files(graphs[1])

    # Nothing that uses a trained model needs the file.
    (root / "mynet.py").unlink()
    monkeypatch.chdir(root)
    assert promote(root, "mynet").reason != "it is the first"
    export_model("cao2019", root / "small", small=True)
    for model in ("models/mynet", "production/mynet", "models/cao2019", "small"):
        assert 0 < Recognizer(model).classify(np.full((64, 64, 3), 128, np.uint8)).score <= 1
