"""The single graph against the NumPy and OpenCV code that it restates."""

import json
import re
import shutil

import numpy as np
import onnx
import onnxruntime
import pytest

from harness.project import REPOSITORY
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, drive, road
from tsrflow import InputError, Recognizer
from tsrflow.cli.export import export_model, export_single_graph
from tsrflow.core.errors import RunError
from tsrflow.core.imaging import boxes as numpy_boxes
from tsrflow.core.imaging import preprocess as numpy_preprocess
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.export.single_graph import boxes, crops, pixels, system
from tsrflow.export.single_graph.detectors import emdnet
from tsrflow.export.single_graph.tensors import Tensor, build_graph, constant
from tsrflow.export.single_graph.writing import write_single_graph
from tsrflow.inference.detectors import emdnet as numpy_emdnet
from tsrflow.inference.detectors.signfinder import cells
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.inference.loading.shipped import default_system
from tsrflow.inference.recognition.classifier import CropClassifier, Head

IMAGE = next(drive(9))
# Small, large, lopsided, and over each edge of the image.
BOXES = np.array(
    [(404.2, 113, 436, 146.7), (120, 60.4, 290, 200), (170, 20, 230, 45), (-9, -4, 70, 60.6),
     (600, 370, 660, 420)]
)  # fmt: skip


def evaluated(write, array):
    """Return the value of the one tensor that `write` makes of an array."""
    source = Tensor("input", array.dtype)
    graph = build_graph(lambda tensor: [write(tensor)], source, array.shape, {"output": None})
    opsets = [onnx.helper.make_opsetid("", 18)]
    model = onnx.helper.make_model(graph, opset_imports=opsets, ir_version=10)
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"input": array})[0]


def picture(tensor):
    return pixels.Picture(tensor, 640, 400)


def cropped(image, box, params):
    # As in a whole system, the box is known only at run time. With a constant box, ONNX Runtime
    # before 1.28 optimises the graph into a wrong one.
    def write(tensor):
        return crops.preprocess(picture(constant(image)), tensor, params)

    return evaluated(write, box.astype(np.float32))


@pytest.mark.parametrize("contrast", ["none", "stretch", "clahe"])
@pytest.mark.parametrize(("color", "size"), [("rgb", 48), ("grey", 32), ("grey", 42)])
def test_crops_are_those_of_opencv(color, size, contrast):
    params = PreprocessParams(size=size, margin=0.1, color=color, contrast=contrast)
    noise = np.random.default_rng(0).integers(0, 128, IMAGE.shape, np.uint8)
    image = IMAGE // 2 + noise
    for box in BOXES:
        found = cropped(image, box, params)
        expected = numpy_preprocess.preprocess(image, box, params)
        assert found.shape == expected.shape and abs(found - expected.astype(int)).mean() < 1

    # A crop that needs no resizing shows that the error above is not that of the contrast.
    params = params.model_copy(update={"margin": 0})
    grey = image[..., :1].repeat(3, axis=2)
    box = np.array([400.0, 100, 400 + size, 100 + size])
    found = cropped(grey, box, params)
    assert abs(found - numpy_preprocess.preprocess(grey, box, params).astype(int)).max() <= 1


def test_patches_are_those_of_opencv():
    for region in [*BOXES.astype(int), np.array([-50, -30, 620, 390])]:
        found = evaluated(
            lambda x, at=region: pixels.cut_patch(picture(x), constant(at), 40), IMAGE
        )
        assert abs(found - cells.cut_patch(IMAGE, region, 40).astype(int)).max() <= 1


@pytest.mark.parametrize("count", [0, 1, 7, 60])
def test_suppression_and_merging_are_those_of_numpy(count):
    rng = np.random.default_rng(count)
    corners = rng.uniform(0, 60, (count, 2))
    given = np.hstack([corners, corners + rng.uniform(3, 40, (count, 2))]).astype(np.float32)
    scores = np.linspace(0.9, 0.2, count)
    kept = evaluated(lambda x: boxes.suppress_overlaps(x, 0.2, 0.7), given)
    assert kept.tolist() == numpy_boxes.suppress_overlaps(given, scores, 0.2, 0.7).tolist()
    merged = evaluated(
        lambda x: boxes.merge_overlaps(boxes.Scored(x, constant(scores)), 0.3, 9).boxes, given
    )
    assert merged == pytest.approx(numpy_boxes.merge_overlaps(given, scores, 0.3, 9)[0], abs=1e-3)


@pytest.mark.slow
def test_the_screen_keeps_the_proposals_that_numpy_keeps(tmp_path):
    folder = shutil.copytree(default_system() / "detector", tmp_path / "detector")
    stored = read_json(folder / "model.json")
    counts = []
    for screen in (0, 0.1):
        stored["options"] |= {"min_score": 0.02, "screen": screen, "scout": None}
        write_json(folder / "model.json", stored)
        expected = OnnxDetector(folder).propose(IMAGE).scores
        found = evaluated(lambda x: system._propose(folder, picture(x)).scores, IMAGE)
        assert found == pytest.approx(expected, abs=0.02)
        counts.append(len(found))
    assert counts[0] > counts[1] > 0


def test_emdnet_gets_the_same_input_and_gives_the_same_boxes():
    anchors = len(numpy_emdnet.anchors(numpy_emdnet.WIDTH, numpy_emdnet.HEIGHT))
    outputs = np.random.default_rng(0).normal(0, 1, (1, anchors, 5)).astype(np.float32)
    inputs = []

    def network(batch):
        inputs.append(batch)
        return constant(outputs) if isinstance(batch, Tensor) else outputs

    def search(image):
        return emdnet.search({"network": network}, {"min_score": 0.9}, picture(image))

    def network_input(image):
        search(image)
        return inputs[-1]

    expected = numpy_emdnet.find_signs(network, IMAGE, 0.9)
    assert evaluated(lambda x: search(x).boxes, IMAGE) == pytest.approx(expected.boxes, abs=1e-2)
    assert abs(evaluated(network_input, IMAGE) - inputs[0].astype(int)).mean() < 0.5


