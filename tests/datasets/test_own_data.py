import json
import pickle
import shutil
from pathlib import Path

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.datasets.helpers import (
    COUNT,
    expected,
    findings,
    ingest_findings,
    listing_digest,
    read,
    signs,
    signs_table,
)
from tests.support import own_data
from tests.support.own_data import FORMS, NAMES
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import read_image, write_image
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.inference.video import Video

LFS_POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{64 * '0'}\nsize 13578712\n"
TEXT_FORMS = [
    form for form, (_, _, file) in FORMS.items() if file and not file.endswith((".parquet", ".p"))
]


@pytest.fixture
def written(tmp_path):
    def write(form):
        FORMS[form][0](tmp_path / "set", COUNT)
        return tmp_path / "set"

    return write


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_detected_and_read_even_if_wrapped_cluttered_converted_or_zipped(
    written, form
):
    folder = written(form)
    assert inspect_dataset(folder)["layout"] == FORMS[form][1]
    assert signs(folder) == expected(form)

    outer = folder.with_name("outer")
    inner = shutil.copytree(folder, outer / "my test export")
    for image in list(inner.rglob("*.png")):
        cv2.imwrite(image.with_suffix(".BMP"), cv2.imread(image))
        image.unlink()
        image.with_name(".DS_Store").write_bytes(b"\0")
        image.with_name("Thumbs.db").write_bytes(b"\0")
    write_image(outer / "__MACOSX/a/img0.png", np.zeros((4, 4, 3), np.uint8))
    assert signs(outer) == expected(form)
    assert signs(Path(shutil.make_archive(outer, "zip", outer))) == expected(form)


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_in_any_encoding_with_crlf_and_blank_rows(written, form, encoding):
    path = written(form) / FORMS[form][2]
    path.write_bytes(path.read_text().replace("\n", "\r\n\r\n").encode(encoding))
    assert signs(path.parents[FORMS[form][2].count("/")]) == expected(form)


@pytest.mark.parametrize(
    ("form", "old", "new"),
    [
        ("coco", '"file_name": "', '"file_name": "C:\\\\Users\\\\me\\\\TRAIN2026\\\\'),
        ("coco", '"category_id": 1,', '"category_id": 1.0,'),
        ("coco", '"image_id": 0,', '"image_id": "0",'),
        ("yolo", ".", ","),
        ("yolo", " ", "\t"),
        ("yolo", "\n1 ", "\n1.0 "),
        ("voc", "</xmin>", ".0</xmin>"),
        ("voc", "img1.png", "D:\\old\\renamed.JPG"),
        ("box table", ",", ";"),
        ("box table", "images/", "/home/me/IMAGES\\"),
        ("box table", "filename,", "My signs\nFileName,"),
        ("box table", ",160,", ",1.60E+02,"),
        ("box table", "Straße", "\u200bStraße\xa0"),
        ("labelme", '"imagePath": "img1', '"imagePath": "..\\\\old\\\\renamed'),
        ("cvat", 'name="img', 'name="C:\\drive 1\\img'),
        ("label studio", "/data/upload/3/0a1b2c3d-", "/data/local-files/?d=my%20signs%5C"),
        ("label studio", "/data/upload/3/0a1b2c3d-img", "s3://bucket/%69mg"),
        ("label studio", '.png"', '.png?X-Amz-Signature=a/b.c"'),
        ("label studio", '"image"', '"photo"'),
        ("one hot", ", 1", ", 1.0"),
        ("one hot", "Unlabeled", "null"),
        ("numbered folders", "1,", "1.0,"),
        ("numbered folders", "=cmd $x$", '"=cmd\n$x$"'),
    ],
)
def test_values_as_people_write_them(written, form, old, new):
    folder = written(form)
    path = folder / FORMS[form][2]
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert signs(folder) == expected(form)


