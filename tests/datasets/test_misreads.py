"""Sets that could pass for something else."""

import shutil

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.datasets.helpers import (
    BOX,
    COUNT,
    PIXELS,
    expected,
    findings,
    put,
    read,
    read_listing_at,
    signs,
)
from tests.support import own_data
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.labels import GERMAN
from tsrflow.datasets.raw.numerals import as_number, regrouped

DRIVES = dict.fromkeys(f"drive_{d}/{d}{n}.png" for d in "ab" for n in (1, 2))
CORNERS = "filename,xmin,ymin,xmax,ymax,class\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.json", [{"annotations": [{"label": "s", "coordinates": {}}]}], "is CreateML JSON"),
        ("via.json", {"a1.png": {"regions": [{"shape_attributes": {}}]}}, "is VGG Image"),
        ("ann/a1.png.json", {"objects": [{"classTitle": "s"}]}, "is Supervisely JSON"),
        ("metadata.jsonl", '{"file_name": "a1.png", "objects": {}}', "is Hugging Face's"),
        ("train.tfrecord", "", "is a TFRecord file"),
        ("labels.xlsx", "", "is a spreadsheet"),
        ("drive_a/a1.txt", "Car" + " 1.0" * 14, "is KITTI text"),
        ("drive_a/a1.txt", "1 2 3 4 5 6 7 8 sign 0", "is DOTA text"),
        ("gt/gt.txt", "1,1,10,20,30,40,1,1,1.0", "is MOT text"),
        ("masks/a1.png", None, "is a segmentation mask"),
        ("signs.json", {"a1.png": "stop", "a2.png": "dip"}, "looks like annotations"),
        ("annotations.json", {"frames": [{"boxes": []}]}, "looks like annotations"),
        ("drive_a/a1.json", {"boxes": [BOX]}, "looks like annotations"),
        ("signs.xml", '<set><photo file="a1.png"><box/></photo></set>', "looks like annotations"),
        ("signs.txt", "a1.png 1,2,3,4,0\na2.png 5,6,7,8,1\n", "looks like annotations"),
        ("signs.csv", "a1.png,1,2,3,stop\na2.png,5,6,7,dip\n", "looks like annotations"),
        ("signs.csv", "file,sign\na1.png,stop\na2.png,dip\n", "has no column for the class"),
    ],
)
def test_folders_are_not_taken_for_classes_while_annotations_are_unread(
    tmp_path, name, content, message
):
    with pytest.raises(InputError, match=f"{name} {message}") as caught:
        read(tmp_path, DRIVES | {name: content})
    assert "again" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("dataset-metadata.json", {"title": "Signs", "licenses": [], "categories": ["roads"]}),
        ("drive_a/a1.png.json", {"title": "a1.png", "geoData": {"latitude": 51.4}}),
        ("credits.csv", "file,author,url\na1.png,A,x\na2.png,B,y\n"),
        ("train.txt", "drive_a/a1.png 0\ndrive_a/a2.png 0\ndrive_b/b1.png 1\n"),
        ("README.txt", "a1.png is blurred\na2.png is dark\n"),
    ],
)
def test_files_that_label_nothing_leave_class_folders_alone(tmp_path, name, content):
    labelled, found = read(tmp_path, DRIVES | {name: content})
    assert labelled == {source: [(source[:7], None)] for source in DRIVES}
    assert "unread_annotations" not in found


def test_a_layout_that_was_chosen_is_read_and_the_rest_reported(tmp_path):
    listing = read_listing_at(put(tmp_path, DRIVES | {"a1.json": {"boxes": []}}), "folders")
    assert len(listing.entries) == 4
    assert any("look like annotations" in message for message in listing.findings.notable())


@pytest.mark.parametrize("form", ["yolo", "voc", "box table"])
def test_an_export_is_read_beside_its_source_unless_it_lacks_signs(tmp_path, form):
    own_data.FORMS[form][0](folder := tmp_path / "set", COUNT)
    own_data.write_labelme(tmp_path / "source", COUNT)
    (folder / "json").mkdir()
    for path in (tmp_path / "source").rglob("*.json"):
        shutil.copy(path, folder / "json")
    assert signs(folder) == expected(form)
    assert read(folder)[1]["unread_annotations"] == COUNT
    write_image(folder / "json/new.png", PIXELS)
    shutil.copy(folder / "json/img0.json", folder / "json/new.json")
    for path in folder.glob("json/img*.json"):
        path.unlink()
    with pytest.raises(InputError, match=r"and labelme, which may differ: .* and json/new\.json"):
        read(folder)


