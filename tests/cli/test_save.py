"""`detect --save`, and training on what it saves."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from harness.project import Project
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, drive, road
from tests.support.videos import photo, write_video
from tsrflow.cli.init import init_workspace
from tsrflow.cli.stage import run_stage
from tsrflow.core.imaging.images import encode, read_image, write_image
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import RELATIVE_SIZE
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.synthetic.scenes import draw_road
from tsrflow.inference.outputs.layouts import write_layout
from tsrflow.inference.outputs.samples import FramePicker, Sample, Samples
from tsrflow.inference.results import Detection, Frame
from tsrflow.inference.tracking.shots import Transition
from tsrflow.inference.tracking.tracker import track_signs

LAYOUTS = ("yolo", "coco", "voc", "crops")
ODD_NAMES = [
    "../up",
    "a/b",
    "A/B",
    "train",
    "7",
    "con",
    "<b>&=1",
    "Straße: 止",
    "no",
    "x" * 300,
    "Ok",
]


def signs_in(folder, size=(640, 400)):
    """Each sign's picture, class and box, as the readers find them."""
    with Tree(folder) as tree:
        listing = read_listing(tree)
    found = []
    for entry in listing.entries.values():
        scale = np.tile(np.divide(size, RELATIVE_SIZE) if listing.layout == "yolo" else [1, 1], 2)
        for box, class_id in entry.signs:
            corners = box and np.rint(box * scale).tolist()
            found.append((Path(entry.source).name, listing.labels[class_id].name, corners))
    return sorted(found)


@pytest.mark.slow
def test_all_layouts_hold_what_was_found_and_the_least_certain_comes_first(tmp_path, run):
    (tmp_path / "in").mkdir()
    write_video(tmp_path / "in/my drive.mp4", drive(12))
    turn = Image.Exif()
    turn[274] = 8
    upright = Image.open(photo(tmp_path / "in/review.jpg"))
    upright.rotate(-90, expand=True).save(tmp_path / "in/review.jpg", exif=turn)
    write_image(tmp_path / "in/yolo/empty.ppm", road())
    flags = [word for layout in LAYOUTS for word in ("--save", layout)]
    out = tmp_path / "out"
    lines = run("detect", tmp_path / "in", "--out", out, "--json", *flags).lines

    rows = list(csv.DictReader((out / "review.csv").read_text().splitlines()))
    scores = [float(row["lowest_score"]) for row in rows[:-1]]
    assert scores == sorted(scores) and rows[-1]["picture"].startswith("empty-")
    frames = [row["picture"] for row in rows if row["frame"]]
    assert 2 <= len(frames) <= 6
    assert all(re.fullmatch(r"my drive-[0-9a-f]{8}\.clip1\.frame\d+\.jpg", name) for name in frames)
    found = {(line["image"], str(line["frame"])): line["detections"] for line in lines}
    expected = sorted(
        (row["picture"], sign["name"], np.rint(sign["box"]).tolist())
        for row in rows
        for sign in found[row["source"], row["frame"] or "None"]
    )
    for layout in LAYOUTS:
        summary = run("inspect", out / layout, "--json").lines[0]
        assert (summary["boxes"], summary["classes"]) == (len(expected), 2)
        assert layout == "crops" or signs_in(out / layout) == expected
    first = read_image(next((out / "yolo/images").glob("*.frame0.jpg")))
    assert np.abs(first.astype(int) - next(drive(12))).max() < 150  # nothing is drawn on it
    assert Image.open(next((out / "voc/JPEGImages").glob("review*"))).size == (640, 400)
    again = "detect", out / "coco", "--out", out, "--save", "coco", "--overwrite"
    assert "holds an input" in run(*again, status=2).err


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("class_ids", [range(len(ODD_NAMES)), [10], [0]])
def test_any_class_name_comes_back_and_no_file_leaves_the_folder(tmp_path, layout, class_ids):
    picture = tmp_path / "a.png"
    picture.write_bytes(encode(road(), ".png"))
    signs = [Detection((40 * i, 0, 40 * i + 30, 30), i, "", "", 0.5) for i in class_ids]
    write_layout(layout, tmp_path / "set", [Sample("a", picture, (640, 400), signs, "")], ODD_NAMES)
    names = [name for _, name, _ in signs_in(tmp_path / "set")]
    expected = [ODD_NAMES[i] for i in class_ids]
    assert sorted(name.lower().split(" (")[0] for name in names) == sorted(map(str.lower, expected))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "set"]


def test_saved_sets_hold_what_other_tools_require(tmp_path):
    picture = tmp_path / "a.png"
    picture.write_bytes(encode(road(), ".png"))
    sample = Sample("a b", picture, (640, 400), [Detection((1, 2, 30, 40), 1, "", "", 0.5)], "")
    for layout in ("yolo", "voc"):
        write_layout(layout, tmp_path / layout, [sample], ["stop", "a: b"])
    description = yaml.safe_load((tmp_path / "yolo/data.yaml").read_text())
    assert description["train"] == description["val"] == "images"
    assert (tmp_path / "voc/ImageSets/Main/default.txt").read_text() == "a b\n"
    assert json.loads((tmp_path / "voc/dataset_meta.json").read_text()) == {
        "labels": ["stop", "a: b"]
    }


