import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from sklearn import metrics

from tsrflow.core.labels import GERMAN
from tsrflow.datasets.scenes import Scene
from tsrflow.evaluation.classification import score_classifier
from tsrflow.evaluation.detection import default_threshold, pooled, score_system, summarise
from tsrflow.evaluation.intervals import mean_interval
from tsrflow.evaluation.proposals import detector_area, found_signs
from tsrflow.evaluation.ranking import GTSDB_IOU, Truth, rank
from tsrflow.evaluation.shortfall import CAUSES, shortfall
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections

A, B, FAR = [0, 0, 10, 10], [20, 0, 30, 10], [50, 50, 60, 60]


def scene(found, signs, ignored=()):
    """`found` holds (box, class, score), and `signs` holds (box, class)."""

    def column(rows, index, shape=(-1,)):
        return np.array([row[index] for row in rows]).reshape(shape)

    detections = Detections(column(found, 0, (-1, 4)), column(found, 1), column(found, 2))
    flags = np.isin(np.arange(len(signs)), ignored)
    return detections, Truth(column(signs, 0, (-1, 4)), column(signs, 1), flags)


@pytest.mark.parametrize(
    ("found", "ignored", "area"),
    [
        ([], (), 0),
        ([(A, 1, 0.9), (B, 2, 0.8)], (), 1),
        ([(A, 5, 0.9), (B, 5, 0.8)], (), 1),  # the category counts, not the class
        ([(A, 1, 0.9), (A, 1, 0.85), (B, 2, 0.8)], (), (1 + 2 / 3) / 2),  # a second box is false
        ([([0, 0, 10, 6], 1, 0.9), (B, 2, 0.8)], (), 1 / 4),  # an IoU of just 0.6 is too little
        ([(A, 1, 0.5), (FAR, 1, 0.5)], (), 1 / 4),  # no threshold separates equal scores
        ([(A, 1, 0.9), (B, 2, 0.8)], (0,), 1),
        ([(A, 1, 0.9)], (0,), 0),
        ([(A, 1, 0.9)], (0, 1), None),
    ],
)
def test_the_gtsdb_area(found, ignored, area):
    scenes = [scene(found, [(A, 1), (B, 2)], ignored)]
    assert rank(scenes, range(6), GTSDB_IOU).area() == pytest.approx(area)


def random_scenes(seed):
    rng = np.random.default_rng(seed)
    scenes = []
    for _ in range(25):
        corners = rng.uniform(0, 80, (rng.integers(0, 5), 2))
        signs = [([*xy, *(xy + rng.uniform(15, 40))], rng.choice([1, 2, 18, 33])) for xy in corners]
        found = [
            (box + rng.normal(0, 1.5, 4), rng.choice([kind, kind, kind, 2, 14]), rng.random())
            for box, kind in signs
            for _ in range(rng.integers(0, 3))
        ]
        scenes.append(scene(found, signs))
    return scenes


def with_regions(scenes, seed):
    """Add up to two ignore regions per scene, which cover its boxes wholly, partly or not."""
    rng = np.random.default_rng(seed)
    changed = []
    for found, truth in scenes:
        corners = rng.uniform(0, 70, (rng.integers(0, 3), 2))
        regions = np.hstack([corners, corners + rng.uniform(10, 70, corners.shape)])
        changed.append((found, truth._replace(regions=regions)))
    return changed


