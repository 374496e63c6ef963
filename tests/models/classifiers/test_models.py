import cv2
import numpy as np
import pytest

from harness.models import PARAMS
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_json
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.models.classification import sgw
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.models.gabor import sgw_kernels
from tsrflow.models.registry import architectures
from tsrflow.prepare.samples import load_split
from tsrflow.training.weights import assign_weights, count_weights, weights_of

PUBLISHED_WEIGHTS = {"tsc_m": 906_763, "tsc_ma": 906_763, "enet_v1": 900_000, "enet_v2": 310_000}
IMAGE = np.random.default_rng(0).integers(0, 256, (60, 60, 3), np.uint8)
BOXES = np.array([[5, 5, 55, 55], [0, 10, 30, 40]])


def build(name, seed=0):
    return Classifier(ClassifierConfig.of(PARAMS.classifiers[name], GERMAN), seed)


def disturb(classifier):
    """Move every weight off its initial value, as training does. Some layers start at zero."""
    rng = np.random.default_rng(0)
    weights = weights_of(classifier.network)
    moved = {name: array + rng.normal(0, 0.01, array.shape) for name, array in weights.items()}
    assert not assign_weights(classifier.network, moved)
    return classifier


@pytest.mark.slow
@pytest.mark.parametrize("name", architectures("classifiers"))
def test_a_model_has_its_papers_size_and_loads_as_it_was_saved(name, tmp_path):
    classifier = disturb(build(name, seed=7))
    if name in PUBLISHED_WEIGHTS:
        assert count_weights(classifier.network) == pytest.approx(PUBLISHED_WEIGHTS[name], rel=0.1)
    assert classifier.classify(IMAGE, BOXES[:0]).shape == (0, 43)
    classifier.save(tmp_path)
    loaded = Classifier.load(tmp_path)
    probabilities = loaded.classify(IMAGE, BOXES)
    assert (probabilities == classifier.classify(IMAGE, BOXES)).all()
    assert (probabilities[0] != probabilities[1]).any()
    np.testing.assert_equal(weights_of(loaded.network), weights_of(classifier.network))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "has_other"), [("sgw_cnn_split", False), ("mct_cnn", True)])
def test_a_known_shape_picks_its_net(name, has_other):
    probabilities = build(name).classify(IMAGE, BOXES, ["circle", "triangle"])
    assert (probabilities > 0).sum(axis=1).tolist() == [20, 15]
    assert (probabilities.sum(axis=1) < 0.9999).all() == has_other


def test_gabor_kernels_are_odd_distinct_and_quantised():
    kernels = sgw_kernels()
    assert (kernels == -kernels[::-1, ::-1]).all()
    assert len(np.unique(kernels.reshape(25, 8), axis=1).T) == 8
    assert all(len(np.unique(kernels[..., k])) <= 5 for k in range(8))


@pytest.mark.parametrize(
    ("architecture", "options", "message"),
    [("lenet", {}, "Did you mean 'lenet_gabor'"), ("tsc_m", {"dropuot": 0}, "mean 'dropout'")],
)
def test_a_mistyped_architecture_or_option_is_named(architecture, options, message):
    with pytest.raises(InputError, match=message):
        Classifier(ClassifierConfig(architecture, options, PreprocessParams(), GERMAN))


@pytest.mark.slow
def test_only_a_net_with_attention_offers_its_maps(tmp_path):
    classifier = build("tsc_ma")
    classifier.save(tmp_path)
    assert read_json(tmp_path / "model.json")["has_attention"]
    assert classifier.attention_maps(IMAGE[None, :32, :32, :1]).shape == (1, 5, 5)
    assert not build("tsc_m").has_attention


def test_cut_off_weights_are_named(tmp_path):
    build("sgw_cnn").save(tmp_path)
    weights = tmp_path / "weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"weights\.safetensors is empty, cut off"):
        Classifier.load(tmp_path)


@pytest.mark.slow
def test_inference_sees_the_pixels_that_training_saw(built):
    workspace = Workspace(built.root)
    classifier = Classifier.load(workspace.model("lenet_gabor"))
    pixels, samples = load_split(workspace, "lenet_gabor", "test")
    image, box = next(open_dataset(workspace, "gtsrb").crops(samples["row"][:1].to_numpy()))
    assert (classifier.classify(image, box[None]) == classifier.probabilities(pixels[:1])).all()


@pytest.mark.parametrize("channels", [1, 3])
def test_the_gabor_maps_are_opencvs_filters_with_repeated_edges(channels):
    image = np.random.default_rng(0).random((12, 12, channels), np.float32)
    maps = np.asarray(sgw._gabor_maps(image[None]))[0]
    for index in range(8):
        kernel = sgw_kernels()[:, :, index]
        expected = cv2.filter2D(image.mean(axis=2), -1, kernel, borderType=cv2.BORDER_REPLICATE)
        assert np.allclose(maps[:, :, index], expected, atol=1e-5)
