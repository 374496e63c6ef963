"""`--read`, with which the user settles what a data set's files leave open."""

import pytest

from tests.datasets.helpers import BOX, YOLO_BOX, coco, put, read, read_listing_at, voc
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import write_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.reading import parse_read_options
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset
from tsrflow.operations.declarations import restricted_params
from tsrflow.operations.preflight import preflight
from tsrflow.operations.template.own_data import data_values, render_params
from tsrflow.stages import ingest

STOP = {"images/a.png": [("stop", BOX)]}
VOC = {"images/a.png": None, "voc/a.xml": voc()}


@pytest.mark.parametrize(
    "copy",
    [
        {"yolo/a.txt": f"3 {YOLO_BOX}"},
        {"yolo/a.txt": f"0 {YOLO_BOX}", "classes.txt": "Stop"},
        {"yolo/a.txt": f"0 {YOLO_BOX}", "x.json": coco()},
    ],
)
def test_copies_that_agree_need_no_choice(tmp_path, copy):
    assert read(tmp_path, VOC | copy)[0] == STOP


@pytest.mark.parametrize(
    ("copy", "difference"),
    [
        ({"yolo/a.txt": "0 0.5 0.5 0.2 0.3"}, "the boxes of images/a.png"),
        ({"yolo/a.txt": ""}, "the boxes of images/a.png"),
        ({"yolo/a.txt": f"0 {YOLO_BOX}", "classes.txt": "dip"}, "the classes of images/a.png"),
    ],
)
def test_copies_that_differ_are_settled_by_the_layout(tmp_path, copy, difference):
    with pytest.raises(InputError, match=f"They differ in {difference}.*--read layout="):
        read(tmp_path, VOC | copy)
    assert read(tmp_path, {}, "layout=voc")[0] == STOP


def test_annotations_mean_the_images_beside_them_and_not_the_originals(tmp_path):
    images = dict.fromkeys(["train/images/a.png", "original/train/images/a.png"])
    labelled, found = read(tmp_path, images | {"train/coco_annotations.json": coco()})
    assert (labelled, found) == ({"train/images/a.png": [("stop", BOX)]}, {"unlabelled_images": 1})


@pytest.mark.parametrize(
    "pattern", ["blurred", "Blurred/", ".\\blurred", "bl*/a.png", "{}/blurred"]
)
def test_two_images_that_one_name_may_mean_are_settled_by_excluding_one(tmp_path, pattern):
    with pytest.raises(InputError, match="--read exclude="):
        read(tmp_path, {"blurred/a.png": None, "sharp/a.png": None, "x.json": coco()})
    assert list(read(tmp_path, {}, f"exclude={pattern.format(tmp_path)}")[0]) == ["sharp/a.png"]


def test_an_excluded_zip_is_not_opened(tmp_path):
    assert read(tmp_path, VOC | {"old.zip": "cut off"}, "exclude=old.zip")[0] == STOP


def test_ignoring_the_splits_leaves_no_test_image(tmp_path):
    put(tmp_path, {"a.png": None, "test.txt": "a.png", "train.json": coco(), "b.png": None})
    put(tmp_path, {"test.json": coco("b.png")})

    def splits_and_findings(*settings):
        listing = read_listing_at(tmp_path, settings=settings)
        codes = [finding.code for finding in listing.findings.summary()]
        return [entry.official_split for entry in listing.entries.values()], codes

    assert splits_and_findings() == (["train", "test"], ["split_conflicts"])
    assert splits_and_findings("splits=ignore") == (["train", "train"], [])


def test_a_stated_encoding_replaces_the_guess(tmp_path):
    put(tmp_path, {"a.png": None, "a.txt": f"0 {YOLO_BOX}"})
    (tmp_path / "classes.txt").write_bytes("ustąp".encode("cp1250"))
    assert read(tmp_path, {}, "encoding=cp1250") == ({"a.png": [("ustąp", BOX)]}, {})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["layuot=voc"], "no key 'layuot'.*layout"),
        (["layout"], "has no value"),
        (["layout=vocc"], "no layout 'vocc'.*voc"),
        (["layout=coco"], "laid out as voc, not coco"),
        (["bbox_format=ltrb"], "--read.*bbox_format"),
        (["encoding=base64"], "no text encoding"),
        (["exclude=old"], "matches no file"),
        (["class_folder=inner"], "has no use for class_folder"),
        (["layout=folders", "columns=file,klass"], "'klass' is unknown.*class"),
        (["layout=folders", "columns=file,-"], "must include both file and class"),
        (["layout=folders", "columns=file,class,x,y"], "no table whose rows fit"),
    ],
)
def test_an_option_that_cannot_be_obeyed_is_refused(tmp_path, settings, message):
    put(tmp_path, VOC | {"x.csv": "file,class\na.png,stop\n"})
    with pytest.raises(InputError, match=message):
        read_listing_at(tmp_path, settings=settings)


def test_the_options_reach_params_yaml_and_the_ingest_stage(tmp_path):
    files = {"a.png": None, "old/a.png": None, "x.csv": "stop,20,10,60,40,a.png\n"}
    data = put(tmp_path / "signs", files)
    options = parse_read_options(["columns=class,y1,x1,y2,x2,file", "exclude=old"])
    put(tmp_path, {"params.yaml": render_params(data_values(data, preflight(data, options)))})

    workspace = Workspace(tmp_path)
    source = {"synthetic": False, "path": "signs"}
    write_json(workspace.data("source", "own") / "source.json", source)
    params = load_params(tmp_path / "params.yaml")
    ingest.run(workspace, restricted_params(ingest.STAGE, params, "own"), "own")
    signs = Dataset(workspace.data("ingest", "own")).tables.signs()
    assert signs.select("source", "x1", "y1", "x2", "y2").rows() == [("a.png", *BOX)]
