import shutil
import zipfile

import cv2
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.datasets.helpers import (
    findings,
    ingest_findings,
    listing_digest,
    read,
    read_listing_at,
    signs_table,
)
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.core.errors import InputError
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree

CLASS_TABLE = "GTSRB/Final_Training/Images/00003/GT-00003.csv"
TABLES = {
    "gtsrb": CLASS_TABLE,
    "gtsdb": "FullIJCNN2013/gt.txt",
    "lisa": "allAnnotations.csv",
    "btsc": "Training/00001/GT-00001.csv",
}


@pytest.fixture
def small_gtsrb(drawn, tmp_path):
    """The training images of GTSRB's first four classes: more than one batch, but quick."""
    with zipfile.ZipFile(drawn("gtsrb") / "GTSRB_Final_Training_Images.zip") as archive:
        folders = tuple(f"GTSRB/Final_Training/Images/{class_id:05}/" for class_id in range(4))
        members = [name for name in archive.namelist() if name.startswith(folders)]
        archive.extractall(tmp_path / "gtsrb", members)
    return tmp_path / "gtsrb"


def listed(path):
    with Tree(path) as tree:
        return {name: entry.signs for name, entry in read_listing(tree).entries.items()}


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.slow
def test_zips_folders_and_both_together_give_the_same_tables(drawn, unpacked, layout):
    expected, folder = signs_table(drawn(layout)), unpacked(layout)
    assert read_listing_at(folder).layout == layout
    assert signs_table(folder).equals(expected)
    shutil.copytree(drawn(layout), folder, dirs_exist_ok=True)
    assert signs_table(folder).equals(expected)


@pytest.mark.parametrize("layout", TABLES)
def test_stray_empty_files_change_nothing(unpacked, layout):
    folder = unpacked(layout)
    before = listing_digest(folder)
    for suffix in ("csv", "tsv", "json", "xml", "yaml", "txt"):
        (folder / f"notes.{suffix}").touch()
    assert listing_digest(folder) == before
    assert read(folder)[1]["empty_files"] == 1


@pytest.mark.slow
def test_kaggle_and_torchvision_layouts_give_the_official_tables(unpacked, tmp_path):
    official = unpacked("gtsrb")
    expected = signs_table(official)
    with Tree(official) as tree:
        entries = list(read_listing(tree).entries.values())
    rows = {"Train": [], "Test": []}
    for entry in reversed(entries):
        box, class_id = entry.signs[0]
        split = entry.official_split.title()
        name = entry.image_id.rpartition("/")[2]
        path = (
            f"Test/{name}.png" if split == "Test" else f"Train/{class_id}/{class_id:05}_{name}.png"
        )
        (tmp_path / "kaggle" / path).parent.mkdir(parents=True, exist_ok=True)
        cv2.imwrite(tmp_path / "kaggle" / path, cv2.imread(official / entry.source))
        rows[split].append(
            ",".join(map(str, (*entry.stated_size, *box, class_id, f"/code/{path}")))
        )
    for split, lines in rows.items():
        header = "Width,Height,Roi.X1,Roi.Y1,Roi.X2,Roi.Y2,ClassId,Path"
        (tmp_path / "kaggle" / f"{split}.csv").write_text("\n".join([header, *lines]))
    (tmp_path / "kaggle/Test/GT-final_test.csv").touch()  # as Kaggle has it
    assert signs_table(tmp_path / "kaggle").equals(expected)
    assert {"stale_path_prefix", "rows_out_of_order"} <= set(read(tmp_path / "kaggle")[1])

    (official / "GTSRB/Final_Training/Images").rename(official / "GTSRB/Training")
    assert signs_table(official).equals(expected)


@pytest.mark.parametrize(
    ("layout", "rows", "box"),
    [
        ("gtsdb", "00000.ppm;10;20;29;49;7\n", (10, 20, 30, 50)),
        ("btsc", None, None),
    ],
)
def test_corners_become_half_open_x_then_y(unpacked, layout, rows, box):
    folder = unpacked(layout)
    if rows:
        (folder / TABLES[layout]).write_text(rows)
    else:
        cells = (folder / TABLES[layout]).read_text().splitlines()[1].split(";")
        box = tuple(int(cells[i]) for i in (4, 3, 6, 5))
    first = signs_table(folder).filter(official_split="train").row(0, named=True)
    assert tuple(first[corner] for corner in ("x1", "y1", "x2", "y2")) == box


@pytest.mark.parametrize("layout", ["gtsdb", "btsc"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(";", "\t").encode(),
        lambda text: text.replace(";", ", ").encode(),
        lambda text: ("Schilder für 2026\n\n" + text.replace("\n", "\n\n")).encode("cp1252"),
        lambda text: text.upper().encode(),
        lambda text: text.replace(";1\n", ";1.0\n").encode(),
    ],
)
def test_tables_as_people_save_them(unpacked, layout, resave):
    folder = unpacked(layout)
    expected, table = listed(folder), folder / TABLES[layout]
    table.write_bytes(resave(table.read_text()))
    assert listed(folder) == expected


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("damage", ["missing", "empty", "cut off"])
def test_a_damaged_annotation_file_is_named(unpacked, layout, damage):
    table = unpacked(layout) / TABLES[layout]
    content = table.read_bytes()
    table.write_bytes(b"" if damage == "empty" else content.rsplit(b";", 2)[0])
    if damage == "missing":
        table.unlink()
    with pytest.raises(InputError, match=table.name):
        inspect_dataset(table.parents[TABLES[layout].count("/")])


