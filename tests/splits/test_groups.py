"""The grouping joins the images that may show one sign, and leaves unrelated ones apart."""

import cv2
import numpy as np
import polars as pl
import pytest

from harness.copies import CHANGES, altered
from tsrflow.cli.init import init_workspace
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.splits.grouping.groups import group_images
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.lookalikes import cluster_lookalikes, separate_test_crops
from tsrflow.splits.grouping.names import read_names
from tsrflow.splits.grouping.neighbours import nearest
from tsrflow.splits.grouping.series import in_order, neighbours, shuffled

BOX = np.array([[70, 40, 100, 70]])


def place(seed, size=(160, 120)):
    """Draw a scene whose sign is the same for every seed, and whose background is not."""
    rng = np.random.default_rng(seed)
    layers = (cv2.resize(rng.normal(0, 30, (n, n, 3)), size, interpolation=2) for n in (4, 12, 30))
    pixels = (120 + sum(layers)).clip(0, 255).astype(np.uint8)
    cv2.circle(pixels, (85, 55), 13, (200, 30, 30), 4)
    return pixels


def write_scenes(folder, scenes):
    """Write a data set. Each scene is (name, pixels, class), perhaps followed by its boxes."""
    rows = ["filename,class,xmin,ymin,xmax,ymax"]
    for name, pixels, label, *boxes in scenes:
        write_image(folder / name, pixels)
        rows += [",".join(map(str, (name, label, *box))) for box in (boxes or [BOX])[0]]
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder


def grouped(folder):
    with ingested(folder) as (_, dataset):
        return group_images(dataset)


def together(grouping):
    members = grouping.images.group_by("place").agg(pl.col("source").sort())["source"]
    return sorted(names for names in members.to_list() if len(names) > 1)


def apart(count, first=100):
    """Make unrelated scenes, each in a folder of its own, so that no order links them."""
    return [(f"f{n}/x.png", place(n), f"c{n % 7}") for n in range(first, first + count)]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [*((change,) for change in CHANGES), CHANGES])
def test_copies_are_joined_wherever_they_lie(tmp_path, changes):
    rng, scenes = np.random.default_rng(0), apart(20)
    for n in range(6):
        pixels, boxes = altered(place(n), BOX, changes, rng)
        scenes += [(f"a{n}/x.png", place(n), "stop"), (f"b{n}/y.png", pixels, "mirrored", boxes)]
    expected = [[f"a{n}/x.png", f"b{n}/y.png"] for n in range(6)]
    assert together(grouped(write_scenes(tmp_path, scenes))) == expected


def test_a_bonnet_and_a_large_sign_join_nothing(tmp_path):
    scenes, face = [], place(1, (80, 70))
    for name, pixels, _ in apart(16):
        pixels[90:], pixels[10:80, 40:120] = place(0)[90:], face
        scenes.append((name, pixels, "stop", [[40, 10, 120, 80]]))
        pixels[:, :40] = pixels[::-1, :40]
    assert together(grouped(write_scenes(tmp_path, scenes))) == []


def test_shuffled_frames_of_one_place_are_joined(tmp_path):
    wide = place(0, (300, 200))
    frames = [wide[9 * n : 9 * n + 120, 22 * n : 22 * n + 160] for n in range(6)]
    names = [f"{'qzbkme'[n]}/x.png" for n in range(6)]
    scenes = apart(30) + [(name, frame, "stop") for name, frame in zip(names, frames, strict=True)]
    assert together(grouped(write_scenes(tmp_path, scenes))) == [sorted(names)]


@pytest.mark.slow
@pytest.mark.parametrize(("is_sorted_by_class", "groups"), [(False, 20), (True, 60)])
def test_numbered_views_join_across_folders_unless_sorted_by_class(
    tmp_path, monkeypatch, is_sorted_by_class, groups
):
    monkeypatch.setattr("tsrflow.splits.tracks._SHRINK_LEVEL", -9)  # the detector joins nothing
    scenes = [
        (
            f"{'valid' if n % 4 == 1 else 'train'}/snap_{n}_png.rf.{n * 7919 % 61:032}.png",
            place(n),
            f"c{n // 15 if is_sorted_by_class else n // 3 % 4}",
        )
        for n in range(60)
    ]
    assert grouped(write_scenes(tmp_path, scenes)).images["group"].n_unique() == groups


