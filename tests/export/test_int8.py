import json
import shutil
from types import SimpleNamespace

import numpy as np
import onnx
import pytest
from onnx import numpy_helper

from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, road
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.datasets.scenes import Scene
from tsrflow.export import int8, int8_classifier, quantization
from tsrflow.inference.loading.runtime import OnnxClassifier, OnnxDetector, Runtime
from tsrflow.inference.loading.shipped import default_system


def scene(number):
    image = road()
    places = [(80 + 120 * i + number, 120 + 9 * number, 24 + 6 * i) for i in range(5)]
    boxes = [draw_sign(image, (NO_ENTRY, GIVE_WAY)[i % 2], *at) for i, at in enumerate(places)]
    return Scene(image, np.array(boxes), np.zeros(5, int), np.arange(5))


SCENES = [scene(number) for number in range(6)]


@pytest.fixture
def folder(tmp_path):
    ignore = shutil.ignore_patterns("*.int8.onnx")
    folder = shutil.copytree(default_system() / "detector", tmp_path / "detector", ignore=ignore)
    stored = json.loads((folder / "model.json").read_text())
    del stored["int8"]
    (folder / "model.json").write_text(json.dumps(stored))
    return folder


def verdict(folder):
    return json.loads((folder / "model.json").read_text())["int8"]


@pytest.mark.slow
def test_int8_finds_the_same_signs_with_sums_that_cannot_saturate(folder):
    in_float32 = OnnxDetector(folder).propose(SCENES[0].pixels)
    int8.add_int8(folder, SCENES[:1], SCENES)
    steps = pytest.approx(dict.fromkeys(("network", "scout"), np.log(261) / 255), rel=0.05)
    counts = {"signs_found": 30, "signs_found_in_float32": 30}
    assert verdict(folder) == {"used": True, **counts, "input_steps": steps}
    in_int8 = OnnxDetector(folder).propose(SCENES[0].pixels)
    assert (iou(in_float32.boxes[:5], in_int8.boxes).max(axis=1) > 0.9).all()
    assert not np.array_equal(in_float32.scores[:5], in_int8.scores[:5])
    for name in ("network", "scout"):
        tensors = map(
            numpy_helper.to_array, onnx.load(folder / f"{name}.int8.onnx").graph.initializer
        )
        peaks = [abs(array.astype(int)).max() for array in tensors if array.dtype == np.int8]
        assert 0 < 2 * 255 * max(peaks) < 2**15


@pytest.mark.slow
def test_other_providers_get_float32(folder, monkeypatch):
    int8.add_int8(folder, SCENES[:1], SCENES)
    opened = []

    def open_graph(_, path):
        opened.append(path.name)
        return SimpleNamespace(first_output=None)

    monkeypatch.setattr(Runtime, "open", open_graph)
    OnnxDetector(folder, Runtime(provider="cuda"))
    assert opened == ["network.onnx", "scout.onnx"]


@pytest.mark.parametrize(("gain", "count"), [(0, 6), (1, 2)], ids=["bad ranges", "few signs"])
@pytest.mark.slow
def test_int8_that_loses_signs_or_cannot_be_checked_is_left_out(folder, gain, count):
    int8.add_int8(folder, [SCENES[0]._replace(pixels=SCENES[0].pixels * gain)], SCENES[:count])
    assert not verdict(folder)["used"] and not list(folder.glob("*.int8.onnx"))
    assert len(OnnxDetector(folder).propose(SCENES[0].pixels).boxes) >= 5


@pytest.mark.parametrize(
    ("signs", "lost", "gained", "expected"),
    [(2000, 6, 0, True), (2000, 7, 0, False), (2000, 25, 15, True), (2000, 25, 5, False),
     (2000, 300, 275, False), (50, 1, 0, False)],
)  # fmt: skip
def test_only_a_small_loss_is_put_down_to_chance(signs, lost, gained, expected):
    positions = np.arange(signs + gained)
    assert int8.loses_few(positions < signs, positions >= lost) == expected


