"""What labelling tools and published sets hold besides plain boxes."""

import base64
import json
import shutil
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.datasets.helpers import (
    BOX,
    COUNT,
    PIXELS,
    expected,
    put,
    read,
    read_listing_at,
    signs,
)
from tests.support import own_data
from tests.support.own_data import HEIGHT, WIDTH, studio_result
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import encode, write_image


def test_cvat_shapes_give_the_upright_box_around_them(tmp_path):
    xml = """<annotations><image name="a.png" width="160" height="120">
        <box label="rotated" xtl="10" ytl="20" xbr="50" ybr="40" rotation="90"/>
        <polygon label="polygon" points="10,30;25.2,20;40,60"/>
        <ellipse label="ellipse" cx="50" cy="50" rx="20" ry="10" rotation="90"/>
        <mask label="mask" rle="1, 2" left="10" top="20" width="30" height="40">
            <attribute name="speed">30</attribute></mask>
        <box label="blur" xtl="1" ytl="2" xbr="5" ybr="6"><attribute name="ignore">true</attribute>
        </box><polyline label="lane" points="1,2;3,4"/><tag label="night"/>
        <box label="" xtl="1" ytl="2" xbr="5" ybr="6"/>
    </image></annotations>"""
    labelled, found = read(tmp_path, {"annotations/a.xml": xml, "images/a.png": None})
    assert labelled["images/a.png"] == [
        ("rotated", (20, 10, 40, 50)),
        ("polygon", BOX),
        ("ellipse", (40, 30, 60, 70)),
        ("mask", BOX),
    ]
    codes = "attributes_ignored flagged_boxes shapes_ignored tags_ignored boxes_without_class"
    assert found == dict.fromkeys(codes.split(), 1)


def test_a_lost_image_is_not_taken_from_another_drive(tmp_path):
    box = '<box label="stop" xtl="10" ytl="20" xbr="40" ybr="60"/>'
    xml = f'<annotations><image name="a/1.png">{box}</image></annotations>'
    put(tmp_path, {"annotations.xml": xml, "images/a/2.png": None, "images/b/1.png": None})
    listing = read_listing_at(tmp_path)
    assert (listing.entries, list(listing.missing)) == ({}, ["a/1.png"])


def video(*tracks, task=""):
    box = '<box frame="{}" outside="{}" xtl="10" ytl="20" xbr="40" ybr="60"/>'
    return "".join(
        f'<track label="stop" task_id="{task}">'
        + "".join(box.format(frame, int(frame == frames[-1])) for frame in frames)
        + "</track>"
        for frames in tracks
    )


def test_cvat_tracks_that_share_a_frame_are_one(tmp_path):
    xml = f"<annotations>{video((0, 1, 2), (1, 2, 3), (4, 5, 6), (7, 8))}</annotations>"
    put(tmp_path, {"annotations.xml": xml} | {f"images/frame_{n:06}.PNG": None for n in range(9)})
    entries = list(read_listing_at(tmp_path).entries.values())
    assert [len(entry.signs) for entry in entries] == [1, 1, 1, 0, 1, 1, 0, 1, 0]
    assert [e.track and e.track[-1] for e in entries] == [*"000", None, *"44", None, None, None]


@pytest.mark.parametrize(
    ("tracks", "frame", "message"),
    [
        (video((1, 2)), "drive_001.png", "Save images"),
        (video((0, 1), task=1) + video((2, 3), task=2), "frame_000000.png", "several videos"),
    ],
    ids=["counted from 1", "project"],
)
def test_cvat_frames_are_not_guessed_at(tmp_path, tracks, frame, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"annotations.xml": f"<annotations>{tracks}</annotations>", frame: None})