def test_a_test_split_stays_but_its_leak_is_reported(tmp_path):
    flipped = place(0)[:, ::-1]
    scenes = [(f"train/{name}", *rest) for name, *rest in apart(30, first=0)]
    write_scenes(
        tmp_path, [*scenes, ("test/a.png", flipped, "c0"), ("test/b.png", place(50), "c1")]
    )
    summary = inspect_dataset(tmp_path)
    (leak,) = (found for found in summary["findings"] if found["code"] == "test_split_leaks")
    assert leak["count"] == 1 and leak["message"].endswith("test/a.png")
    assert summary["splits"] == {"train": 30, "test": 2} and not summary["stops"]


def test_one_long_drive_is_cut_and_that_is_reported(tmp_path):
    road = place(0, (160 + 4 * 59, 120))
    scenes = [(f"f{n}/x.png", road[:, 4 * n : 4 * n + 160], "stop") for n in range(60)]
    summary = inspect_dataset(write_scenes(tmp_path, scenes))
    assert summary["groups"] >= 4 and not summary["stops"]
    assert "links_cut" in [found["code"] for found in summary["findings"]]


@pytest.mark.parametrize(
    ("first", "second", "key", "is_shared"),
    [
        (
            f"train/images/a_jpg.rf.{'0' * 32}.jpg",
            f"test/images/a_jpg.rf.{'1' * 32}.jpg",
            "origin",
            True,
        ),
        (f"train/a_jpg.rf.{'0' * 32}.jpg", f"train/b_jpg.rf.{'0' * 32}.jpg", "origin", False),
        (f"stop/1_jpg.rf.{'0' * 32}.jpg", f"yield/1_jpg.rf.{'1' * 32}.jpg", "origin", False),
        (
            "a/x-0a1b2c3d.clip2.frame7.jpg",
            "b/99ffee00-x-0a1b2c3d.clip2.frame90.jpg",
            "origin",
            True,
        ),
        ("a/x-0a1b2c3d.clip2.frame7.jpg", "a/x-0a1b2c3d.clip21.frame7.jpg", "origin", False),
        ("train/3/00004_00000.png", "valid/3/00004_00001.png", "whole_track", True),
        (
            "train/3/00004_00000.png",
            "test/3/00004_00000.png",
            "whole_track",
            False,
        ),  # numbered apart
        ("train/3/00004_00000.png", "train/5/00004_00001.png", "whole_track", False),
        ("train/99ffee00-drive_7.jpg", "valid/0a1b2c3d-drive_8.jpg", "series", True),
        ("train/7.jpg", "valid/7.jpg", "series", False),
    ],
)
def test_what_names_tell(first, second, key, is_shared):
    images = pl.DataFrame({"source": [first, second]})
    names = read_names(images.with_columns(track=pl.col("source").str.extract(r"(.*00004)_")))
    of_first, of_second = names[key]
    assert of_first is not None and (of_first == of_second) == is_shared


def test_a_joiner_keeps_its_limit_and_counts_only_cuts_that_stay():
    joiner = Joiner(6)
    joiner.join(np.array([[0, 1], [1, 2], [2, 3], [4, 5], [3, 4], [1, 4]]), "weak", limit=3)
    assert len(set(map(joiner.root, range(6)))) == 2 and joiner.cuts() == [2, 1]
    joiner.join(np.array([[0, 5]]), "firm")
    assert not joiner.cuts() and len(joiner.links) == 5


@pytest.mark.parametrize("count", [0, 1, 3, 900, 9000])
def test_nearest_neighbours_are_found_without_all_pairs(count):
    rng = np.random.default_rng(count)
    points = rng.normal(size=(count, 16))
    rows, distances = nearest(np.r_[points, points + rng.normal(0, 0.05, points.shape)], 4)
    assert (rows[:count, 0] == np.arange(count) + count).sum() >= 0.99 * count
    assert np.isfinite(distances).sum() == 2 * count * min(4, 2 * count - 1)
    assert np.isfinite(nearest(np.ones((count + 5, 4)), 2)[1]).all()


@pytest.mark.parametrize(("frames", "signs"), [(20, 12), (1, 150)])
def test_shuffled_tracks_are_clustered_and_single_photos_are_not(frames, signs):
    rng = np.random.default_rng(0)
    backgrounds = rng.uniform(40, 200, (signs, 8, 8, 3))
    truth = rng.permutation(np.repeat(np.arange(signs), frames))
    views = backgrounds[truth] * rng.uniform(0.9, 1.1, (len(truth), 8, 8, 1))
    found = cluster_lookalikes(views, truth % 2)
    assert len(set(found)) == len(set(zip(found, truth, strict=True))) == signs