@pytest.mark.parametrize("has_regions", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_map_agrees_with_pycocotools(seed, has_regions):
    scenes = random_scenes(seed)
    if has_regions:
        scenes = with_regions(scenes, seed)
        assert len(pooled(scenes).hits) < len(pooled(random_scenes(seed)).hits)

    def entry(image, box, class_id, **more):
        size = box[2:] - box[:2]
        place = {"bbox": [*box[:2], *size], "area": size.prod(), "iscrowd": 0}
        return {"image_id": image, "category_id": int(class_id), **place, **more}

    signs = [
        entry(i, *sign)
        for i, (_, truth) in enumerate(scenes)
        for sign in zip(truth.boxes, truth.class_ids, strict=True)
    ]
    # A region holds for every class, while a crowd has only one.
    signs += [
        entry(i, region, class_id, iscrowd=1)
        for i, (_, truth) in enumerate(scenes)
        for region in truth.regions
        for class_id in (1, 2, 14, 18, 33)
    ]
    found = [
        entry(i, *d[:2], score=d[2])
        for i, (ds, _) in enumerate(scenes)
        for d in zip(*ds, strict=True)
    ]
    coco = COCO()
    coco.dataset = {
        "info": {},
        "images": [{"id": i} for i in range(len(scenes))],
        "categories": [{"id": c} for c in range(43)],
        "annotations": [{"id": number, **sign} for number, sign in enumerate(signs, 1)],
    }
    coco.createIndex()
    reference = COCOeval(coco, coco.loadRes(found), "bbox")
    reference.evaluate()
    reference.accumulate()
    reference.summarize()

    scores = score_system(scenes, np.arange(len(scenes)), GERMAN, 0)
    assert [scores["map"], scores["map50"]] == pytest.approx(reference.stats[:2])
    assert 0 < scores["map50_interval"][0] < scores["map50"] < scores["map50_interval"][1]


def test_detections_on_an_ignore_region_change_no_metric():
    plain, disturbed = [], []
    for found, truth in random_scenes(0):
        truth = truth._replace(regions=np.array([[200, 200, 300, 300]]))
        extra = [[210, 210, 240, 240]] * 2, [1, 40], [0.99, 0.6]
        plain.append((found, truth))
        disturbed.append((Detections(*map(np.concatenate, zip(found, extra, strict=True))), truth))

    def all_metrics(scenes):
        proposals = [Proposals(found.boxes, found.scores) for found, _ in scenes]
        return (
            score_system(scenes, np.arange(len(scenes)), GERMAN, 0.5),
            default_threshold(scenes),
            pooled(scenes).scores.tolist(),  # which the calibration is fitted to
            shortfall(scenes, proposals, GERMAN),
            detector_area([truth for _, truth in scenes], proposals, GERMAN),
        )

    assert all_metrics(disturbed) == all_metrics(plain)


def test_the_area_agrees_with_scikit_learn_over_the_signs_found():
    ranking = rank(random_scenes(0), [1, 2], GTSDB_IOU)
    reached = ranking.hits.sum() / ranking.signs.sum()
    assert ranking.area() == pytest.approx(
        metrics.average_precision_score(ranking.hits, ranking.scores) * reached
    )


def test_f1_and_the_default_threshold():
    found = [(A, 1, 0.9), (FAR, 1, 0.8), (B, 2, 0.7), (B, 18, 0.2), (FAR, 2, 0.1)]
    scenes = [scene(found, [(A, 1), (B, 2)])]
    scores = score_system(scenes, np.zeros(1), GERMAN, 0.7)
    expected = {"min_score": 0.7, "precision": 2 / 3, "recall": 1, "f1": 0.8}
    assert {key: scores[key] for key in expected} == pytest.approx(expected)
    assert (scores["auc"]["danger"], scores["false_per_scene"]) == (None, 1)
    assert default_threshold(scenes) == 0.7
    assert default_threshold([scene([(A, 1, 0.99)], [(A, 1)])]) == 0.5
    assert default_threshold([scene([], [(A, 1)])]) == 0.5


@pytest.mark.parametrize("seed", range(5))
def test_unlabelled_signs_and_few_scenes_leave_the_default_threshold_usable(seed):
    rng = np.random.default_rng(seed)

    def weak_system(count):  # calibrated, with a third of even its surest boxes unlabelled
        probabilities = 0.7 * rng.random(count)
        return [scene([(A, 1, p)], [(A, 1)] if rng.random() < p else []) for p in probabilities]

    threshold, later = default_threshold(weak_system(60)), weak_system(600)
    f1 = [summarise(later, GERMAN, score)["f1"] for score in (threshold, 0.2, 0.3, 0.4)]
    assert f1[0] > max(f1) - 0.07


def test_classifier_scores():
    probabilities = np.zeros((4, 43))
    probabilities[[0, 1, 2, 2, 3], [0, 0, 0, 14, 14]] = 1, 1, 0.6, 0.4, 0.2
    scores = score_classifier(probabilities, np.array([0, 0, 14, 14]), np.arange(4), GERMAN)
    assert (scores["accuracy"], scores["top5"]) == (0.5, 1)
    assert (scores["precision"], scores["recall"], scores["f1"]) == pytest.approx((1 / 3, 0.5, 0.4))
    assert scores["sign_groups"] == {"speed_limit": 1, "unique": 0}
    assert (scores["confusion"][14][0], scores["confusion"][14][-1]) == (1, 1)
    assert [row["name"] for row in scores["classes"]] == ["speed limit 20", "stop"]


@pytest.mark.parametrize("seed", range(5))
def test_classifier_scores_equal_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, 30, 200)
    counts = rng.integers(0, 5, (200, 43)) + 2 * np.eye(43)[truth]  # with many ties
    probabilities = counts / counts.sum(axis=1, keepdims=True)
    scores = score_classifier(probabilities, truth, truth, GERMAN)
    guesses = counts.argmax(axis=1)
    expected = metrics.precision_recall_fscore_support(
        truth, guesses, average="weighted", zero_division=0
    )
    assert [scores[key] for key in ("precision", "recall", "f1")] == pytest.approx(expected[:3])
    areas = [metrics.roc_auc_score(truth == c, probabilities[:, c]) for c in set(truth)]
    assert scores["roc_auc"] == pytest.approx(np.mean(areas))
    matrix = metrics.confusion_matrix(truth, guesses, labels=range(44))
    assert scores["confusion"] == matrix[:-1].tolist()