@pytest.mark.slow
def test_worker_processes_read_what_threads_read(small_gtsrb, monkeypatch):
    def tables():
        with ingested(folder) as (_, dataset):
            return [table.rows() for table in dataset.tables]

    folder = small_gtsrb
    min(folder.rglob("*.ppm")).write_bytes(b"P6 cut off")
    by_threads = tables()
    monkeypatch.setattr("tsrflow.datasets.ingest.scan._MIN_CROPS_FOR_PROCESSES", 1)
    monkeypatch.setattr("tsrflow.core.process.workers.usable_cores", lambda: 2)
    assert tables() == by_threads and len(by_threads[2]) == 1


def test_a_cut_within_the_last_value_is_reported(unpacked):
    table = unpacked("btsc") / "Training/00019/GT-00019.csv"
    table.write_bytes(table.read_bytes().rstrip()[:-1])
    found = ingest_findings(table.parents[2])
    assert (found["no_final_line_end"], found["class_differs_from_folder"]) == (1, 1)


def test_test_images_without_their_labels_are_refused(unpacked):
    folder = unpacked("gtsrb")
    (folder / "GT-final_test.csv").unlink()
    with pytest.raises(InputError, match=r"GTSRB_Final_Test_GT\.zip"):
        inspect_dataset(folder)


@pytest.mark.parametrize("suffix", [".ppm", ".png", ".jpg"])
@pytest.mark.parametrize("kept", [0, 0.9])
def test_a_cut_off_image_is_reported_and_not_counted(unpacked, suffix, kept):
    folder = unpacked("gtsdb")
    scene = folder / "FullIJCNN2013/00001.ppm"
    encoded = cv2.imencode(suffix, cv2.imread(scene))[1].tobytes()
    scene.unlink()
    scene.with_suffix(suffix).write_bytes(encoded[: int(kept * len(encoded))])
    summary = inspect_dataset(folder)
    assert summary["images"] == 8
    (finding,) = (f for f in summary["findings"] if f["code"] == "unreadable_images")
    assert f"00001{suffix}" in finding["message"]


def test_a_missing_image_is_not_taken_from_another_class(small_gtsrb):
    folder = small_gtsrb
    before = inspect_dataset(folder)["images"]
    (folder / CLASS_TABLE).with_name("00000_00000.ppm").unlink()
    summary = inspect_dataset(folder)
    assert (summary["images"], findings(summary)["missing_images"]) == (before - 1, 1)


def test_boxes_follow_a_resized_image(small_gtsrb):
    folder = small_gtsrb
    is_it = pl.col("image_id") == "train/00003/00000_00000"
    corners = pl.col("x1", "y1", "x2", "y2")
    before = signs_table(folder).filter(is_it).select(corners * 2)
    image = (folder / CLASS_TABLE).with_name("00000_00000.ppm")
    cv2.imwrite(image, cv2.resize(cv2.imread(image), None, fx=2, fy=2))
    assert signs_table(folder).filter(is_it).select(corners).equals(before)


@pytest.mark.parametrize("layout", ["gtsdb", "lisa", "btsc"])
def test_any_bytes_give_a_listing_or_a_clear_error(unpacked, layout):
    folder = unpacked(layout)
    table = folder / TABLES[layout]
    original = table.read_bytes()[:900]

    @settings(max_examples=40, suppress_health_check=list(HealthCheck))
    @given(st.integers(0, 900), st.integers(0, 30), st.binary(max_size=12))
    def check(start, length, junk):
        table.write_bytes(original[:start] + junk + original[start + length :])
        try:
            assert all(isinstance(c, int) for image in listed(folder).values() for _, c in image)
        except InputError as error:
            assert table.name in str(error)

    check()


@pytest.mark.parametrize(
    ("folder", "counts", "splits", "quirks"),
    [
        (
            "gtsrb-sample",
            {"layout": "gtsrb", "images": 4869, "classes": 43, "tracks": 129},
            (3869, 1000),
            {"uneven_tracks": 1, "labels_in_separate_file": 1},
        ),
        (
            "gtsdb-sample",
            {"layout": "gtsdb", "images": 56, "boxes": 82, "tracks": None},
            (36, 20),
            {"repeated_rows": 1, "images_without_signs": 6, "other_suffix": 83},
        ),
        (
            "lisa",
            {"layout": "lisa", "images": 934, "boxes": 1112, "classes": 15, "tracks": 159},
            (934, 0),
            {"missing_images": 5684},
        ),
        ("btsc-sample", {"layout": "btsc", "images": 49}, (37, 12), {"axes_swapped": 49}),
    ],
)
@pytest.mark.slow
def test_real_samples(real_data, folder, counts, splits, quirks):
    summary = inspect_dataset(real_data / folder)
    assert counts.items() <= summary.items()
    assert (summary["splits"]["train"], summary["splits"]["test"]) == splits
    assert quirks.items() <= findings(summary).items()
    assert "box_outside_image" not in findings(summary)
