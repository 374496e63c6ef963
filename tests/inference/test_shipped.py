"""The shipped systems: how they are found and named, and how they share a detector."""

import shutil
import sys

import pytest

import tsrflow
from tests.support.signs import NO_ENTRY, draw_sign, road
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.datasets.synthetic.drawings.catalogues import listed_classes
from tsrflow.inference.classes.mapping import sign_codes
from tsrflow.inference.loading import shipped
from tsrflow.inference.loading.folders import find_model, kind_of
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.inference.loading.shipped import (
    PARTS,
    SHIPPED_ROOT,
    default_system,
    part_folder,
    shipped_systems,
)

REALTIME = SHIPPED_ROOT / "realtime"
EUROPE = SHIPPED_ROOT / "europe"


def detected_classes(model):
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 50)
    return [sign.class_id for sign in tsrflow.Recognizer(model).detect(image)]


@pytest.fixture
def copied_root(tmp_path, monkeypatch):
    root = shutil.copytree(SHIPPED_ROOT, tmp_path / "shipped")
    monkeypatch.setattr(shipped, "SHIPPED_ROOT", root)
    return root


@pytest.mark.parametrize("name", shipped_systems())
def test_every_shipped_system_knows_real_signs_and_has_a_model_card(name):
    folder = shipped_systems()[name]
    assert kind_of(folder) == "system"
    assert not tsrflow.Recognizer(folder).synthetic
    assert "no safety component" in (folder / "MODEL_CARD.md").read_text()


@pytest.mark.parametrize(
    ("folder", "max_bytes", "max_weights"), [(REALTIME, 6e6, 600_000), (EUROPE, 7e6, 800_000)]
)
def test_the_shipped_systems_are_small(folder, max_bytes, max_weights):
    files = {*folder.rglob("*"), *part_folder(folder, "detector").rglob("*")}
    assert sum(path.stat().st_size for path in files if path.is_file()) <= max_bytes
    assert read_json(folder / "classifier/model.json")["weights"] <= max_weights


def test_all_shipped_weights_together_stay_under_20_mb():
    assert sum(path.stat().st_size for path in SHIPPED_ROOT.rglob("*") if path.is_file()) < 20e6


def test_world_has_the_classes_of_its_catalogue_each_with_a_code():
    names = tsrflow.Recognizer("world").names
    assert sign_codes(names) == [code for code in listed_classes("world") if code]


def test_no_network_is_stored_twice():
    graphs = [path.read_bytes() for path in SHIPPED_ROOT.rglob("*.onnx")]
    assert len(set(graphs)) == len(graphs)
    assert part_folder(EUROPE, "detector") == REALTIME / "detector"


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        (None, REALTIME),
        ("realtime", REALTIME),
        ("shipped", REALTIME),
        ("signnet", REALTIME / "classifier"),
        ("europe", EUROPE),
        ("signnet_europe", EUROPE / "classifier"),
    ],
)
def test_the_names_of_earlier_releases_keep_their_meaning(name, folder, tmp_path):
    assert find_model(name, tmp_path) == folder


@pytest.mark.parametrize("has_link", [True, False])
def test_an_old_workspaces_link_means_the_default_system(has_link, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if has_link:
        (tmp_path / "models").mkdir()
        (tmp_path / "models/shipped").symlink_to(SHIPPED_ROOT)
    assert find_model("shipped") == find_model("models/shipped") == REALTIME
    for part in PARTS:
        assert find_model(f"models/shipped/{part}") == REALTIME / part


def test_a_new_folder_is_a_shipped_system_with_no_change_of_code(copied_root):
    globe = shutil.copytree(EUROPE, copied_root / "globe")
    settings = {"aliases": ["earth"], "classifier_aliases": ["atlas"], "detector_from": "realtime"}
    write_json(globe / "shipped.json", settings)
    assert shipped_systems()["globe"] == find_model("earth") == globe
    assert find_model("atlas") == globe / "classifier"
    assert detected_classes("globe") == [NO_ENTRY]
    with pytest.raises(tsrflow.InputError, match="Did you mean 'globe'"):
        find_model("golbe")


def test_a_plain_export_needs_no_settings_to_be_shipped(copied_root):
    plain = shutil.copytree(REALTIME, copied_root / "plain")
    (plain / "shipped.json").unlink()
    assert find_model("plain") == plain
    assert default_system() == copied_root / "realtime"


def test_the_default_system_is_chosen_by_its_settings(copied_root):
    write_json(copied_root / "europe/shipped.json", {"default": True, "detector_from": "realtime"})
    with pytest.raises(tsrflow.InputError, match="2 default systems"):
        default_system()
    (copied_root / "realtime/shipped.json").unlink()
    assert find_model(None) == copied_root / "europe"


def test_a_copy_of_a_shipped_system_still_finds_its_shared_detector(tmp_path):
    assert detected_classes(shutil.copytree(EUROPE, tmp_path / "copy")) == [NO_ENTRY]


def test_a_systems_own_part_is_preferred_to_a_shared_one(tmp_path):
    write_json(tmp_path / "shipped.json", {"detector_from": "realtime"})
    (tmp_path / "detector").mkdir()
    assert part_folder(tmp_path, "detector") == tmp_path / "detector"


@pytest.mark.parametrize("owner", ["../realtime", str(REALTIME), "neighbour", ["realtime"]])
def test_a_part_is_shared_only_by_the_name_of_a_shipped_system(owner, tmp_path):
    (tmp_path / "neighbour/detector").mkdir(parents=True)
    write_json(tmp_path / "model/shipped.json", {"detector_from": owner})
    with pytest.raises(tsrflow.InputError, match="not a shipped system"):
        part_folder(tmp_path / "model", "detector")


@pytest.mark.parametrize("architecture", ["newer", "pyramid", "this", "signfinder.cells", "..this"])
def test_a_model_folder_cannot_name_code_other_than_a_known_search(architecture, tmp_path):
    stored = read_json(REALTIME / "detector/model.json")
    write_json(tmp_path / "model.json", stored | {"architecture": architecture})
    with pytest.raises(tsrflow.InputError, match="cannot run an exported detector"):
        OnnxDetector(tmp_path)
    assert "this" not in sys.modules
