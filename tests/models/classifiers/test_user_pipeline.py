"""The documentation's own example, through real DVC."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from harness.project import stages_run
from tests.support.networks import documented, write_files
from tsrflow import Recognizer
from tsrflow.core.io.digests import digest_files

pytestmark = pytest.mark.slow
TARGETS = ("evaluate@mynet", "evaluate_system@cao2019")


def test_a_users_network_is_trained_adapted_scored_exported_and_retrained(project):
    root = project.root
    write_files(root, {"mynet.py": documented("python")})
    block = YAML(typ="safe").load(documented("yaml"))["mynet"]
    block["mine_with"] = "hsv_shape"
    project.set({"classifiers.mynet": block})
    project.set({"systems.cao2019.classifier": "mynet", "systems.cao2019.adapt.epochs": 1})

    assert "train@mynet" in stages_run(project.run("dvc", "repro", *TARGETS))
    assert project.run("dvc", "status", "--json", "--with-deps", *TARGETS).strip() == "{}"
    assert project.json("metrics/mynet.json")["accuracy"] > 0.5
    # Adapting has changed the system's copy, in its graph too.
    for file in ("weights.safetensors", "network.onnx"):
        adapted = root / "models/cao2019/classifier" / file
        assert digest_files(adapted) != digest_files(root / "models/mynet" / file)

    before = digest_files(root / "models/mynet/network.onnx")
    write_files(root, {"mynet.py": documented("python").replace("momentum=0.9", "momentum=0.8")})
    assert stages_run(project.run("dvc", "repro", "train@mynet")) >= {"train@mynet"}
    assert digest_files(root / "models/mynet/network.onnx") != before

    (root / "mynet.py").unlink()
    image = np.full((64, 64, 3), 128, np.uint8)
    for name in ("mynet", "cao2019"):
        project.run("tsrflow", "export", name, "--out", f"out/{name}", "--small")
        assert Recognizer(root / "out" / name).classify(image)