def test_similar_tracks_are_a_leak_only_if_their_frames_mingle():
    rng, numbers = np.random.default_rng(0), np.zeros(40, int)
    views = rng.uniform(40, 200, (2, 8, 8, 3)).repeat(20, axis=0) + rng.uniform(0, 9, (40, 8, 8, 3))
    assert separate_test_crops(numbers, views, np.arange(40) >= 20).tolist() == [0] * 20 + [1] * 20
    assert not separate_test_crops(numbers, views, np.arange(40) % 5 == 0).any()


def test_class_folders_with_gaps_in_their_numbers_give_no_neighbours():
    numbers = np.random.default_rng(0).permutation(10**5)[:900]
    sources = [f"c{row % 3}/{number}.png" for row, number in enumerate(numbers)]
    order = in_order(read_names(pl.DataFrame({"source": sources, "track": None})))
    assert not len(neighbours(order, [frozenset([row % 3]) for row in range(900)]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("run_length", "min_links", "max_links"), [(100, 0, 20), (5, 550, 999)])
def test_wrong_and_missing_labels_do_not_hide_a_sorting_by_class(
    seed, run_length, min_links, max_links
):
    rng = np.random.default_rng(seed)
    class_ids = rng.permutation(np.arange(1000 // run_length) % 10).repeat(run_length)
    class_ids = np.where(rng.random(1000) < 0.05, rng.integers(10, size=1000), class_ids)
    classes = [frozenset([] if rng.random() < 0.05 else [class_id]) for class_id in class_ids]
    sources = [f"{number}.png" for number in range(1000)]
    order = in_order(read_names(pl.DataFrame({"source": sources, "track": None})))
    assert min_links <= len(neighbours(order, classes)) <= max_links


def test_the_order_of_shuffled_files_is_no_evidence():
    rng = np.random.default_rng(0)
    frames = rng.uniform(40, 200, (10, 8, 8, 3)).repeat(8, axis=0) + rng.uniform(
        0, 9, (80, 8, 8, 3)
    )
    folders = np.r_[frames, rng.permutation(frames), rng.permutation(frames)[:9]]
    found = shuffled(folders, np.repeat([0, 1, 2], [80, 80, 9]))
    assert found.tolist() == [False] * 80 + [True] * 80 + [False] * 9  # too few to tell


def test_faulty_boxes_are_left_out_and_named(tmp_path):
    faulty = [
        ("a.png", place(0), "stop", [BOX[0], [9, 9, 9, 30]]),
        ("b.png", place(1), "stop", [BOX[0], [9, 9, 30, 30]]),
        ("b.png", place(1), "yield"),
    ]
    summary = inspect_dataset(write_scenes(tmp_path, apart(30) + faulty))
    messages = {found["code"]: found["message"] for found in summary["findings"]}
    assert messages["box_outside_image"].endswith("a.png (stop)")
    assert messages["box_with_two_classes"].endswith("b.png (stop and yield)")
    assert (summary["images"], summary["boxes"], summary["stops"]) == (32, 32, [])


@pytest.mark.parametrize(
    ("scenes", "expected"),
    [
        ([(f"test/{name}", *rest) for name, *rest in apart(9)], "--read splits=ignore"),
        (apart(2), "only 2 groups"),
        ([*apart(8), ("a.png", place(0), "c0", [[9, 9, 9, 30]])], "a.png (c0: it is empty"),
    ],
)
def test_inspect_and_init_predict_the_gates_failures(tmp_path, capsys, scenes, expected):
    write_image(tmp_path / "set/unlabelled.png", place(0))
    failure = inspect_dataset(write_scenes(tmp_path / "set", scenes))["stops"][0]
    init_workspace(tmp_path / "work", tmp_path / "set")
    output = capsys.readouterr().out
    assert expected in failure and failure in output and "ready" not in output


@pytest.mark.parametrize(
    ("case", "photo"),
    [("roboflow_copies_split", r"(p\d+)_"), ("video_frames_train_valid", r"_(\d\d)")],
)
def test_real_copies_and_frames_stay_together(real_data, case, photo):
    images = grouped(real_data / "cases/sets" / case).images
    by_photo = images.group_by(pl.col("source").str.extract(photo)).agg(pl.col("group").n_unique())
    assert set(by_photo["group"]) == {1} and images["group"].n_unique() > len(by_photo) / 2