def test_an_interval_over_tracks_is_wider_than_one_over_their_frames():
    correct = np.repeat(np.arange(40) % 4 > 0, 30)
    by_frame = np.ptp(mean_interval(correct, np.arange(1200)))
    assert by_frame == pytest.approx(2 * 1.96 * np.sqrt(0.75 * 0.25 / 1200), rel=0.15)
    assert np.ptp(mean_interval(correct, np.arange(1200) // 30)) > 4 * by_frame


def proposing(*boxes):
    return Proposals(np.reshape(boxes, (-1, 4)), np.linspace(1, 0.5, len(boxes)))


@pytest.mark.parametrize(
    ("found", "proposed", "cause"),
    [
        ([], [FAR], "not_proposed"),
        ([([0, 0, 10, 4], 1, 0.5)], [A, [0, 0, 10, 4]], "too_loose"),  # the worse box won
        ([], [[0, 0, 10, 4]], "too_loose"),
        ([(A, 18, 0.5)], [A], "misnamed"),
        ([], [A], "misnamed"),  # as no sign
        ([(FAR, 1, 0.9), (A, 1, 0.5)], [A, FAR], "false_boxes"),
    ],
)
def test_each_kind_of_mistake_is_charged_to_its_cause(found, proposed, cause):
    for losses in shortfall([scene(found, [(A, 1)])], [proposing(*proposed)], GERMAN).values():
        lost = 0.5 if cause == "false_boxes" else 1
        assert losses == pytest.approx(dict.fromkeys(CAUSES, 0) | {cause: lost})


@pytest.mark.parametrize("seed", range(3))
def test_the_losses_add_up_to_the_gap_between_the_score_and_1(seed):
    scenes = random_scenes(seed)
    proposals = [proposing(*found.boxes) for found, _ in scenes]
    scores = summarise(scenes, GERMAN, 0.5)
    for measure, losses in shortfall(scenes, proposals, GERMAN).items():
        assert min(losses.values()) >= 0
        assert scores[measure] + sum(losses.values()) == pytest.approx(1)


def test_the_detector_alone_is_scored_without_classes_or_other_signs():
    _, truth = scene([], [(A, 14), (B, 1)])  # a stop sign is in no category
    assert detector_area([truth], [proposing(A, B)], GERMAN) == 1
    assert detector_area([truth], [proposing(FAR, B)], GERMAN) == 0.5


def test_a_sign_is_found_only_by_a_confident_proposal_that_overlaps_it():
    pixels = np.zeros((60, 60, 3), np.uint8)
    scenes = [Scene(pixels, np.array([A, B, FAR]), np.arange(3), np.arange(3))] * 2

    def propose(image):
        return proposing(A, B)  # with the scores 1 and 0.5

    assert found_signs(propose, scenes, 0.5, 0.6).tolist() == [True, True, False] * 2
    assert found_signs(propose, scenes, 0.9, 0.6).tolist() == [True, False, False] * 2
    assert found_signs(propose, [], 0.5, 0.6).tolist() == []
