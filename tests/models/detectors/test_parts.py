"""The numerical parts of the classical detectors, against their definitions and libraries."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.svm import SVC, LinearSVC

from tsrflow.core.errors import InputError
from tsrflow.core.params.base import validate
from tsrflow.models.detection.svm import LinearSvm, RbfSvm
from tsrflow.models.detectors import haar_cascade, mct_boost, sgw_mser
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Landmarks, search
from tsrflow.models.detectors.sgw_mser.hog import Hog, hog_features
from tsrflow.models.detectors.sgw_mser.mser import MSERS, all_dark_regions, dark_regions
from tsrflow.training.boosting import boost


@pytest.mark.slow  # compiles the flood
@given(arrays(np.uint8, st.tuples(st.integers(1, 9), st.integers(1, 17))), st.integers(1, 70))
def test_each_stable_region_is_a_connected_component_below_a_threshold(image, delta):
    components = set()
    levels = np.minimum(image // delta, 254)
    for level in np.unique(levels):
        below = (levels <= level).astype(np.uint8)
        _, _, statistics, _ = cv2.connectedComponentsWithStats(below, connectivity=4)
        for x, y, width, height, area in statistics[1:]:
            components.add((x, y, x + width, y + height, area))
    boxes, areas = dark_regions(image, delta, 1, 999)
    found = {(*box, area) for box, area in zip(boxes, areas, strict=True)}
    assert found and found <= components
    if delta == 1:
        boxes, areas = all_dark_regions(image, 1)
        assert {(*box, area) for box, area in zip(boxes, areas, strict=True)} == components


@pytest.mark.slow
def test_a_sharp_spot_on_a_slope_is_one_stable_region():
    image = np.tile(np.arange(100, 220, 2, dtype=np.uint8), (40, 1))
    image[10:22, 30:45] = 20
    boxes, areas = dark_regions(image, 4, 20, 9999)
    assert [box.tolist() for box in boxes[areas == 12 * 15]] == [[30, 10, 45, 22]]
    assert len(boxes) <= 4  # of the slope's thirty thresholds


@pytest.mark.slow
@pytest.mark.parametrize("name", MSERS)
def test_a_limit_on_variation_drops_a_blurred_spot_and_keeps_a_sharp_one(name):
    y, x = np.mgrid[:60, :120]
    noise = np.random.default_rng(0).integers(0, 3, (60, 120))
    image = np.minimum(100 + 4 * np.hypot(x - 90, y - 30) + noise, 200).astype(np.uint8)
    image[20:40, 10:30] = 100
    image = image if name == "own" else ~image  # the two find opposite polarities

    def small_regions(max_variation):
        boxes, _ = MSERS[name](image, 4, 20, 900, max_variation)
        return {"sharp" if box[0] < 60 else "blurred" for box in boxes}

    assert small_regions(np.inf) == {"sharp", "blurred"}
    assert small_regions(0.02) == {"sharp"}


@pytest.mark.slow
@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize(("size", "cell", "length"), [(24, 6, 324), (36, 6, 900), (64, 8, 1764)])
def test_hog_is_its_definition_in_each_of_the_papers_sizes(size, cell, length, interpolate):
    image = np.random.default_rng(0).integers(0, 256, (size + 2, size + 2), np.uint8)
    box = np.array([[1.0, 1, size + 1, size + 1]])
    (features,) = hog_features(image, box, 0, Hog(size=size, cell=cell, interpolate=interpolate))

    dy, dx = (2 * gradient[1:-1, 1:-1] for gradient in np.gradient(image.astype(float)))
    bins = np.arctan2(dy, dx)[..., None] / (2 * np.pi) * 9
    to_bins = np.maximum(1 - np.abs((bins - np.arange(9) + 4.5) % 9 - 4.5), 0)
    distances = np.abs(np.arange(size)[:, None] + 0.5 - np.arange(cell / 2, size, cell)) / cell
    to_cells = np.maximum(1 - distances, 0) if interpolate else distances < 0.5
    votes = np.hypot(dx, dy)[..., None] * to_bins
    cells = np.einsum("yxb,yr,xc->rcb", votes, to_cells, to_cells, optimize=True)
    blocks = np.dstack([cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]])
    blocks = np.minimum(blocks / np.linalg.norm(blocks, axis=2, keepdims=True), 0.2)
    blocks /= np.linalg.norm(blocks, axis=2, keepdims=True)
    assert len(features) == length
    assert np.allclose(features, blocks.ravel(), atol=0.005)


def test_a_hog_patch_must_hold_whole_cells():
    with pytest.raises(InputError, match="multiple of `cell`"):
        validate(sgw_mser.Options, {"hog": {"size": 56}})


def apart(count):
    """Return `count` boxes in a row that do not touch."""
    return np.arange(count)[:, None] * [40.0, 0, 40, 0] + [10, 10, 30, 30]


@pytest.mark.parametrize("count", [16, 17])
def test_the_cascades_report_the_best_score_beyond_their_limit(count, monkeypatch):
    strengths = np.arange(count, 0, -1.0)
    monkeypatch.setattr(haar_cascade.Detector, "windows", lambda *_: (apart(count), strengths))
    detector = haar_cascade.Detector(haar_cascade.Options())
    found = detector.propose(np.zeros((40, 800, 3), np.uint8))
    assert len(found.boxes) == 16
    assert found.dropped_score == pytest.approx(0.25 if count > 16 else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "margin", "is_reported"), [(5, 1, False), (41, 1, True), (41, -1.5, False)]
)
def test_sgw_mser_reports_a_box_beyond_its_limit_if_it_would_pass(
    count, margin, is_reported, monkeypatch
):
    image = np.zeros((40, 2000, 3), np.uint8)
    monkeypatch.setattr(
        sgw_mser.Detector, "candidates", lambda *_: (apart(count), image[..., 0].copy())
    )
    detector = sgw_mser.Detector(sgw_mser.Options(reframe=True))
    detector.svm.bias[...] += margin  # so that every box has this decision value
    found = detector.propose(image)
    assert len(found.boxes) <= 40
    assert found.dropped_score == pytest.approx(found.scores[0] if is_reported else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "margin", "is_reported"), [(40, 1, False), (41, 1, True), (41, -2, False)]
)
def test_mct_boost_reports_a_window_beyond_its_limit_if_the_last_within_it_passes(
    count, margin, is_reported, monkeypatch
):
    scores = np.linspace(0.9, 0.5, count)
    detector = mct_boost.Detector(mct_boost.Options())
    monkeypatch.setattr(mct_boost, "merge_windows", lambda *_: (apart(count), scores, slice(0)))
    monkeypatch.setattr(RbfSvm, "decide", lambda _, rows: np.full((len(rows), 2), margin))
    found = detector.propose(np.zeros((40, 2000, 3), np.uint8))
    assert len(found.candidates) == 40
    assert found.dropped_score == pytest.approx(0.5 if is_reported else 0)


@pytest.mark.parametrize("bits", [8, 9])
@given(
    arrays(np.int32, (6, 40), elements=st.integers(0, 60)), st.integers(1, 4), st.integers(0, 15)
)
def test_the_census_code_does_not_change_under_gain_and_offset(bits, pixels, gain, offset):
    codes = census(pixels.astype(np.uint8), bits)
    assert np.array_equal(codes, census((gain * pixels + offset).astype(np.uint8), bits))
    block = pixels[:3, :3].ravel()[[0, 1, 2, 3, 5, 6, 7, 8, 4][:bits]]
    assert codes[1, 1] == (block > block.mean()) @ 2 ** np.arange(bits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "count"), [((5, 5), 12), ((9, 7), 12), ((70, 150), 12), ((70, 150), 1), ((30, 50), 7)]
)
@pytest.mark.parametrize("floor", [-np.inf, -1.5, 99])
def test_both_searches_give_what_the_definition_gives(shape, count, floor):
    rng = np.random.default_rng(0)
    codes = rng.integers(256, size=shape, dtype=np.uint16)
    tables = rng.normal(size=(count, 256)).astype(np.float32)
    landmarks = Landmarks(
        width=7,
        height=9,
        x=rng.integers(7, size=count),
        y=rng.integers(9, size=count),
        tables=tables,
        floors=np.full(count, floor, np.float32),
    )
    y, x = np.mgrid[: max(shape[0] - 8, 0), : max(shape[1] - 6, 0)].reshape(2, -1)
    landmark_codes = codes[y + landmarks.y[:, None], x + landmarks.x[:, None]]
    sums = np.take_along_axis(tables, landmark_codes, axis=1).cumsum(axis=0)
    passes = (sums >= floor).all(axis=0)
    for backend in ("numba", "jax"):
        hits = search(codes, landmarks, backend)
        assert all(map(np.array_equal, hits, (x[passes], y[passes], sums[-1, passes])))


@pytest.mark.parametrize("stumps", [False, True])
def test_boosting_picks_the_feature_that_separates_the_classes(stumps):
    positives, negatives = np.random.default_rng(0).integers(16, size=(2, 5, 400), dtype=np.uint8)
    positives[3] = positives[3] % 6
    negatives[3] = 6 + negatives[3] % 10
    ensemble = boost(positives, negatives, rounds=2, bins=16, stumps=stumps)
    assert ensemble.features[0] == 3
    assert ensemble.running_sums(positives)[-1].min() > 0
    assert ensemble.running_sums(negatives)[-1].max() < 0


@pytest.mark.parametrize(("kind", "reference"), [(LinearSvm, LinearSVC), (RbfSvm, SVC)])
def test_the_svms_give_scikit_learns_decision_values(kind, reference):
    rng = np.random.default_rng(0)
    classes = rng.integers(-1, 2, 300)
    features = rng.normal(size=(300, 12)) + np.eye(12)[classes]
    new = rng.normal(size=(70, 12))
    svm = kind(features=12, classes=2)
    svm.fit(features, classes, cost=0.1)
    expected = [reference(C=0.1).fit(features, classes == c).decision_function(new) for c in (0, 1)]
    assert np.allclose(svm.decide(new), np.transpose(expected), atol=5e-3)
    assert svm.decide(new[:0]).shape == (0, 2)
