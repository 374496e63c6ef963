"""Detectors, trained briefly on drawn scenes, and checked from outside."""

import functools

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.svm import SVC, LinearSVC

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import DetectorParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.evaluation.proposals import proposal_scores
from tsrflow.export.folders import export_detector
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.inference.loading.shipped import default_system
from tsrflow.models.detection.svm import LinearSvm, RbfSvm
from tsrflow.models.detection.training_data import prepare
from tsrflow.models.detection.windows import Window
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.haar_cascade import cascade as haar
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Landmarks, search
from tsrflow.models.detectors.sgw_mser.mser import dark_regions
from tsrflow.training.boosting import boost
from tsrflow.training.weights import load_weights, weights_of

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
    for ours, loaded in zip(
        detector.propose(pixels), DetectorModel.load(tmp_path).propose(pixels), strict=True
    ):
        assert np.array_equal(ours, loaded)
    for shape in ((1, 1, 3), (2, 300, 3), (60, 60, 3)):
        assert len(detector.propose(np.zeros(shape, np.uint8)).boxes) == 0


def test_a_shape_that_no_sign_has_is_named(trained):
    with pytest.raises(InputError, match="asks for rectangle"):
        trained("mct_boost", shapes=("rectangle",))


def test_opencv_loads_the_cascades_and_accepts_the_same_windows(trained, scenes, tmp_path):
    detector = trained("haar_cascade")
    detector.save(tmp_path)
    rng, accepted = np.random.default_rng(0), 0
    for category, cascade in detector.algorithm.cascades().items():
        theirs, window = (
            cv2.CascadeClassifier(str(tmp_path / f"{category}.xml")),
            Window(*cascade.size, 0),
        )
        for level, _ in (one for s in scenes for one in detector.algorithm.levels(s.pixels)[:7]):
            hits = haar.search(haar.integrals(level), cascade)
            ours = set(zip(hits.x.tolist(), hits.y.tolist(), strict=True))
            # Ours, their neighbours, which are near the thresholds, and any others.
            limit = np.subtract(level.shape[::-1], cascade.size)
            some = np.reshape(sorted(ours), (-1, 2))[:60].astype(int)
            for x, y in np.vstack([some, some + 1, rng.integers(limit, size=(10, 2))]).clip(
                0, limit
            ):
                found = theirs.detectMultiScale(window.cut(level, x, y).copy(), minNeighbors=0)
                assert len(found) == ((x, y) in ours)
                accepted += len(found)
    assert accepted > 100


@pytest.mark.parametrize("step", [2, 3])
def test_a_cascade_at_a_step_gives_the_windows_that_lie_on_it(trained, scenes, step):
    finder, accepted = trained("haar_cascade").algorithm, 0
    levels = [level for scene in scenes for level, _ in finder.levels(scene.pixels)]
    for cascade in finder.cascades().values():
        for level in levels:
            every = np.transpose(haar.search(haar.integrals(level), cascade))
            some = np.transpose(haar.search(haar.integrals(level, step), cascade, step))
            assert np.array_equal(some, every[(every[:, :2] % step == 0).all(axis=1)])
            accepted += len(some)
    assert accepted > 10


