"""`tsrflow score`."""

import json

import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, road
from tsrflow import InputError
from tsrflow.cli.mapping_file import read_mapping_file
from tsrflow.core.imaging.images import write_image
from tsrflow.inference.classes.mapping import match_classes

NAMES = {NO_ENTRY: "No_Entry", GIVE_WAY: "regulatory--yield--g1", 50: "parking"}


@pytest.fixture
def scenes(tmp_path):
    """Some labels are loose, wrong or absent, so that no score is 0 or 1."""
    rng = np.random.default_rng(0)
    images, signs = [], []
    for number in range(8):
        image = road()
        name = f"{'test' if number < 3 else 'train'}/{number}.png"
        for place in range(3 if number else 0):
            class_id, other = rng.permutation([NO_ENTRY, GIVE_WAY]).tolist()
            box = draw_sign(image, class_id, 120 + 200 * place, 120, rng.integers(18, 70))
            x1, y1, x2, y2 = np.rint(box + rng.normal(0, 2, 4)).tolist()
            labels = (class_id, class_id, None, class_id, 50, other, class_id)
            label = labels[(3 * number + place) % 7]
            ids = {"id": len(signs) + 1, "image_id": number, "category_id": label, "iscrowd": 0}
            shape = {"bbox": [x1, y1, x2 - x1, y2 - y1], "area": (x2 - x1) * (y2 - y1)}
            if label:
                signs.append(ids | shape)
        write_image(tmp_path / "set" / name, image)
        images.append({"id": number, "file_name": name, "width": 640, "height": 400})
    categories = [{"id": key, "name": name} for key, name in NAMES.items()]
    content = {"info": {}, "images": images, "annotations": signs, "categories": categories}
    (tmp_path / "set/labels.json").write_text(json.dumps(content))
    return tmp_path / "set"


def test_map_equals_that_of_pycocotools_and_unmatched_classes_are_listed(scenes, run):
    (scores,) = run("score", scenes, "--json").lines
    assert "'parking'" in run.err
    found = [
        {
            "image_id": int(line["image"][-5]),
            "category_id": sign["class_id"],
            "bbox": [*sign["box"][:2], *np.subtract(sign["box"][2:], sign["box"][:2])],
            "score": sign["score"],
        }
        for line in run("detect", scenes, "--json", "--min-score", 0).lines
        for sign in line["detections"]
    ]
    truth = COCO(scenes / "labels.json")
    reference = COCOeval(truth, truth.loadRes(found), "bbox")
    reference.params.catIds = [GIVE_WAY, NO_ENTRY]
    reference.evaluate()
    reference.accumulate()
    reference.summarize()
    assert [scores["map"], scores["map50"]] == pytest.approx(reference.stats[:2], abs=1e-9)
    assert 0.1 < scores["map"] < scores["map50"] < 0.95
    counts = {name: len(truth.getAnnIds(catIds=[key])) for key, name in NAMES.items()}
    assert {one["name"]: one["boxes"] for one in scores["classes"] + scores["left_out"]} == counts
    assert (scores["images"], scores["boxes"]) == (8, sum(counts.values()) - counts["parking"])
    at_half = [
        one for one in reference.evalImgs if one and one["aRng"] == reference.params.areaRng[0]
    ]
    hits = np.concatenate(
        [one["dtMatches"][0][np.array(one["dtScores"]) >= 0.5] > 0 for one in at_half]
    )
    assert (scores["precision"], scores["recall"]) == (hits.mean(), hits.sum() / scores["boxes"])


def test_one_split_as_a_table_and_a_classifier_on_scenes(scenes, run):
    assert "all, in 3 images" in run("score", scenes, "--split", "test").out
    assert 0.5 < run("score", scenes, "--model", "signnet", "--json").lines[0]["accuracy"] < 1


def test_crops_whose_classes_need_a_mapping(tmp_path, run):
    crops = [("a", NO_ENTRY), ("a", GIVE_WAY), ("b", GIVE_WAY)]
    for number, (folder, class_id) in enumerate(crops):
        crop = road()[:64, :64].copy()
        draw_sign(crop, class_id, 32, 32, 50 + number)
        write_image(tmp_path / f"set/{folder}/{number}.png", crop)
    assert "--mapping" in run("score", tmp_path / "set", status=2).err
    (tmp_path / "map.csv").write_text("mine;model\r\na;no entry\r\nb;13\r\n", "utf-16")
    (scores,) = run("score", tmp_path / "set", "--mapping", tmp_path / "map.csv", "--json").lines
    assert (scores["images"], scores["accuracy"]) == (3, 2 / 3)
    assert [(one["name"], one["accuracy"]) for one in scores["classes"]] == [("a", 0.5), ("b", 1)]


def test_a_name_that_means_another_sign_gets_a_warning_and_a_mapping_file(tmp_path, run):
    folders = {"no entry": GIVE_WAY, "=halt": NO_ENTRY}
    for folder, class_id in folders.items():
        for number in range(2):
            crop = road()[:64, :64].copy()
            draw_sign(crop, class_id, 32, 32, 50 + number)
            write_image(tmp_path / f"set/{folder}/{number}.png", crop)
    mapping = tmp_path / "map.csv"
    (scores,) = run("score", tmp_path / "set", "--write-mapping", mapping, "--json").lines
    assert scores["accuracy"] == 0 and "paired by name, and score zero: 'no entry'" in run.err
    assert [(one["name"], one["model_class"], one["votes"]) for one in scores["suggestions"]] == [
        ("=halt", "no entry", 2),
        ("no entry", "give way", 2),
    ]
    assert "'=halt,no entry" in mapping.read_text()
    (scores,) = run("score", tmp_path / "set", "--mapping", mapping, "--json").lines
    assert (scores["accuracy"], scores["boxes"], scores["suggestions"]) == (1, 4, [])

    mapping.write_text("no entry,stop\n")
    run("score", tmp_path / "set", "--write-mapping", mapping, status=2)
    assert mapping.read_text() == "no entry,stop\n"
    assert "score zero" not in run("score", tmp_path / "set", "--mapping", mapping).err


@pytest.mark.slow
def test_real_signs_whose_name_means_another_sign(real_data, run):
    run("score", real_data / "cases/sets/score_name_means_other_sign", "--model", "europe")
    assert "4 of 4 signs were classified as 'pedestrian crossing'" in run.err


def test_a_mapping_joins_classes_either_way_and_leaves_some_out(tmp_path):
    data = ["limit", "halt 1", "halt 2", "turn", "yield"]
    model = ["30", "50", "stop", "turn", "Yield"]
    path = tmp_path / "map.csv"
    path.write_text("limit,30\nlimit,50\nhalt 1,stop\nhalt 2,stop\nturn,\n")
    assert match_classes(data, model, read_mapping_file(path)) == [
        ({0}, {0, 1}),
        ({1, 2}, {2}),
        ({4}, {4}),
    ]
    path.write_text("limit,30\nhalt 1,stopp\n")
    with pytest.raises(InputError, match=r"line 2: the model has no class 'stopp'.*'stop'"):
        match_classes(data, model, read_mapping_file(path))


@pytest.mark.slow
def test_real_scenes_that_the_model_has_seen(real_data, run):
    (scores,) = run("score", real_data / "gtsdb-sample", "--json").lines
    assert (scores["images"], scores["boxes"]) == (56, 82) and scores["map50"] > 0.95
    assert "was trained or validated on" in run.err