@pytest.mark.parametrize("layout", ["yolo", "coco", "voc"])
def test_splits_and_ignore_regions_come_back(tmp_path, layout):
    picture = tmp_path / "a.png"
    picture.write_bytes(encode(road(), ".png"))
    signs = [Detection((1, 2, 30, 40), 0, "", "", 0.5)]
    samples = [
        Sample(stem, picture, (640, 400), signs, "", split=split, regions=[((0, 50, 9, 70), None)])
        for stem, split in (("a", "train"), ("b", "validation"), ("c", "test"))
    ]
    write_layout(layout, tmp_path / "set", samples, ["stop"])
    with Tree(tmp_path / "set") as tree:
        entries = read_listing(tree).entries.values()
    assert [entry.official_split for entry in entries] == ["train", "train", "test"]


@given(st.lists(st.sets(st.integers(0, 2)), max_size=30), st.sets(st.integers(0, 30)))
def test_frames_that_share_a_track_share_a_clip(tmp_path_factory, places, jumps):
    samples = Samples(tmp_path_factory.mktemp("frames"))
    picker = FramePicker(samples, "a", "", {0, 1, 2})
    pixels = np.zeros((8, 8, 3), np.uint8)
    seen = (
        [Detection((200 * x, 0, 200 * x + 20, 20), x, "", "", 0.9) for x in xs] for xs in places
    )
    frames = (
        (Frame(i, i, pixels, found, []), Transition(0, i in jumps)) for i, found in enumerate(seen)
    )
    tracks = set()
    for frame in track_signs(frames, 0.5):
        picker.add(frame)
        tracks |= {sign.track for sign in frame.passed}
    picker.finish()
    kept = samples.least_certain_first()
    clips = {(sign.track, one.stem.split(".")[1]) for one in kept for sign in one.signs}
    assert sorted(track for track, _ in clips) == sorted(tracks) and len(kept) <= 3 * len(tracks)


def write_places(path, seeds):
    def images():
        for seed in seeds:
            for step in range(2):
                image = draw_road(np.random.default_rng(seed), 320, 200)
                draw_sign(image, (NO_ENTRY, GIVE_WAY)[seed % 2], 100 + 4 * seed, 70, 36 + 4 * step)
                yield image

    return write_video(path, images(), rate=30)


@pytest.mark.slow
def test_the_loop_from_a_drive_through_a_correction_to_a_retrained_model(tmp_path, run):
    def ingest():
        for stage in ("source", "ingest", "check", "tracks", "split"):
            run_stage(workspace, "fingerprint")
            run_stage(workspace, f"{stage}@own")
        dataset = Dataset(workspace.data("ingest", "own"))
        split = read_table(workspace.data("split", "own") / "split.parquet")
        return dataset, dataset.tables.signs().join(split, on="image_id")

    def label(name, seeds):
        video = write_places(tmp_path / f"{name}.mp4", seeds)
        run("detect", video, "--out", tmp_path / name, "--save", "coco")
        return shutil.copytree(tmp_path / name / "coco", tmp_path / "signs" / name)

    label("monday", range(2, 22))  # the shipped weights doubt the sign at place 1
    init_workspace(tmp_path / "work", tmp_path / "signs")
    workspace = Workspace(tmp_path / "work")
    _, before = ingest()

    path = label("tuesday", [30, 32, 34, 36]) / "annotations/instances_default.json"
    content = json.loads(path.read_text())
    for sign in content["annotations"]:
        sign["category_id"] = GIVE_WAY + 1
    path.write_text(json.dumps(content))
    assert run("inspect", tmp_path / "signs", "--json").lines[0]["boxes"] == len(before) + 8
    # The new classes are not what the pictures show, so the gate on new images would stop them.
    Project(workspace.root).set({"datasets.own.max_suspect": 1})
    dataset, after = ingest()
    added = after.filter(after["source"].str.contains("tuesday"))
    assert [dataset.labels[i].name for i in added["class_id"]] == ["give way"] * 8
    clips = after.group_by(pl.col("source").str.extract(r"(.*\.clip\d+)\.")).agg(
        pl.col("side").n_unique()
    )
    assert set(clips["side"]) == {1} and len(clips) == 24
    assert set(before.select("source", "side").rows()) <= set(after.select("source", "side").rows())

    quick = {"start_from": "scratch", "mine_with": "none", "train.epochs": 1, "options.width": 4}
    Project(workspace.root).set({f"classifiers.own_classifier.{k}": v for k, v in quick.items()})
    run_stage(workspace, "fingerprint")
    run_stage(workspace, "audit")
    for stage in ("balance", "preprocess", "train"):
        run_stage(workspace, f"{stage}@own_classifier")
    learned = set(read_table(workspace.model("own_classifier") / "seen.parquet")["crop_hash"])
    corrected = set(added.filter(pl.col("side") != "test")["crop_hash"])
    assert corrected and corrected <= learned