def test_labelme_shapes_and_groups(tmp_path):
    shapes = [
        {"label": "circle", "shape_type": "circle", "points": [[50, 50], [53, 54]]},
        {"label": "parts", "group_id": 0, "points": [[10, 20], [15, 20], [12, 30]]},
        {"label": "parts", "group_id": 0, "points": [[30, 50], [40, 50], [35, 60]]},
        {"label": "mask", "shape_type": "mask", "points": [[10, 20], [39, 59]]},
        {"label": "pole", "shape_type": "line", "points": [[1, 2], [3, 4]]},
        {"label": "__ignore__", "points": [[1, 2], [3, 4], [5, 1]]},
    ]
    content = {"shapes": shapes, "imagePath": "..\\photos\\b.png"}
    labelled, found = read(tmp_path, {"json/a.json": content, "photos/b.png": None, "c.png": None})
    assert labelled == {
        "photos/b.png": [("circle", (45, 45, 55, 55)), ("parts", BOX), ("mask", BOX)]
    }
    assert found == {"shapes_ignored": 1, "flagged_boxes": 1, "unlabelled_images": 1}


def test_labelme_files_that_hold_their_images(tmp_path):
    own_data.write_labelme(folder := tmp_path / "my test export", COUNT)
    for path in folder.rglob("*.json"):
        data = base64.b64encode(path.with_suffix(".png").read_bytes()).decode()
        path.write_text(json.dumps(json.loads(path.read_text()) | {"imageData": data}))
        path.with_suffix(".png").unlink()
    assert signs(tmp_path) == expected("labelme")


def test_labelme_flags_give_crops(tmp_path):
    files = {f"{name}.png": None for name in "abc"}
    for name, stop, dip in (("a", True, False), ("b", True, True), ("c", False, False)):
        files[f"{name}.json"] = {"shapes": [], "imagePath": "", "flags": {"stop": stop, "dip": dip}}
    labelled, found = read(tmp_path, files)
    assert labelled == {"a.png": [("stop", None)]}
    assert found == {"several_classes": 1, "unlabelled_images": 1}


@pytest.mark.parametrize("form", ["labelme", "mtsd"])
@pytest.mark.parametrize("kept", [0, 5, 200])
def test_one_images_cut_off_file_is_named(tmp_path, form, kept):
    write, _, name = own_data.FORMS[form]
    write(tmp_path, 3)
    (tmp_path / name).write_text((tmp_path / name).read_text()[:kept])
    with pytest.raises(InputError, match=r"img1\.json is cut off"):
        read(tmp_path)


def task(image, *annotations, **more):
    return {"data": {"image": image}, "annotations": list(annotations), **more}


def annotation(label, **more):
    return {"result": [studio_result(label, BOX)], **more}


def test_label_studio_takes_one_finished_annotation_of_each_image(tmp_path):
    old, new = {"updated_at": "2025-01-01"}, {"updated_at": "2026-01-01"}
    tasks = [
        task("a.png", annotation("new", **new), annotation("old", **old)),
        task("b.png", annotation("truth", ground_truth=True, **old), annotation("new", **new)),
        task("c.png", annotation("skipped", was_cancelled=True)),
        task("d.png", predictions=[annotation("predicted")]),
        task("e.png", {"result": []}),
        task("/data/upload/1/0a1b2c3d-f_1.png", annotation("renamed")),
        task("/data/upload/1/0a1b2c3d-g.png", annotation("one camera")),
        task("/data/upload/1/99999999-g.png", annotation("another")),
    ]
    images = {f"{name}.png": None for name in [*"abcdeg", "f (1)"]}
    labelled, found = read(tmp_path, {"export.json": tasks} | images)
    assert labelled == {
        "a.png": [("new", BOX)],
        "b.png": [("truth", BOX)],
        "e.png": [],
        "f (1).png": [("renamed", BOX)],
    }
    counts = {"several_annotations": 2, "tasks_unfinished": 2, "predictions_ignored": 1}
    assert (counts | {"several_uploads": 1, "unlabelled_images": 2}).items() <= found.items()


def test_label_studio_regions(tmp_path):
    place = {"x": 25, "y": 25, "width": 25, "height": 10}
    values = [
        place | {"rotation": 90, "rectanglelabels": ["rotated"]},  # about its first corner
        {"points": [[25, 25], [50, 25], [30, 50]], "polygonlabels": ["polygon"]},
        {"x": 50, "y": 50, "radiusX": 10, "radiusY": 10, "ellipselabels": ["ellipse"]},
        {"x": 5, "y": 5, "width": 0.3, "keypointlabels": ["point"]},
        {"format": "rle", "rle": [1], "brushlabels": ["brush"]},
    ]
    size = {"original_width": WIDTH, "original_height": HEIGHT}
    results = [size | {"value": value} for value in values]
    results += [{"id": "x", "value": place}, {"id": "x", "value": place | {"labels": ["apart"]}}]
    results += [{"type": "relation", "from_id": "x"}]
    labelled, found = read(
        tmp_path, {"e.json": [task("a.png", {"result": results})], "a.png": None}
    )
    assert labelled["a.png"] == [
        ("rotated", (28, 30, 40, 70)),
        ("polygon", (40, 30, 80, 60)),
        ("ellipse", (64, 48, 96, 72)),
        ("apart", (40, 30, 80, 42)),
    ]
    assert found == {"shapes_ignored": 2}


