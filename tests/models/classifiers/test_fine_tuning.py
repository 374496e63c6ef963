"""`start_from` copies all the weights that fit, and explains a parent that does not fit."""

import numpy as np
import polars as pl
import pytest

from harness.models import PARAMS
from tests.support.networks import user_classifier
from tsrflow.cli.export import shrink
from tsrflow.core.errors import InputError
from tsrflow.core.labels import BELGIAN, GERMAN
from tsrflow.inference.loading.shipped import part_folder, shipped_systems
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.models.detectors.signfinder import Detector, Options
from tsrflow.models.fine_tuning import inherit, scout_to_restart, weights_to_restart
from tsrflow.quality.seen import write_seen
from tsrflow.training.weights import assign_weights, load_arrays, save_arrays, weights_of

pytestmark = pytest.mark.slow
MODEL = PARAMS.classifiers["signnet"].model_copy(update={"start_from": "parent", "dataset": "own"})
SCORED = pl.DataFrame({"crop_hash": ["f" * 32]})


def start_from(parent, classifier):
    fresh = weights_to_restart(classifier, parent)
    return inherit("classifiers.mine", MODEL, parent, classifier.network, SCORED, [], fresh)


def shipped_classifier(system):
    return part_folder(shipped_systems()[system], "classifier")


@pytest.mark.parametrize(("system", "keeps_output"), [("realtime", True), ("europe", False)])
def test_a_shipped_system_gives_its_output_layer_only_for_the_same_classes(system, keeps_output):
    classifier = Classifier(ClassifierConfig.of(MODEL, GERMAN))
    assert len(start_from(shipped_classifier(system), classifier))
    parent = load_arrays(shipped_classifier(system) / "weights.safetensors")
    for name, weight in weights_of(classifier.network).items():
        if keeps_output or "/output/" not in name:
            assert (weight == parent[name]).all()
        else:
            assert not weight.any()


def test_a_users_last_layer_restarts_whatever_its_name_and_a_small_export_serves(tmp_path):
    parent = user_classifier(tmp_path, seed=1)
    variance = "nets/0/body/layers/1/var"
    assign_weights(parent.network, {variance: np.full(4, 1e6)})  # beyond float16
    parent.save(tmp_path / "parent")
    seen = pl.DataFrame({"dataset": "other", "crop_hash": ["0" * 32], "side": "train"})
    write_seen(tmp_path / "parent", seen)
    shrink(tmp_path / "parent")

    child = user_classifier(tmp_path, labels=BELGIAN)
    expected = weights_of(parent.network)
    expected |= {name: array for name, array in weights_of(child.network).items() if "last" in name}
    start_from(tmp_path / "parent", child)
    for name, weight in weights_of(child.network).items():
        np.testing.assert_allclose(weight, expected[name], atol=1e-3)


def test_a_parent_that_does_not_fit_is_described(tmp_path):
    narrow = Classifier(ClassifierConfig("signnet", {"width": 2}, MODEL.preprocess, GERMAN))
    with pytest.raises(InputError, match=r'needs the shape \(20,\).* has \(160,\).*"width": 16'):
        start_from(shipped_classifier("europe"), narrow)
    with pytest.raises(InputError, match=r'no such layer.*architecture: "signnet"'):
        start_from(shipped_classifier("europe"), user_classifier(tmp_path))


@pytest.mark.parametrize("parent_has_scout", [True, False])
def test_a_scout_starts_afresh_only_if_the_parent_has_none(parent_has_scout, tmp_path):
    child = Detector(Options(width=4, scout={"width": 4}))
    parent = child if parent_has_scout else Detector(Options(width=4))
    save_arrays(tmp_path / "weights.safetensors", weights_of(parent))
    assert scout_to_restart(child, tmp_path) == weights_of(child).keys() - weights_of(parent).keys()