def test_several_heads_are_joined_as_in_numpy():
    classifier = CropClassifier()
    classifier.labels = "abcde"
    classifier.heads = [Head((3, 0), "circle", True), Head((4, 1), "triangle", False)]
    outputs = np.array([[0.6, 0.3, 0.1, 0.8, 0.2]], np.float32)
    classifier.head_outputs = lambda _: [outputs[:, :3], outputs[:, 3:]]
    found = evaluated(lambda x: system._probabilities(classifier, [x[:, :3], x[:, 3:]]), outputs)
    assert found == pytest.approx(classifier.probabilities(np.zeros(1)))


def scene(width, height):
    image = road(width, height)
    draw_sign(image, NO_ENTRY, 30, 32, 40)
    draw_sign(image, GIVE_WAY, width - 45, height - 45, 70)
    return image


def assert_same_signs(path, recognizer, image):
    found, scores, class_ids = onnxruntime.InferenceSession(path).run(None, {"image": image})
    expected = recognizer.detect(image)
    assert len(found) == len(expected) and (np.diff(scores) <= 0).all()
    for sign in expected:
        nearest = numpy_boxes.iou(np.array([sign.box]), found)[0]
        assert nearest.max() > 0.9 and class_ids[nearest.argmax()] == sign.class_id
        assert scores[nearest.argmax()] == pytest.approx(sign.score, abs=0.03)
    return len(expected)


def nodes_of(graph):
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from nodes_of(attribute.g)


@pytest.mark.slow
def test_a_shipped_system_needs_no_workspace_and_runs_as_the_docs_say(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    export_single_graph("europe", tmp_path / "signs", (1280, 720))
    assert "not compared" in capsys.readouterr().out
    path = tmp_path / "signs/system.onnx"
    model = onnx.load(path)
    assert {node.domain for node in nodes_of(model.graph)} == {""}
    assert [one.name for one in model.graph.input] == ["image"]
    assert [one.name for one in model.graph.output] == ["boxes", "scores", "class_ids"]
    recognizer = Recognizer("europe")
    metadata = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
    assert metadata["class_names"] == recognizer.names
    assert json.loads((tmp_path / "signs/class_names.json").read_bytes()) == recognizer.names
    assert metadata["threshold"] == recognizer.threshold()

    crowd = np.full((720, 1280, 3), (110, 140, 120), np.uint8)
    assert assert_same_signs(path, recognizer, crowd) == 0
    for row, column in np.ndindex(7, 10):
        draw_sign(crowd, NO_ENTRY, 48 + 64 * column, 48 + 64 * row, 36)
    assert assert_same_signs(path, recognizer, crowd) == 70

    write_image(tmp_path / "photo.jpg", scene(1280, 720))
    page = (REPOSITORY / "docs/deploy.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert "no entry" in printed and "give way" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "is_plain"), [((3001, 333), False), ((160, 120), False), ((1501, 201), True)]
)
def test_tiles_small_frames_and_a_system_with_no_options(tmp_path, size, is_plain):
    folder = tmp_path / "export"
    export_model(str(default_system()), folder, small=False)
    if is_plain:  # as the first release trained it
        path = folder / "detector/model.json"
        write_json(path, read_json(path) | {"options": {"min_score": 0.2}, "int8": {}})
        plain = {"multiply": "scores", "calibration": {"slope": 1.2, "offset": 0.5}}
        write_json(folder / "model.json", read_json(folder / "model.json") | plain)
    image = scene(*size)
    agreement = write_single_graph(folder, size, tmp_path / "system.onnx", [image])
    assert (agreement.agreed, agreement.detections) == (2, 2)
    assert assert_same_signs(tmp_path / "system.onnx", Recognizer(folder), image) == 2


def test_a_users_system_is_checked_on_its_validation_scenes(tmp_path, monkeypatch, capsys):
    shutil.unpack_archive(REPOSITORY / "tests/fixtures/v1/workspace.tar.xz", tmp_path)
    monkeypatch.chdir(tmp_path)
    export_single_graph("exports/with_finder", tmp_path / "signs", (320, 240))
    assert "(100.0%) agree with tsrflow's own, on 7 validation scenes" in capsys.readouterr().out


def test_a_graph_that_disagrees_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(
        system, "preprocess", lambda *given: crops.preprocess(*given)[:, :, [2, 1, 0]]
    )
    with pytest.raises(RunError, match=r"Only \d of \d detections are the same"):
        write_single_graph(default_system(), (320, 240), tmp_path / "a.onnx", drive(3))
    assert not list(tmp_path.iterdir())


def test_what_cannot_be_one_graph_is_refused_with_the_reason(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(default_system(), "classic")
    write_json(tmp_path / "classic/detector/model.json", {"architecture": "hsv_shape"})
    export_model("europe", tmp_path / "out", small=False)
    for name, reason in [
        ("signnet", "is a classifier"),
        ("classic", "its detector, hsv_shape, is Python and OpenCV code"),
        ("europa", "Did you mean 'europe'"),
        ("out", "holds the system itself"),
    ]:
        with pytest.raises(InputError, match=reason):
            export_single_graph(name, tmp_path / "out", (640, 480))
    assert Recognizer("out").detect(IMAGE) == Recognizer("europe").detect(IMAGE)
