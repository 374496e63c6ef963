"""The review finds planted faults of each kind, and no sign is judged by what learned from it."""

import shutil
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest

from tests.support import own_data
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import IgnoreRegion
from tsrflow.datasets.raw.tree import Tree
from tsrflow.inference.loading.shipped import part_folder, shipped_systems
from tsrflow.quality.seen import write_seen
from tsrflow.review.classes import judge_signs
from tsrflow.review.evidence import gather_evidence
from tsrflow.review.finder import LIKELY_SCORE, find_issues
from tsrflow.review.issues import issue_records
from tsrflow.review.judges import (
    DEFAULT_MODEL,
    assign_folds,
    choose_classifiers,
    choose_detectors,
    require_judge,
)
from tsrflow.review.results import ONE_SIGN, TWO_SIGNS
from tsrflow.review.ridge import FOLDS, FoldedRidge, unit_rows

NAMES = own_data.NAMES


@contextmanager
def opened(folder, edit=lambda entries: None):
    """Yield a data set whose entries, by their files' stems, were edited."""
    with Tree(folder) as tree:
        listing = read_listing(tree)
        entries = listing.entries.values()
        edit({entry.source.split("/")[-1].split(".")[0]: entry for entry in entries})
        with stored(tree, listing, omit="pixels") as dataset:
            yield dataset


def each_alone(dataset):
    return dataset.images.select("image_id", place="image_id")


def likely_issues(dataset):
    review = find_issues(gather_evidence(dataset, each_alone(dataset)))
    records = issue_records(review.issues, dataset.labels)
    return review, [issue for issue in records if issue["score"] >= LIKELY_SCORE]


def write_crops(folder, count, name_of=lambda number, class_id: NAMES[class_id]):
    for number, (_, stem, pixels, class_id) in enumerate(own_data.crops(count)):
        write_image(folder / name_of(number, class_id) / f"{stem}.png", pixels)
    return folder


def true_sign(number):
    class_id, box = own_data.scene(number)[1][0]
    return NAMES[class_id], box


def overlap(box, other):
    return iou(np.array([box]), np.array([other])).item()


@pytest.mark.slow
def test_each_kind_of_fault_is_found_in_any_split_with_its_fix(tmp_path):
    def spoil(entries):
        for entry in entries.values():
            entry.stated_size = None
        for stem, entry in entries.items():
            entry.signs = [(box, class_id) for class_id, box in own_data.scene(int(stem[3:]))[1]]
        box, class_id = entries["img2"].signs[0]  # a test image
        entries["img2"].signs[0] = box, (class_id + 1) % 4
        del entries["img6"].signs[0]
        (x1, y1, x2, y2), class_id = entries["img7"].signs[0]
        entries["img7"].signs[0] = (max(x1 - 12, 0), max(y1 - 12, 0), x2 + 12, y2 + 12), class_id
        entries["img9"].signs.append(((60, 40, 94, 74), 0))
        box, _ = entries["img10"].signs.pop(0)
        entries["img10"].regions.append(IgnoreRegion(box, "unsure", None))

    own_data.write_coco(tmp_path, 60)
    with opened(tmp_path, spoil) as dataset:
        review, likely = likely_issues(dataset)

    issues = list(issue_records(review.issues.head(4), dataset.labels))
    assert 3 <= len(likely) <= 4
    assert sorted((issue["image"], issue["kind"]) for issue in issues) == [
        ("test2026/img2.png", "wrong_class"),
        ("train2026/img6.png", "missing_box"),
        ("train2026/img7.png", "bad_box"),
        ("train2026/img9.png", "no_sign"),
    ]
    by_kind = {issue["kind"]: issue for issue in issues}
    for kind, number in {"wrong_class": 2, "missing_box": 6, "bad_box": 7}.items():
        name, box = true_sign(number)
        assert by_kind[kind]["suggested_class"] == name
        assert overlap(by_kind[kind]["suggested_box"], box) > 0.7
    assert by_kind["missing_box"]["box"] is by_kind["missing_box"]["class"] is None
    assert by_kind["no_sign"]["suggested_box"] is by_kind["no_sign"]["suggested_class"] is None
    assert review.issues["score"].is_sorted(descending=True)
    assert review.issues["row"].drop_nulls().is_unique().all()
    assert review.notes == []


