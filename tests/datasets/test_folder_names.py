"""The classes and splits that the names of folders give."""

import pytest

from tests.datasets.helpers import put, read, read_listing_at, voc
from tests.support import own_data
from tsrflow.cli.inspect import inspect_dataset, print_inspection
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.operations.preflight import preflight
from tsrflow.operations.template.own_data import data_values


def images_in(folders):
    return dict.fromkeys(f"{folder}/{n}.png" for folder in folders.split() for n in "abc")


def classes_by_folder(path, folders, *settings):
    labelled, _ = read(path, images_in(folders), *settings)
    return {source.rpartition("/")[0]: label for source, [(label, _)] in labelled.items()}


@pytest.mark.parametrize(
    ("holder", "flat"),
    [
        ("DATA/", "TEST"),
        ("myData/", "TEST"),
        ("", "test"),
        ("", "Test_Images"),
        ("train/", "test"),
        ("train/", "new_photos"),
        ("images/", "originals"),
    ],
)
@pytest.mark.parametrize("names", [["0", "1"], ["dip", "stop"]])
def test_a_flat_folder_beside_the_classes_is_no_class(tmp_path, holder, flat, names):
    classes = {holder + name: name for name in names}
    assert classes_by_folder(tmp_path, " ".join([*classes, flat])) == classes
    assert read(tmp_path)[1]["unlabelled_images"] == 3


@pytest.mark.parametrize(
    ("folders", "labels"),
    [
        ("danger/bend danger/dip order/stop", "bend dip stop"),
        ("danger/bend danger/dip stop", "bend dip stop"),
        ("train/danger/bend train/order/stop test/danger/bend", "bend stop bend"),
        ("dip stop test/stop", "dip stop stop"),
        ("myData/0 myData/1 test/1", "0 1 1"),
        ("dip/train dip/test stop/train", "dip dip stop"),
        ("dip/images stop/images", "dip stop"),
        ("stop train train_crossing", "stop train train_crossing"),
    ],
)
def test_the_class_is_the_folder_that_tells_signs_apart(tmp_path, folders, labels):
    expected = dict(zip(folders.split(), labels.split(), strict=True))
    assert classes_by_folder(tmp_path, folders) == expected


@pytest.mark.parametrize("folders", ["dip/day stop/day", "dip/1 stop/2", "dip/clip_a stop/clip_b"])
def test_inner_folders_that_may_be_drives_need_a_choice(tmp_path, folders):
    with pytest.raises(InputError, match="--read class_folder=outer"):
        classes_by_folder(tmp_path, folders)
    for level, choice in enumerate(["outer", "inner"]):
        expected = {folder: folder.split("/")[level] for folder in folders.split()}
        assert classes_by_folder(tmp_path, folders, f"class_folder={choice}") == expected


@pytest.mark.parametrize("is_voc", [False, True])
def test_a_word_in_a_signs_name_does_not_change_its_split(tmp_path, is_voc):
    files = images_in("test/train_crossing test/stop train/test_track train/train_crossing")
    if is_voc:
        files |= {name.replace(".png", ".xml"): voc() for name in files}
    entries = read_listing_at(put(tmp_path, files)).entries.values()
    assert len(entries) == 12
    assert all(entry.source.startswith(entry.official_split) for entry in entries)


def test_unlabelled_test_scenes_are_not_background_whatever_their_folder_is_called(tmp_path):
    files = {"train/a.png": None, "train/a.txt": "0 .5 .5 .1 .1", "test/train_crossing/b.png": None}
    assert list(read(tmp_path, files)[0]) == ["train/a.png"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["train", "my_test_photos"])
def test_inspect_and_init_show_the_classes_and_warn_of_one_like_a_split(tmp_path, capsys, name):
    for number, source in enumerate(images_in(f"dip {name} train_crossing")):
        write_image(tmp_path / source, own_data.scene(number)[0])
    assert inspect_dataset(tmp_path)["class_names"] == ["dip", name, "train_crossing"]
    print_inspection(tmp_path, as_json=False)
    inspected = capsys.readouterr().out
    data_values(tmp_path, preflight(tmp_path))
    for shown in (inspected, capsys.readouterr().err):
        assert f"dip, {name}" in shown
        (warning,) = (line for line in shown.splitlines() if "named like a split" in line)
        assert warning.endswith(f"(1): {name}")