@pytest.mark.parametrize("form", ["box table", "yolo", "voc", "coco"])
def test_originals_and_previews_beside_scenes_are_left_out(tmp_path, form):
    own_data.FORMS[form][0](tmp_path, COUNT)
    before = set(read(tmp_path)[0])
    extra = ["Straße/raw.png", "unsorted/raw.png", "AnnotationsVisualization/img1.png"]
    labelled, found = read(tmp_path, dict.fromkeys(extra))
    assert (set(labelled), found["unlabelled_images"]) == (before, 3)
    assert signs(tmp_path) == expected(form)


def test_yolos_folders_of_backgrounds_are_kept(tmp_path):
    own_data.write_yolo(tmp_path, 3)
    labelled, _ = read(tmp_path, {"backgrounds/a.png": None, "images/empty road/b.png": None})
    assert labelled["backgrounds/a.png"] == labelled["images/empty road/b.png"] == []


def test_a_scene_gets_no_box_from_its_folder_or_from_a_row_with_none(tmp_path):
    table = f"{CORNERS}stop/a.png,10,20,40,60,stop\nstop/b.png,,,,,stop\n"
    labelled, found = read(tmp_path, {"x.csv": table} | {f"stop/{n}.png": None for n in "abc"})
    assert labelled == {"stop/a.png": [("stop", BOX)]}
    assert found == {"rows_without_box": 1, "unlabelled_images": 1}


def test_beside_a_table_of_crops_only_class_folders_give_classes(tmp_path):
    images = dict.fromkeys(["test/a.png", "train/007/b.png", "train/8/c.png", "test/raw/d.png"])
    labelled, found = read(tmp_path, {"test.csv": "file,class\na.png,7\n"} | images)
    labels = {name: label for name, [(label, _)] in labelled.items()}
    assert labels == {"test/a.png": "7", "train/007/b.png": "7", "train/8/c.png": "8"}
    assert found["unlabelled_images"] == 1


def test_every_picture_is_read_or_reported(tmp_path):
    labelled, found = read(
        tmp_path, {"a/1.jfif": None, "b/2.gif": "GIF", "b/3": None, "b/4.jpg": None}
    )
    assert (set(labelled), found) == ({"a/1.jfif", "b/4.jpg"}, {"unread_pictures": 2})


def test_an_original_beside_its_converted_copy_is_no_second_scene(tmp_path):
    labelled, _ = read(tmp_path, {"a.jfif": None, "a.png": None, "a.txt": "0 0.5 0.5 0.1 0.1"})
    assert list(labelled) == ["a.png"]


@pytest.mark.parametrize(
    ("cells", "box"),
    [
        ("958;378;1,024;440", (958, 378, 1024, 440)),
        ("1.186;475;1.225;514", (1186, 475, 1225, 514)),
        ("1,000;1,000;2,000;1,040", (1000, 1000, 2000, 1040)),
        ("1 186;475;1'225;514", (1186, 475, 1225, 514)),
        ("1,186.6;475;1.225,2;514", (1187, 475, 1225, 514)),
        ("1,024;12.125;83,625;107.000", (1, 12, 84, 107)),
    ],
)
@pytest.mark.parametrize("form", ["table", "gt.txt", "voc"])
def test_thousands_are_told_from_fractions(tmp_path, form, cells, box):
    x1, y1, x2, y2 = box
    if form == "table":
        files = {"x.csv": f"{CORNERS.replace(',', ';')}a.png;{cells};stop\n"}
    elif form == "gt.txt":
        files, box = {"gt.txt": f"a.png;{cells};stop\n"}, (x1, y1, x2 + 1, y2 + 1)
    else:
        pairs = zip(("xmin", "ymin", "xmax", "ymax"), cells.split(";"), strict=True)
        corners = "".join(f"<{key}>{cell}</{key}>" for key, cell in pairs)
        sign = f"<object><name>stop</name><bndbox>{corners}</bndbox></object>"
        files, box = {"a.xml": f"<annotation>{sign}</annotation>"}, (x1 - 1, y1 - 1, x2, y2)
    assert read(tmp_path, files | {"a.png": None})[0] == {"a.png": [("stop", box)]}