def test_rounding_keeps_each_kernels_sum_and_peak():
    kernels = np.random.default_rng(0).normal(size=(200, 12, 4, 1)).astype(np.float32)
    steps = abs(kernels).max(axis=(1, 2, 3), keepdims=True) / 64
    rounded = quantization.rounded_with_sums_kept(kernels) / steps
    assert np.allclose(rounded, np.rint(rounded), atol=1e-3)
    assert np.allclose(abs(rounded).max(axis=(1, 2, 3)), 64)
    assert abs(rounded - kernels / steps).max() < 1
    assert abs((rounded - kernels / steps).sum(axis=(1, 2, 3))).max() < 0.501


@pytest.mark.slow
def test_int8_logits_are_as_high_as_those_of_float32(folder, monkeypatch):
    """A rounding that lowers every weight stands for the bias of a real one."""
    monkeypatch.setattr(quantization, "rounded_with_sums_kept", lambda kernels: 0.97 * kernels)
    int8.add_int8(folder, SCENES[::2], SCENES)
    # The correction is for what the network reads in a search, which is strips of patches.
    in_float32 = OnnxDetector(folder, Runtime(int8=False)).networks["network"]
    in_int8 = OnnxDetector(folder).networks["network"]
    step = verdict(folder)["input_steps"]["network"]
    errors = []
    for logarithms in int8._inputs_of(folder, "network", SCENES[1::2]):
        exact = in_float32(logarithms)[..., 0]
        rounded = in_int8(np.rint(logarithms / step).astype(np.uint8))[..., 0]
        errors.extend((rounded - exact)[rounded + exact > -4])
    assert 0 < abs(np.mean(errors)) < 0.1


def store_in_float32(path):
    """Undo `store_in_float16`."""
    model = onnx.load(path)
    for tensor in model.graph.initializer:
        if tensor.data_type == onnx.TensorProto.FLOAT16:
            (cast,) = (node for node in model.graph.node if tensor.name in node.input)
            weights = numpy_helper.to_array(tensor).astype(np.float32)
            tensor.CopyFrom(numpy_helper.from_array(weights, cast.output[0]))
            model.graph.node.remove(cast)
    onnx.save(model, path)


@pytest.fixture
def classifier(tmp_path):
    """A shipped classifier's folder in float32, crops of the scenes' signs, and their classes."""
    folder = shutil.copytree(default_system() / "classifier", tmp_path / "classifier")
    store_in_float32(folder / "network.onnx")
    params = OnnxClassifier(folder).preprocessing
    crops = [preprocess(one.pixels, box, params) for one in SCENES for box in one.boxes]
    return folder, np.array(crops), np.tile([17, 13, 17, 13, 17], len(SCENES))


def test_an_int8_classifier_is_used_and_its_float_graph_may_be_halved(classifier, monkeypatch):
    folder, crops, class_ids = classifier
    monkeypatch.setattr(int8_classifier, "MIN_CROPS", 30)
    exact = OnnxClassifier(folder, Runtime(int8=False)).probabilities(crops)
    int8_classifier.add_classifier_int8(folder, crops, crops, class_ids)
    assert verdict(folder) == {"used": True, "correct": 30, "correct_in_float32": 30}
    assert 0 < abs(OnnxClassifier(folder).probabilities(crops) - exact).max() < 0.05

    size = (folder / "network.onnx").stat().st_size
    assert (folder / "network.int8.onnx").stat().st_size < 0.35 * size
    quantization.store_in_float16(folder / "network.onnx")
    assert (folder / "network.onnx").stat().st_size < 0.55 * size
    halved = OnnxClassifier(folder, Runtime(int8=False)).probabilities(crops)
    assert np.allclose(halved, exact, atol=2e-3)


@pytest.mark.parametrize(("gain", "min_crops"), [(-1, 20), (1, 31)], ids=["errs", "few crops"])
def test_an_int8_classifier_that_errs_or_cannot_be_checked_is_left_out(
    classifier, monkeypatch, gain, min_crops
):
    folder, crops, class_ids = classifier
    monkeypatch.setattr(int8_classifier, "MIN_CROPS", min_crops)
    monkeypatch.setattr(quantization, "rounded_with_sums_kept", lambda kernels: gain * kernels)
    int8_classifier.add_classifier_int8(folder, crops, crops, class_ids)
    assert not verdict(folder)["used"] and not list(folder.glob("*.int8.onnx"))
    assert (OnnxClassifier(folder).probabilities(crops).argmax(axis=1) == class_ids).all()