def test_label_studios_short_form_and_its_files_in_cloud_storage(tmp_path):
    result = studio_result("stop", BOX)
    address = "/tasks/1/presign/?fileuri=" + base64.urlsafe_b64encode(b"gs://x/b.png").decode()
    files = {
        "min.json": [{"image": "a.png", "label": [result.pop("value") | result]}],
        "cloud/7.json": annotation("stop", task={"data": {"image": address}}),
    }
    labelled, _ = read(tmp_path, files | {"a.png": None, "b.png": None})
    assert labelled == {"a.png": [("stop", BOX)], "b.png": [("stop", BOX)]}


def test_label_studios_yolo_export_beside_the_original_photos(tmp_path):
    files = {
        "notes.json": {"categories": [{"id": 0, "name": "stop"}], "info": {}},
        "labels/0a1b2c3d-my_photo.txt": "0 0.5 0.5 0.2 0.2",
        "labels/0a1b2c3d__other%20photo.txt": "0 0.5 0.5 0.2 0.2",
    }
    labelled, found = read(tmp_path, files | dict.fromkeys(["my photo.png", "other photo.png"]))
    assert [[name for name, _ in boxes] for boxes in labelled.values()] == [["stop"], ["stop"]]
    assert found == {"renamed_uploads": 2}


def test_mtsd_flags_and_a_panoramas_seam(tmp_path):
    def sign(label, xmin=10, xmax=40, **flags):
        box = {"xmin": xmin, "ymin": 20, "xmax": xmax, "ymax": 60}
        return {"label": label, "bbox": box, "properties": flags}

    objects = [
        sign("poster", dummy=True),
        sign("unsure", ambiguous=True),
        sign("other-sign", ambiguous=True),
        sign("right", 140, 5),
        sign("left", 155, 30),
    ]
    content = {"width": WIDTH, "height": HEIGHT, "ispano": True, "objects": objects}
    labelled, found = read(tmp_path, {"a.json": content, "a.png": None, "test.png": None})
    assert labelled == {
        "a.png": [("other-sign", BOX), ("right", (140, 20, 160, 60)), ("left", (0, 20, 30, 60))]
    }
    assert found == {
        "flagged_boxes": 3,
        "not_signs": 1,
        "panorama_boxes": 2,
        "unlabelled_images": 1,
    }
    (entry,) = read_listing_at(tmp_path).entries.values()
    assert [region.box for region in entry.regions] == [BOX, (0, 20, 5, 60), (155, 20, 160, 60)]


@pytest.mark.parametrize("name", ["_classes.csv", "labels.csv"])
def test_one_hot_rows_with_several_classes_or_none_are_left_out(tmp_path, name):
    table = "file,stop,dip,null,note\na.png,1,0,0,wet\nb.png,1,1,0,\nc.png,0,0,1,\nd.png,0,1,0,\n"
    labelled, found = read(tmp_path, {name: table} | {f"{n}.png": None for n in "abcd"})
    assert labelled == {"a.png": [("stop", None)], "d.png": [("dip", None)]}
    assert found == {"attributes_ignored": 1, "several_classes": 1, "unlabelled_images": 1}


@pytest.mark.parametrize(
    ("parent", "names"), [("signs", ["stop", "dip"]), ("dip", ["dip", "stop"])]
)
def test_roboflows_parent_category_is_no_class_unless_a_class_has_its_name(tmp_path, parent, names):
    categories = [{"id": 0, "name": parent, "supercategory": "none"}]
    categories += [
        {"id": i, "name": n, "supercategory": parent} for i, n in ((1, "stop"), (2, "dip"))
    ]
    sign = {"image_id": 0, "category_id": 1, "bbox": BOX}
    content = {"images": [{"id": 0, "file_name": "a.png"}], "annotations": [sign]}
    put(tmp_path, {"coco.json": content | {"categories": categories}, "a.png": None})
    assert [label.name for label in read_listing_at(tmp_path).labels] == names


