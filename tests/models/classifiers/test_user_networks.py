"""A network in stock Flax, in a user's own file, is trained and stored like a built-in one."""

import jax
import numpy as np
import pytest
from flax import nnx

from tests.support.networks import ATTENTION_NET, SMALL_NET, user_classifier
from tests.support.training import interrupt_second_epoch, noisy_patterns, train
from tsrflow.core.errors import InputError
from tsrflow.export.user_networks import add_graph, require_exportable
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.models.classifier import Classifier
from tsrflow.training.weights import weights_of

pytestmark = pytest.mark.slow
PIXELS = noisy_patterns().pixels


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("trained")
    classifier = user_classifier(root)
    return classifier, train(root, classifier=classifier, optimizer="adam", learning_rate=0.02)


def test_it_learns_and_its_weights_hold_no_random_state(trained):
    _, run = trained
    assert run.result.history[-1]["loss"] < run.result.history[0]["loss"]
    assert run.result.history[-1]["validation_score"] > 0.6
    assert not [name for name in run.weights if "dropout" in name]


def test_inference_uses_running_statistics_and_no_dropout(trained):
    classifier, run = trained
    assert run.weights["nets/0/body/layers/1/mean"].any()
    among_others = classifier.probabilities(PIXELS)[:1]
    np.testing.assert_allclose(classifier.probabilities(PIXELS[:1]), among_others, atol=1e-6)
    np.testing.assert_equal(weights_of(classifier.network), run.weights)


def test_each_step_and_each_layer_has_its_own_seeded_mask(trained):
    def masks(step):
        network = nnx.clone(trained[0].network)
        network.start_training_step(jax.random.key(step))
        net, ones = network.nets[0], np.ones(64, np.float32)
        return [net.first_dropout(ones).tolist(), net.second_dropout(ones).tolist()]

    assert masks(0) == masks(0)
    assert len({tuple(mask) for mask in masks(0) + masks(1)}) == 4


def test_a_resumed_run_ends_with_the_same_weights(trained, tmp_path):
    interrupt, epochs = interrupt_second_epoch()
    settings = {"optimizer": "adam", "learning_rate": 0.02}
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, interrupt, user_classifier(tmp_path), **settings)
    resumed = train(tmp_path, interrupt, user_classifier(tmp_path), **settings)
    assert len(epochs) == 4
    np.testing.assert_equal(resumed.weights, trained[1].weights)


def test_its_folder_opens_without_its_code_and_never_runs_that(trained, tmp_path, monkeypatch):
    classifier, _ = trained
    classifier.save(tmp_path / "model")
    add_graph(classifier, tmp_path / "model", PIXELS)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mynet.py").write_text("open('was_run', 'w')")
    for count in (1, 11):
        probabilities = load_classifier(tmp_path / "model").probabilities(PIXELS[:count])
        expected = classifier.probabilities(PIXELS[:count])
        np.testing.assert_allclose(probabilities, expected, atol=1e-5)

    (tmp_path / "model/network.onnx").unlink()
    with pytest.raises(InputError, match=r"only through its network\.onnx"):
        load_classifier(tmp_path / "model")
    assert not (tmp_path / "was_run").exists()


@pytest.mark.parametrize("optimizer", ["muon", "sgd"])
def test_attention_trains_reloads_and_exports(optimizer, tmp_path):
    classifier = user_classifier(tmp_path, ATTENTION_NET, {"widths": [8, 12]})
    assert classifier.output_weights == {"nets/0/head/kernel", "nets/0/head/bias"}
    run = train(tmp_path, classifier=classifier, optimizer=optimizer, learning_rate=0.02)
    assert run.result.history[-1]["loss"] < run.result.history[0]["loss"]
    if optimizer == "sgd":
        return
    classifier.save(tmp_path / "model")
    loaded = Classifier.load(tmp_path / "model", architecture="mynet.py", root=tmp_path)
    assert (loaded.probabilities(PIXELS) == classifier.probabilities(PIXELS)).all()
    add_graph(classifier, tmp_path / "model", PIXELS)


def test_a_network_that_onnx_cannot_hold_is_refused_before_training(tmp_path):
    through_numpy = "import jax\n" + SMALL_NET.replace(
        "x = nnx.max_pool(",
        "x = jax.pure_callback(abs, x, x, vmap_method='sequential')\n        x = nnx.max_pool(",
    )
    with pytest.raises(InputError, match=r"mynet\.py: Net cannot be exported to ONNX.*callback"):
        require_exportable(user_classifier(tmp_path, through_numpy), PIXELS)
