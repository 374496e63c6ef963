import shutil

import numpy as np
import onnx
import onnxruntime
import pytest

from tests.models.classifiers.test_models import BOXES, IMAGE, build
from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.export import folders
from tsrflow.export.folders import export_classifier
from tsrflow.inference.loading.folders import find_model, load_classifier
from tsrflow.inference.loading.runtime import OnnxClassifier
from tsrflow.inference.loading.shipped import default_system

pytestmark = pytest.mark.slow
CROPS = [(IMAGE, box) for box in BOXES]


@pytest.mark.parametrize("name", ["enet_v2", "mct_cnn", "sgw_cnn_split", "tsc_ma"])
def test_an_export_stands_alone_and_takes_any_batch(name, tmp_path):
    classifier = build(name)
    classifier.temperature = 0.7
    classifier.save(tmp_path / "model")
    export_classifier(tmp_path / "model", tmp_path / "export", CROPS)
    exported, shapes = load_classifier(tmp_path / "export"), ["circle", "triangle"]
    assert isinstance(exported, OnnxClassifier)
    expected = classifier.classify(IMAGE, BOXES, shapes)
    assert np.allclose(exported.classify(IMAGE, BOXES, shapes), expected, atol=1e-5)

    path = tmp_path / "export/network.onnx"
    onnx.checker.check_model(path)
    session = onnxruntime.InferenceSession(path)
    assert "speed limit 30" in session.get_modelmeta().custom_metadata_map["tsrflow"]
    assert (
        len(session.run(None, {"pixels": np.zeros((3, *classifier.input_shape), np.uint8)})[0]) == 3
    )


def test_a_graph_that_differs_is_refused_and_a_cut_off_one_is_named(tmp_path, monkeypatch):
    build("sgw_cnn").save(tmp_path / "model")
    with monkeypatch.context() as patch, pytest.raises(RunError, match="differs from Flax"):
        patch.setattr(OnnxClassifier, "head_outputs", lambda _, pixels: [np.eye(43)[: len(pixels)]])
        export_classifier(tmp_path / "model", tmp_path / "export", CROPS)
    path = tmp_path / "export/network.onnx"
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(InputError, match=r"network\.onnx is empty, cut off"):
        load_classifier(path.parent)


def test_a_name_means_its_export_only_while_that_is_current(project):
    for name in ("lenet_gabor", "cao2019"):
        assert find_model(name, project.root) == project.root / "exports" / name
    with (project.root / "models/lenet_gabor/model.json").open("a") as file:
        file.write("\n")
    assert find_model("lenet_gabor", project.root) == project.root / "models/lenet_gabor"
    with pytest.raises(InputError, match="was skipped"):
        find_model("lenet_gabor_lisa", project.root)


def test_a_network_that_the_search_does_not_call_is_checked_all_the_same(tmp_path, monkeypatch):
    real = folders.OnnxDetector

    def with_a_bad_scout(folder):
        detector = real(folder)
        scout = detector.networks["scout"]
        detector.networks["scout"] = lambda pixels: scout(pixels) + 1
        return detector

    source = shutil.copytree(default_system() / "detector", tmp_path / "model")
    stored = read_json(source / "model.json")
    write_json(source / "model.json", {key: stored[key] for key in stored.keys() - {"int8"}})
    monkeypatch.setattr(folders, "OnnxDetector", with_a_bad_scout)
    with pytest.raises(RunError, match="differs from Flax by 1"):
        folders.export_detector(source, tmp_path / "export", [np.zeros((64, 64, 3), np.uint8)])