def normalised_centres(x1, y1, x2, y2):
    return [(x1 + x2) / 2 / WIDTH, (y1 + y2) / 2 / HEIGHT, (x2 - x1) / WIDTH, (y2 - y1) / HEIGHT]


@pytest.mark.parametrize(
    "convert",
    [
        lambda *box: list(box),
        lambda x1, y1, x2, y2: [x1 / WIDTH, y1 / HEIGHT, x2 / WIDTH, y2 / HEIGHT],
        lambda x1, y1, x2, y2: {"x": x1, "y": y1, "width": x2 - x1, "height": y2 - y1},
    ],
)
def test_parquet_boxes_show_their_convention(tmp_path, convert):
    own_data.write_parquet_boxes(tmp_path, COUNT, convert)
    assert signs(tmp_path) == expected("parquet boxes")
    assert read(tmp_path)[1]["box_convention"] == 1


def test_parquet_corners_that_are_named_are_no_guess(tmp_path):
    keys = "xmin", "ymin", "xmax", "ymax"
    own_data.write_parquet_boxes(tmp_path, COUNT, lambda *box: dict(zip(keys, box, strict=True)))
    assert signs(tmp_path) == expected("parquet boxes")
    assert "box_convention" not in read(tmp_path)[1]


def test_parquet_boxes_that_fit_two_conventions_need_a_line_in_the_readme(tmp_path):
    own_data.write_parquet_boxes(tmp_path, COUNT, normalised_centres)
    with pytest.raises(InputError, match="may be xywh or cxcywh"):
        read(tmp_path)
    (tmp_path / "README.md").write_text("# Signs\nbbox_format: cxcywh\n")
    assert signs(tmp_path) == expected("parquet boxes")


@pytest.mark.parametrize(
    ("columns", "box"),
    [
        ({"objects": [{"bbox": BOX, "area": 1200, "label": "stop"}]}, BOX),
        ({"objects": {"bbox": [BOX], "area": [2400], "category": ["stop"]}}, (10, 20, 50, 80)),
        ({"boxes": [[90, 20, 30, 30]], "labels": [3], "class_names": ["stop"]}, (90, 20, 120, 50)),
        ({"bbox": [90, 20, 30, 30], "label": "stop"}, (90, 20, 120, 50)),
        ({"bbox": [5, 5, 155, 115], "label": "stop"}, None),
        ({"bbox": [900, 400, 30, 30], "label": "stop"}, None),
    ],
)
def test_parquet_columns(tmp_path, columns, box):
    write_image(tmp_path / "a.png", PIXELS)
    for image in ({"image": encode(PIXELS, ".png")}, {"file_name": "a.png"})[: 2 if box else 1]:
        pq.write_table(pa.Table.from_pylist([image | columns]), tmp_path / "train.parquet")
        assert list(read(tmp_path)[0].values()) == [[("stop", box)]]


def test_parquet_of_other_columns_is_not_called_damaged(tmp_path):
    pq.write_table(pa.table({"image": [b""], "caption": ["a sign"]}), tmp_path / "train.parquet")
    with pytest.raises(InputError, match="image, caption, which tsrflow does not read") as caught:
        read(tmp_path)
    assert "again" not in str(caught.value)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_damage_anywhere_in_zipped_parquet_is_named(tmp_path, method):
    own_data.write_parquet_boxes(tmp_path / "set", 3)
    with zipfile.ZipFile(path := tmp_path / "set.zip", "w", method) as archive:
        archive.write(next(tmp_path.rglob("train*.parquet")), "train.parquet")
    shutil.rmtree(tmp_path / "set")
    whole = path.read_bytes()
    for place in range(0, len(whole) - 100, len(whole) // 20):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :])
        with pytest.raises(InputError, match=r"train\.parquet cannot be read.*download it again"):
            read_listing_at(path)