@pytest.mark.parametrize(
    "form", ["coco", "yolo", "voc", "box table", "cvat", "labelme", "label studio", "mtsd"]
)
def test_boxes_follow_resized_images(written, form):
    folder = written(form)
    for image in folder.rglob("*.png"):
        cv2.imwrite(image, cv2.resize(cv2.imread(image), None, fx=2, fy=2))
    boxes = sorted(row[3:] for row in signs(folder)[1])
    assert boxes == sorted(tuple(2 * v for v in row[3:]) for row in expected(form)[1])
    assert ("resized_images" in ingest_findings(folder)) == (form != "yolo")


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        (
            "coco",
            '"category_id": 1,',
            '"category_id": 99,',
            "annotation 1 does not follow the COCO",
        ),
        ("coco", '"categories"', '"kinds"', "no list of 'categories'"),
        ("yolo", "0 0.", "9 0.", "line 1 has the class 9, which has no name"),
        ("yolo", " 0.", " 50.", "not pixels"),
        ("yolo", "\n", " 9\n", "not a class and four numbers"),
        ("voc", "<ymax>", "<ymax>x", "object 1 has no number for bndbox/ymax"),
        ("box table", "xmin,ymin,xmax,ymax", "x,y,w,h", "--read bbox_format=xywh"),
        ("box table", "xmax", "other", "lacks a corner's column"),
        ("box table", "class", "other", "no column for the class"),
        ("box table", ",160,", ",2E+02,", "not a whole number|may have lost digits"),
        ("box table", "images/img1.png", '"images/img1.png', "line 4"),
        ("cvat", "xbr=", "right=", "image 1 does not .* CVAT format: it has no 'xbr'"),
        ("labelme", '"points"', '"dots"', "it has no 'points'"),
        ("label studio", '"width"', '"w"', "task 1 does not follow the Label Studio"),
        ("mtsd", '"xmax"', '"x2"', "it has no 'xmax'"),
        ("tt100k", '"path"', '"file"', "image img0 does not follow the TT100K"),
        ("one hot", ", 1", ", 2", "line 2 has no 0 or 1"),
        ("one hot", "Unlabeled", "train", "two columns of one name"),
        ("box table", ",Straße,", ',"[{""x"": 1}]",', "Label Studio's CSV"),
        ("numbered folders", "1,=cmd", '1,"=cmd', "line 3 opens a quote"),
    ],
)
def test_what_is_ambiguous_is_named(written, form, old, new, message):
    folder = written(form)
    path = folder / FORMS[form][2]
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{path.name}.*({message})"):
        inspect_dataset(folder)


@pytest.mark.parametrize("form", FORMS)
def test_an_empty_table_is_refused_only_where_it_may_have_held_labels(written, form):
    folder = written(form)
    (folder / "notes.csv").touch()
    if FORMS[form][1] == "folders":
        with pytest.raises(InputError, match=r"notes\.csv is empty"):
            signs(folder)
    else:
        assert signs(folder) == expected(form)
        assert read(folder)[1]["empty_files"] == 1


def test_a_guessed_code_page_is_reported(written):
    path = written("yolo") / "data.yaml"
    assert "guessed_encoding" not in ingest_findings(path.parent)
    path.write_bytes(path.read_text().encode("cp1252"))
    assert ingest_findings(path.parent)["guessed_encoding"] == 1


@pytest.mark.parametrize("encoding", ["utf-8", "cp850"])
def test_a_zip_that_does_not_mark_its_names_encoding(written, encoding):
    folder, name = written("named folders"), "Straße".encode(encoding)
    for path in folder.glob("*/Straße"):
        path.rename(path.with_name("Q" * len(name)))
    archive = Path(shutil.make_archive(folder, "zip", folder))
    archive.write_bytes(archive.read_bytes().replace(b"/" + b"Q" * len(name), b"/" + name))
    assert signs(archive) == expected("named folders")


def test_yolo_splits_are_those_that_data_yaml_names(written):
    folder = written("yolo")
    for kind in ("images", "labels"):
        (folder / kind / "train").rename(folder / kind / "monday")
        (folder / kind / "test").rename(folder / kind / "friday")
    with (folder / "data.yaml").open("a") as file:
        file.write("train: images/monday\ntest: ../images/friday\n")
    assert signs(folder) == expected("yolo")


def test_two_kinds_of_annotation_need_a_choice(written):
    folder = written("coco")
    (folder / "train2026/img0.txt").write_text("0 0.5 0.5 0.1 0.1")
    with pytest.raises(InputError, match="both coco and yolo"):
        inspect_dataset(folder)
    with Tree(folder) as tree:
        assert read_listing(tree, "coco").layout == "coco"


def test_two_levels_of_class_folders_are_not_guessed_at(written):
    folder = written("named folders")
    write_image(folder / "train/Straße/clip1/a.png", np.zeros((8, 8, 3), np.uint8))
    with pytest.raises(InputError, match="both 'Straße' and 'clip1'"):
        inspect_dataset(folder)


def test_a_class_may_be_called_train_and_a_stray_image_is_reported(written):
    folder = written("named folders") / "train"
    write_image(folder / "preview.png", np.zeros((8, 8, 3), np.uint8))
    assert {row[2] for row in signs(folder)[1]} == set(NAMES)
    assert ingest_findings(folder)["unlabelled_images"] == 1


def test_an_image_labelled_on_its_side_is_not_scaled(written):
    folder = written("coco")
    cv2.imwrite(path := folder / "train2026/img0.png", cv2.transpose(cv2.imread(path)))
    assert ingest_findings(folder)["unreadable_images"] == 1


def test_validation_joins_training_and_a_slight_overhang_is_cut(written):
    folder = written("coco")
    path = folder / FORMS["coco"][2]
    content = json.loads(path.read_text())
    content["annotations"][0]["bbox"] = [-1.2, 3, 30, 30]
    path.unlink()
    path.with_name("instances_val2026.json").write_text(json.dumps(content))
    summary = inspect_dataset(folder)
    assert summary["splits"] == {"train": 6, "test": 3}
    assert {"validation_merged": 6, "boxes_clipped": 1}.items() <= findings(summary).items()