def test_a_class_of_two_signs_and_two_classes_of_one_sign_are_named(tmp_path):
    def name_of(number, class_id):
        return ["joined", "joined", f"twin {number // 40 % 2}", "fine"][class_id]

    with opened(write_crops(tmp_path, 100, name_of)) as dataset:
        review, _ = likely_issues(dataset)
    named = {
        doubt.kind: [dataset.labels[class_id].name for class_id in doubt.class_ids]
        for doubt in review.class_doubts
    }
    assert named == {ONE_SIGN: ["twin 0", "twin 1"], TWO_SIGNS: ["joined"]}
    assert len(review.class_doubts) == len(review.notes) == 2
    sources = dataset.tables.signs()["source"]
    parts = [{source[-5] for source in sources[rows]} for rows in review.class_doubts[1].examples]
    assert sorted(map(sorted, parts)) == [["0"], ["1"]]  # a file's name ends in its true class


def test_the_copies_of_a_mislabelled_sign_do_not_vouch_for_each_other(tmp_path):
    write_crops(tmp_path, 40)
    for copy in range(12):
        shutil.copyfile(tmp_path / NAMES[0] / "img0_0.png", tmp_path / NAMES[1] / f"copy{copy}.png")
    (tmp_path / NAMES[0] / "img0_0.png").unlink()
    with opened(tmp_path) as dataset:
        grouped = dataset.images.select("image_id", place="content_hash")
        judged = judge_signs(gather_evidence(dataset, grouped))
    suspects = dataset.tables.signs()["source"].filter(judged["is_suspect"])
    assert sorted(suspects) == sorted(f"{NAMES[1]}/copy{copy}.png" for copy in range(12))


@pytest.mark.parametrize("seed", range(3))
def test_no_target_changes_a_prediction_in_its_own_fold(seed):
    rng = np.random.default_rng(seed)
    features = unit_rows(rng.normal(size=(60, 8)))
    folds = rng.integers(FOLDS, size=60)
    targets = rng.random((60, 2))
    is_changed = folds == folds[0]
    before, after = (
        FoldedRidge(features, given, folds).predict(features, folds)
        for given in (targets, targets + is_changed[:, None])
    )
    np.testing.assert_allclose(before[is_changed], after[is_changed], atol=1e-5)
    assert abs(before - after)[~is_changed].max() > 0.05


def test_a_model_judges_no_group_that_it_was_trained_on(tmp_path, monkeypatch):
    model = tmp_path / "model"
    default = part_folder(shipped_systems()[DEFAULT_MODEL], "classifier")
    shutil.copytree(default, model)
    with opened(write_crops(tmp_path / "crops", 10)) as dataset:
        write_seen(
            model, dataset.boxes[:1].with_columns(dataset=pl.lit("own"), side=pl.lit("train"))
        )
        pairs = dataset.images.select(
            "image_id", place=(pl.int_range(pl.len()) // 2).cast(pl.String)
        )
        images = assign_folds(dataset, pairs)
        assert images.select(pl.col("fold").n_unique().over("place").max()).item() == 1
        classifiers, positions = choose_classifiers(dataset, images, model)
        assert classifiers == [model, default]
        assert positions.tolist() == [1, 1] + [0] * (len(images) - 2)
        # If no model is left, the sign gets the space of plain features, which comes last.
        monkeypatch.setattr("tsrflow.review.judges.read_seen", lambda _: dataset.boxes[:1])
        classifiers, positions = choose_classifiers(dataset, images, model)
        assert (classifiers, positions[:3].tolist()) == ([model], [1, 1, 0])
        detectors, of_images = choose_detectors(dataset, images, model)
        assert len(set(detectors)) == len(detectors)
        assert of_images[:3].to_list() == [[], [], [0, 1]]
        monkeypatch.undo()

    (model / "seen.parquet").unlink()
    with pytest.raises(InputError, match="does not list the signs that it was trained on"):
        require_judge(model)


def test_a_rare_class_is_named_instead_of_judged(tmp_path):
    def name_of(number, class_id):
        return "rare" if number == 0 else NAMES[class_id]

    with opened(write_crops(tmp_path, 30, name_of)) as dataset:
        review, issues = likely_issues(dataset)
    assert issues == []
    assert len(review.notes) == 1 and review.notes[0].endswith("show it: rare.")