@given(arrays(np.uint8, st.tuples(st.integers(1, 9), st.integers(1, 17))), st.integers(1, 70))
def test_each_stable_region_is_a_connected_part_below_a_threshold(image, delta):
    parts = set()
    for level in np.unique(levels := np.minimum(image // delta, 254)):
        below = (levels <= level).astype(np.uint8)
        for x, y, width, height, area in cv2.connectedComponentsWithStats(
            below, None, None, None, 4
        )[2][1:]:
            parts.add((x, y, x + width, y + height, area))
    found = {(*box, area) for box, area in zip(*dark_regions(image, delta, 1, 999), strict=True)}
    assert found and found <= parts


def test_a_sharp_spot_on_a_slope_is_one_stable_region():
    image = np.tile(np.arange(100, 220, 2, dtype=np.uint8), (40, 1))
    image[10:22, 30:45] = 20
    boxes, areas = dark_regions(image, 4, 20, 9999)
    assert [box.tolist() for box in boxes[areas == 12 * 15]] == [[30, 10, 45, 22]]
    assert len(boxes) <= 4  # of the slope's thirty thresholds


@pytest.mark.parametrize("bits", [8, 9])
@given(
    arrays(np.int32, (6, 40), elements=st.integers(0, 60)), st.integers(1, 4), st.integers(0, 15)
)
def test_the_census_code_does_not_change_under_gain_and_offset(bits, pixels, gain, offset):
    codes = census(pixels.astype(np.uint8), bits)
    assert np.array_equal(codes, census((gain * pixels + offset).astype(np.uint8), bits))
    block = pixels[:3, :3].ravel()[[0, 1, 2, 3, 5, 6, 7, 8, 4][:bits]]
    assert codes[1, 1] == (block > block.mean()) @ 2 ** np.arange(bits)


@pytest.mark.parametrize(
    ("shape", "count"), [((5, 5), 12), ((9, 7), 12), ((70, 150), 12), ((70, 150), 1), ((30, 50), 7)]
)
@pytest.mark.parametrize("floor", [-np.inf, -1.5, 99])
def test_both_searches_give_what_the_definition_gives(shape, count, floor):
    rng = np.random.default_rng(0)
    codes, tables = (
        rng.integers(256, size=shape, dtype=np.uint16),
        rng.normal(size=(count, 256)).astype("f"),
    )
    landmarks = Landmarks(
        7,
        9,
        rng.integers(7, size=count),
        rng.integers(9, size=count),
        tables,
        np.full(count, floor, "f"),
    )
    y, x = np.mgrid[: max(shape[0] - 8, 0), : max(shape[1] - 6, 0)].reshape(2, -1)
    sums = np.take_along_axis(
        tables, codes[y + landmarks.y[:, None], x + landmarks.x[:, None]], 1
    ).cumsum(axis=0)
    passes = (sums >= floor).all(axis=0)
    for backend in ("numba", "jax"):
        hits = search(codes, landmarks, backend)
        assert all(map(np.array_equal, hits, (x[passes], y[passes], sums[-1, passes])))


@pytest.mark.parametrize("stumps", [False, True])
def test_boosting_picks_the_feature_that_tells(stumps):
    positives, negatives = np.random.default_rng(0).integers(16, size=(2, 5, 400), dtype=np.uint8)
    positives[3], negatives[3] = positives[3] % 6, 6 + negatives[3] % 10
    ensemble = boost(positives, negatives, 2, 16, stumps)
    assert ensemble.features[0] == 3
    assert (
        ensemble.running_sums(positives)[-1].min() > 0 > ensemble.running_sums(negatives)[-1].max()
    )


@pytest.mark.parametrize(("ours", "theirs"), [(LinearSvm, LinearSVC), (RbfSvm, SVC)])
def test_the_svms_give_scikit_learns_decision_values(ours, theirs):
    rng = np.random.default_rng(0)
    classes = rng.integers(-1, 2, 300)
    features, new = rng.normal(size=(300, 12)) + np.eye(12)[classes], rng.normal(size=(70, 12))
    svm = ours(12, 2)
    svm.fit(features, classes, 0.1)
    expected = [theirs(C=0.1).fit(features, classes == c).decision_function(new) for c in (0, 1)]
    assert np.allclose(svm.decide(new), np.transpose(expected), atol=5e-3)
    assert svm.decide(new[:0]).shape == (0, 2)


def test_a_scout_learns_is_loosened_if_it_loses_signs_and_is_exported(built, scenes, tmp_path):
    train = {"epochs": 1, "batch_size": 8, "learning_rate": 1e-4, "keep": "last"}
    options = {"crops": 32, "mined_scenes": 0, "second_look": True, "train": train}
    options["scout"] = {"min_score": 0.9999}
    model = DetectorParams(architecture="signfinder", dataset="gtsdb", options=options)
    detector, data, _ = prepare(Workspace(built.root), "scouted", model)
    finder = detector.algorithm
    load_weights(finder, default_system() / "detector/weights.safetensors")
    before = weights_of(finder.scout)

    def recall(search):
        return 1 - proposal_scores(search, data.validation)["validation_loss"]

    assert recall(finder.search_scouted) < recall(finder.search_whole)
    finder.fit(data)
    data.checkpoint.discard()
    assert not list(data.checkpoint.path.parent.glob("scouted*"))
    assert not np.array_equal(before["stem/kernel"], weights_of(finder.scout)["stem/kernel"])
    assert recall(finder.search_scouted) >= recall(finder.search_whole) > 0.7

    detector.save(tmp_path / "model")
    pixels = next(iter(scenes)).pixels
    export_detector(tmp_path / "model", tmp_path / "export", [pixels])
    ours, exported = detector.propose(pixels), OnnxDetector(tmp_path / "export").propose(pixels)
    assert len(ours.boxes) and np.allclose(ours.boxes, exported.boxes, atol=0.1)
