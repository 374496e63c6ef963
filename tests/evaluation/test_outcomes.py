import numpy as np
import polars as pl
import pytest

from tsrflow.core.labels import GERMAN
from tsrflow.evaluation.detection import mean_curve, summarise
from tsrflow.evaluation.outcomes import mean_average_precision, prediction_table, with_fixed
from tsrflow.evaluation.ranking import Truth
from tsrflow.inference.recognition.system import Detections


def squares(lefts):
    return np.array([[left, 0, left + 20, 20] for left in lefts], float).reshape(-1, 4)


def scene(signs, detections, regions=()):
    """Signs are (left, class), and detections are (left, class, score)."""
    signs, detections = np.reshape(signs, (-1, 2)), np.reshape(detections, (-1, 3))
    found = Detections(squares(detections[:, 0]), detections[:, 1].astype(int), detections[:, 2])
    ignored = np.zeros(len(signs), bool)
    return found, Truth(squares(signs[:, 0]), signs[:, 1].astype(int), ignored, squares(regions))


def table_of(scenes):
    ends = np.cumsum([len(truth.boxes) for _, truth in scenes])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    names = [str(number) for number in range(len(scenes))]
    images = pl.DataFrame({"image_id": names, "group": names, "side": "validation"})
    return prediction_table(scenes, rows, images)


def random_scenes(rng):
    scenes = []
    for _ in range(8):
        signs = [(15 * rng.integers(9), rng.integers(3)) for _ in range(rng.integers(4))]
        detections = [
            (left + rng.choice([0, 3, 9]), rng.choice([class_id, class_id, 3]), rng.random())
            for left, class_id in [*signs, *signs[:1], (15 * rng.integers(9), 0)]
            if rng.random() < 0.8
        ]
        scenes.append(scene(signs, detections, regions=15 * rng.integers(9, size=1)))
    return scenes


def test_each_kind_of_box_gets_its_outcome():
    signs = [(0, 1), (100, 1), (200, 1), (300, 1)]
    detections = [(1, 1, 0.9), (2, 1, 0.8), (100, 2, 0.7), (210, 1, 0.6), (400, 1, 0.5)]
    table = table_of([scene(signs, [*detections, (500, 1, 0.4)], regions=[500]), scene([], [])])
    assert table.select("row", "predicted", "outcome", "correct").rows() == [
        (0, 1, "correct", True),
        (None, 1, "false", False),
        (1, 2, "misclassified", False),
        (2, 1, "loose", False),
        (None, 1, "false", False),
        (None, 1, "ignored", None),
        (3, None, "missed", False),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_outcomes_agree_with_the_metrics(seed):
    scenes = random_scenes(np.random.default_rng(seed))
    table = table_of(scenes)
    signs = sum(len(truth.boxes) for _, truth in scenes)
    assert sorted(table["row"].drop_nulls()) == list(range(signs))
    assert table["score"].count() == sum(len(found.scores) for found, _ in scenes)

    scores = summarise(scenes, GERMAN, min_score=0.4)
    shown = table.filter(pl.col("score") >= 0.4)["correct"]
    assert (shown.mean(), shown.sum() / signs) == pytest.approx(
        (scores["precision"], scores["recall"])
    )
    assert mean_average_precision(table) == pytest.approx(scores["map50"])
    assert np.mean(mean_curve(scenes), axis=0)[1] == pytest.approx(scores["map50"], abs=1e-4)
    all_fixed = with_fixed(table, ~table["correct"].fill_null(True))
    assert mean_average_precision(all_fixed) == pytest.approx(1)