@pytest.mark.slow
def test_own_classes_in_gtsrbs_layout_get_no_german_names(unpacked):
    folder = unpacked("gtsrb") / "GTSRB/Final_Training/Images"
    (folder / "00042").rename(folder / "00077")
    table = folder / "00077/GT-00042.csv"
    table.write_bytes(table.read_bytes().replace(b";42\r\n", b";77\r\n"))
    summary = inspect_dataset(folder)
    assert (summary["layout"], summary["classes"], summary["tracks"]) == ("folders", 43, 86)
    assert {"0", "77"} <= {row[2] for row in signs(folder)[1]}


@pytest.mark.slow
def test_gtsrb_as_parquet_keeps_its_names_boxes_and_tracks(unpacked, tmp_path):
    official, rows = unpacked("gtsrb"), {"train": [], "test": []}
    columns = "Width", "Height", "Roi.X1", "Roi.Y1", "Roi.X2", "Roi.Y2", "ClassId"
    for row in signs_table(official).iter_rows(named=True):
        values = [row[key] for key in ("width", "height", "x1", "y1", "x2", "y2", "class_id")]
        name = f"{row['image_id'].rpartition('/')[2]}.ppm"
        inner = (
            f"Final_Training/Images/{row['class_id']:05}" if row["track"] else "Final_Test/Images"
        )
        image = {"bytes": (official / "GTSRB" / inner / name).read_bytes(), "path": name}
        rows[row["official_split"]].append(dict(zip(columns, values, strict=True), Path=image))
    (tmp_path / "hub").mkdir()
    for name, some in (rows | {"motion_blur": rows["test"]}).items():
        pq.write_table(pa.Table.from_pylist(some), tmp_path / f"hub/{name}-00000.parquet")
    assert signs(tmp_path / "hub") == signs(official)
    summary = inspect_dataset(tmp_path / "hub")
    assert (summary["tracks"], findings(summary)["unread_files"]) == (86, 1)


@pytest.mark.parametrize("protocol", range(6))
def test_pickles_of_every_protocol(tmp_path, protocol):
    own_data.write_udacity(tmp_path, COUNT, protocol)
    assert signs(tmp_path) == expected("udacity")


def test_a_pickles_boxes_are_scaled_from_the_original_size(tmp_path):
    images = [np.full((32, 32, 3), 9, np.uint8)]
    content = {"features": images, "labels": [2], "sizes": [(64, 128)], "coords": [(8, 8, 56, 120)]}
    (tmp_path / "train.p").write_bytes(pickle.dumps(content))
    assert signs(tmp_path)[1][0][2:] == ("2", 4, 2, 28, 30)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_git_lfs_pointer_is_named_as_one(written, form, zipped):
    folder = written(form)
    path = folder / FORMS[form][2] if FORMS[form][2] else next(folder.rglob("*.png"))
    path.write_text(LFS_POINTER)
    given = Path(shutil.make_archive(folder, "zip", folder)) if zipped else folder
    with pytest.raises(InputError, match=f"{path.name} is only a Git LFS pointer"):
        inspect_dataset(given)


@pytest.mark.parametrize(
    "name, open_file",
    [("set.zip", inspect_dataset), ("photo.jpg", read_image), ("drive.mp4", Video)],
)
def test_a_git_lfs_pointer_given_alone_is_named_as_one(tmp_path, name, open_file):
    (tmp_path / name).write_text(LFS_POINTER)
    with pytest.raises(InputError, match=f"{name} is only a Git LFS pointer"):
        open_file(tmp_path / name)


@pytest.mark.parametrize("form", [form for form in FORMS if FORMS[form][2]])
@pytest.mark.slow
def test_any_bytes_give_a_table_or_a_clear_error(tmp_path, form):
    folder = tmp_path / "set"
    FORMS[form][0](folder, 3)
    inspected = set()
    path = folder / FORMS[form][2]
    original = path.read_bytes()
    words = st.sampled_from(
        [b"null", b"[]", b"{}", b"-1", b"1e999", b"nan", b'"', b"<a>", b"\n", b"&x;"]
    )
    places = st.integers(0, min(len(original), 2000)) | st.integers(
        max(len(original) - 2000, 0), len(original)
    )

    @settings(max_examples=60, suppress_health_check=list(HealthCheck))
    @given(places, st.integers(0, 12), st.binary(max_size=8) | words)
    def check(start, length, junk):
        path.write_bytes(original[:start] + junk + original[start + length :])
        try:
            digest = listing_digest(folder)
            if digest not in inspected:  # most changes leave the listing as it was
                inspected.add(digest)
                assert inspect_dataset(folder)["images"] >= 0
        except InputError as error:
            assert str(folder) in str(error)

    check()
