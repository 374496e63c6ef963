"""Detectors, trained briefly on synthetic scenes, and checked from outside."""

import functools

import cv2
import numpy as np
import pytest

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import DetectorParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.evaluation.proposals import proposal_scores
from tsrflow.export.folders import export_detector
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.inference.loading.shipped import default_system
from tsrflow.models.detection.training_data import prepare
from tsrflow.models.detection.windows import Window
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.haar_cascade import cascade as haar
from tsrflow.training.weights import load_weights, weights_of

pytestmark = pytest.mark.slow

OPTIONS = {
    "mct_boost": {"samples": 1500, "rounds": 2, "landmarks": 80, "svm_ranks": False},
    "sgw_mser": {"samples": 400, "mser": "own", "reframe": True},
    "haar_cascade": {"stages": [8, 16, 24], "features": 300, "samples": 400, "margins": "all"},
}


@pytest.fixture(scope="module")
def trained(built):
    @functools.cache
    def train(architecture, **changes):
        options = OPTIONS[architecture] | changes
        model = DetectorParams(
            architecture=architecture, dataset="gtsdb", borrow=["gtsrb"], options=options
        )
        detector, data, _ = prepare(Workspace(built.root), architecture, model)
        detector.algorithm.fit(data)
        return detector

    return train


@pytest.fixture(scope="module")
def scenes(built):
    return load_scenes(Workspace(built.root), "gtsdb", "test")[0]


@pytest.mark.parametrize("architecture", OPTIONS)
def test_it_learns_to_find_signs_and_loads_as_it_was_saved(trained, scenes, tmp_path, architecture):
    detector = trained(architecture)
    assert proposal_scores(detector.propose, scenes)["validation_score"] > 0.4
    detector.save(tmp_path)
    pixels = next(iter(scenes)).pixels
    before = detector.propose(pixels)
    after = DetectorModel.load(tmp_path).propose(pixels)
    for expected, loaded in zip(before, after, strict=True):
        assert np.array_equal(expected, loaded)
    for shape in ((1, 1, 3), (2, 300, 3), (60, 60, 3)):
        assert len(detector.propose(np.zeros(shape, np.uint8)).boxes) == 0


def test_a_shape_that_no_sign_has_is_refused(trained):
    with pytest.raises(InputError, match="asks for rectangle"):
        trained("mct_boost", shapes=("rectangle",))


def test_opencv_loads_the_cascades_and_accepts_the_same_windows(trained, scenes, tmp_path):
    detector = trained("haar_cascade")
    detector.save(tmp_path)
    levels = [level for scene in scenes for level, _ in detector.algorithm.levels(scene.pixels)[:7]]
    rng = np.random.default_rng(0)
    accepted = 0
    for category, cascade in detector.algorithm.cascades().items():
        opencv = cv2.CascadeClassifier(str(tmp_path / f"{category}.xml"))
        window = Window(*cascade.size, margin=0)
        for level in levels:
            hits = haar.search(haar.integrals(level), cascade)
            corners = set(zip(hits.x.tolist(), hits.y.tolist(), strict=True))
            # We try accepted windows, their neighbours (near the thresholds) and random ones.
            limit = np.subtract(level.shape[::-1], cascade.size)
            some = np.reshape(sorted(corners), (-1, 2))[:60].astype(int)
            tried = np.vstack([some, some + 1, rng.integers(limit, size=(10, 2))]).clip(0, limit)
            for x, y in tried:
                found = opencv.detectMultiScale(window.cut(level, x, y).copy(), minNeighbors=0)
                assert len(found) == ((x, y) in corners)
                accepted += len(found)
    assert accepted > 100


@pytest.mark.parametrize("step", [2, 3])
def test_a_cascade_at_a_step_gives_the_windows_that_lie_on_it(trained, scenes, step):
    algorithm = trained("haar_cascade").algorithm
    accepted = 0
    levels = [level for scene in scenes for level, _ in algorithm.levels(scene.pixels)]
    for cascade in algorithm.cascades().values():
        for level in levels:
            every = np.transpose(haar.search(haar.integrals(level), cascade))
            some = np.transpose(haar.search(haar.integrals(level, step), cascade, step))
            assert np.array_equal(some, every[(every[:, :2] % step == 0).all(axis=1)])
            accepted += len(some)
    assert accepted > 10


def with_a_poor_scout(built, **scout):
    """The shipped detector and its training data, with a scout so strict that it loses signs."""
    train = {"epochs": 1, "batch_size": 8, "learning_rate": 1e-4, "keep": "last"}
    options = {"crops": 32, "mined_scenes": 0, "second_look": True, "train": train}
    options["scout"] = {"min_score": 0.9999, **scout}
    model = DetectorParams(architecture="signfinder", dataset="gtsdb", options=options)
    detector, data, _ = prepare(Workspace(built.root), "scouted", model)
    load_weights(detector.algorithm, default_system() / "detector/weights.safetensors")
    return detector, data


def test_without_raise_recall_a_scout_keeps_its_bias(built):
    detector, data = with_a_poor_scout(built, raise_recall=False)
    before = np.array(detector.algorithm.scout.output.bias[...])
    detector.algorithm.fit(data)
    data.checkpoint.discard()
    assert np.allclose(detector.algorithm.scout.output.bias[...], before, atol=0.1)


def test_a_scout_learns_regains_the_signs_it_loses_and_is_exported(built, scenes, tmp_path):
    detector, data = with_a_poor_scout(built)
    algorithm = detector.algorithm
    before = weights_of(algorithm.scout)

    def recall(search):
        return 1 - proposal_scores(search, data.validation)["validation_loss"]

    assert recall(algorithm.search_scouted) < recall(algorithm.search_whole)
    algorithm.fit(data)
    data.checkpoint.discard()
    assert not list(data.checkpoint.path.parent.glob("scouted*.safetensors"))  # the curves stay
    assert not np.array_equal(before["stem/kernel"], weights_of(algorithm.scout)["stem/kernel"])
    assert recall(algorithm.search_scouted) >= recall(algorithm.search_whole) > 0.7

    detector.save(tmp_path / "model")
    pixels = next(iter(scenes)).pixels
    export_detector(tmp_path / "model", tmp_path / "export", [pixels])
    in_flax = detector.propose(pixels)
    exported = OnnxDetector(tmp_path / "export").propose(pixels)
    assert len(in_flax.boxes) and np.allclose(in_flax.boxes, exported.boxes, atol=0.1)
