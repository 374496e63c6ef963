"""Whatever in a file could change a box, a class or a split is honoured, or else named."""

import pytest

from tests.datasets.helpers import (
    BOX,
    YOLO_BOX,
    coco,
    ingest_findings,
    put,
    read,
    read_listing_at,
    voc,
)
from tests.support.own_data import studio_result
from tsrflow.core.errors import InputError

NAMES = "names: [stop]\n"
STOP = {"a.png": [("stop", BOX)]}
MASK = {"counts": [1220, 40], "size": [120, 160]}
CVAT_BOX = 'xtl="10" ytl="20" xbr="40" ybr="60"'


@pytest.mark.parametrize(
    ("line", "yaml", "finding"),
    [
        (f"0 {YOLO_BOX} 0.9 0.9", "kpt_shape: [1, 2]", "attributes_ignored"),
        (f"0 {YOLO_BOX} 0.9 0.9 2 0 0 0", "kpt_shape: [2, 3]", "attributes_ignored"),
        (f"0 {YOLO_BOX} 0.91", "", "scores_ignored"),
        ("0 0.15625 0.33333 -0.1875 0.33333", "", "negative_sizes"),
        ("0 0.15625 0.33333 -0.1875 -0.33333 1", "", "negative_sizes"),
        ("0 0.0625 0.5 0.25 0.5 0.2 0.16667", "", "outlines_as_boxes"),
    ],
)
def test_yolo_lines_with_more_than_a_plain_box(tmp_path, line, yaml, finding):
    labelled, found = read(tmp_path, {"a.png": None, "a.txt": line, "data.yaml": NAMES + yaml})
    assert (labelled, found[finding]) == (STOP, 1)


@pytest.mark.parametrize("rest", ["17", "0.9 0.9 2", "0.9 0.9 2 0.1 0.1 2"])
def test_yolo_values_that_data_yaml_does_not_explain_need_a_choice(tmp_path, rest):
    with pytest.raises(InputError, match=r"a\.txt, line 1 .*--read bbox_format=cxcywh"):
        read(tmp_path, {"a.png": None, "a.txt": f"0 {YOLO_BOX} {rest}", "data.yaml": NAMES})
    assert read(tmp_path, {}, "bbox_format=cxcywh")[0] == STOP


@pytest.mark.parametrize(
    ("sign", "box"),
    [
        ({"iscrowd": 1, "segmentation": MASK, "attributes": {"occluded": False}}, BOX),
        ({"iscrowd": 1, "segmentation": MASK, "attributes": {"occluded": 0, "rotation": 30}}, BOX),
        ({"bbox": [40, 40, 40, 40], "attributes": {"rotation": 45}}, (32, 32, 89, 89)),
        ({"attributes": {"rotation": 90}}, (5, 25, 45, 55)),
        ({"bbox": [40, 60, -30, -40]}, BOX),
        ({"bbox": [10, 20, 40, 60], "bbox_mode": 0}, BOX),
        ({"bbox": [], "segmentation": [[10, 20, 40, 20, 25, 60]]}, BOX),
    ],
)
def test_cocos_masks_turns_and_modes(tmp_path, sign, box):
    assert read(tmp_path, {"a.png": None, "x.json": coco(**sign)})[0] == {"a.png": [("stop", box)]}


def test_cocos_sizes_that_are_taken_for_corners_do_not_become_another_box(tmp_path):
    files = {"a.png": None, "x.json": coco(bbox=[100, 80, 30, 40], bbox_mode=0)}
    assert ingest_findings(put(tmp_path, files))["box_outside_image"] == 1


def test_a_turn_in_voc_that_is_not_cvats_is_named(tmp_path):
    labelled, found = read(tmp_path, {"a.png": None, "a.xml": voc(more="<rotation>1.5</rotation>")})
    assert (labelled, found["attributes_ignored"]) == (STOP, 1)


def test_cvats_turn_in_voc(tmp_path):
    turn = "<attributes><attribute><name>rotation</name><value>90</value></attribute></attributes>"
    labelled, found = read(tmp_path, {"a.png": None, "a.xml": voc(more=turn)})
    assert labelled == {"a.png": [("stop", (5, 25, 45, 55))]}
    assert "attributes_ignored" not in found


@pytest.mark.parametrize(
    "files",
    [
        {"x.json": coco(speed=30)},
        {"a.xml": voc(more="<speed>30</speed>")},
        {"x.csv": "file,x1,y1,x2,y2,class,speed\na.png,10,20,40,60,stop,30\n"},
    ],
)
def test_a_field_that_is_not_read_is_named(tmp_path, files):
    messages = read_listing_at(put(tmp_path, files | {"a.png": None})).findings.notable()
    assert messages == ["attributes and columns that were not used (1): speed"]


@pytest.mark.parametrize(
    ("meta", "background"),
    [
        ("<frame_filter>step=5</frame_filter>", [15]),
        ("<start_frame>0</start_frame><stop_frame>12</stop_frame>", [11, 12]),
        ("<stop_frame>10</stop_frame><frame_filter>step=5</frame_filter>", []),
    ],
)
def test_frames_that_cvat_never_showed_are_not_background(tmp_path, meta, background):
    boxes = "".join(f'<box frame="{frame}" outside="0" {CVAT_BOX}/>' for frame in (0, 5, 10))
    xml = f'<annotations><meta><task>{meta}</task></meta><track label="stop">{boxes}</track>'
    frames = dict.fromkeys(f"{frame}.png" for frame in range(17))
    labelled, found = read(tmp_path, frames | {"annotations.xml": f"{xml}</annotations>"})
    expected = {f"{frame}.png": [("stop", BOX)] for frame in (0, 5, 10)}
    assert labelled == expected | {f"{frame}.png": [] for frame in background}
    assert found["unlabelled_images"] == len(frames) - len(labelled)


@pytest.mark.parametrize(
    "files",
    [
        {"a.xml": voc(more="<difficult>1</difficult>")},
        {"x.json": coco(iscrowd=1, segmentation=MASK)},
        {"x.json": coco(ignore=1)},
        {"x.json": coco(attributes={"occluded": False, "difficult": True})},
        {"x.csv": "file,x1,y1,x2,y2,class,difficult\na.png,10,20,40,60,stop,1\n"},
        {"x.xml": f'<annotations><image name="a.png"><box {CVAT_BOX}/></image></annotations>'},
        {
            "a.json": {
                "imagePath": "a.png",
                "shapes": [{"label": "__ignore__", "points": [[10, 20], [40, 60]]}],
            }
        },
    ],
)
def test_a_flagged_box_is_an_ignore_region_and_no_sign(tmp_path, files):
    listing = read_listing_at(put(tmp_path, files | {"a.png": None}))
    (entry,) = listing.entries.values()
    assert (entry.signs, [region.box for region in entry.regions]) == ([], [BOX])
    assert any("ignore regions" in message for message in listing.findings.notable())


@pytest.mark.parametrize(
    "address",
    [
        "/storage-data/uploaded/?filepath=upload/1/0a1b2c3d-a.png",
        "/data/local-files/?d=drive%201%2Fa.png",
        "s3://bucket/drive/a.png?X-Amz-Signature=1f",
        "/tasks/1/presign/?fileuri=czM6Ly9idWNrZXQvYS5wbmc=",
    ],
)
def test_label_studios_image_is_found_from_any_address(tmp_path, address):
    task = {"data": {"image": address}, "annotations": [{"result": [studio_result("stop", BOX)]}]}
    assert read(tmp_path, {"a.png": None, "project-1.json": [task]})[0] == STOP