@given(st.integers(0, 7000), st.integers(8, 900), st.sampled_from([",d", ".3f", ",.2f"]))
def test_a_box_survives_any_of_a_spreadsheets_number_formats(start, side, style):
    box = [start, 50, start + side, 50 + side]
    for marks in (",.", ".,"):
        texts = [format(value, style).translate(str.maketrans(",.", marks)) for value in box]
        corners = list(map(as_number, texts))
        assert (regrouped(corners, texts) or corners) == box


@pytest.mark.parametrize(
    ("scene", "size", "names", "labels"),
    [
        ("00600", (170, 100), "stop\ndip\n", ["stop", "dip"]),
        ("00600", (160, 120), "", ["0", "1"]),
        ("road", (170, 100), "", ["0", "1"]),
        ("00600", (170, 100), "", [label.name for label in GERMAN]),
        ("00600", (170, 100), "a category\n", [label.name for label in GERMAN]),
    ],
)
def test_only_gtsdb_gets_german_classes_and_its_split(tmp_path, scene, size, names, labels):
    write_image(tmp_path / f"{scene}.png", cv2.resize(PIXELS, size))
    put(tmp_path, {"gt.txt": f"{scene}.png;10;20;39;59;1\n", "classes.txt": names})
    listing, is_german = read_listing_at(tmp_path, "gtsdb"), len(labels) > 2
    (entry,) = listing.entries.values()
    assert ([label.name for label in listing.labels], entry.signs) == (labels, [(BOX, 1)])
    assert any(label.mirror for label in listing.labels) == is_german
    assert (entry.official_split == "test") == is_german


@pytest.mark.parametrize(
    ("case", "layout", "images", "boxes"),
    [
        ("csv_scenes_beside_raw_photos", "folders", 6, 6),
        ("cvat_xml_flat", "cvat", 4, 4),
        ("cvat_xml_subfolders", "cvat", 4, 4),
        ("hf_detection_parquet", "parquet", 4, 4),
        ("jfif_photos", "folders", 6, 6),
        ("label_studio_json", "label_studio", 4, 4),
        ("label_studio_yolo_export", "yolo", 4, 4),
        ("labelme_json_flat", "labelme", 4, 4),
        ("labelme_json_subfolders", "labelme", 4, 4),
        ("labelme_voc_export", "voc", 4, 4),
        ("mtsd_json", "mtsd", 4, 4),
        ("roboflow_dummy_category", "coco", 4, 4),
        ("roboflow_multiclass_csv", "one_hot", 4, 4),
        ("thousands_commas", "folders", 2, 3),
        ("tt100k_json", "tt100k", 4, 4),
    ],
)
def test_real_cases(real_data, case, layout, images, boxes):
    summary = inspect_dataset(folder := real_data / "cases/sets" / case)
    assert [summary[key] for key in ("layout", "images", "boxes")] == [layout, images, boxes]
    names = {"0", "1"} if layout == "parquet" else {"round", "other"}
    assert {label.name for label in read_listing_at(folder).labels} == names
    assert not {"box_outside_image", "empty_classes"} & set(findings(summary))


@pytest.mark.parametrize(
    "case",
    [
        *("csv_box_columns_unknown/as_published", "lisa_table_other_name/as_made"),
        *("gt_rows_other_name", "coco_beside_originals", "voc_beside_its_yolo_copy"),
        *("yolo_keypoints", "yolo_score_column", "yolo_negative_sizes"),
    ],
)
def test_real_cases_of_the_same_six_boxes(real_data, case):
    kind, rows = signs(real_data / "cases/sets" / case)
    assert kind == "scenes"
    assert sorted(row[3:] for row in rows) == [
        *((150, 60, 201, 106), (195, 75, 265, 145), (233, 60, 310, 139)),
        *((240, 90, 304, 154), (240, 90, 327, 168), (314, 75, 387, 140)),
    ]
