"""What the data stages remember from run to run."""

import shutil

import pytest

from harness.project import Project
from tests.support import own_data
from tsrflow.cli.init import init_workspace
from tsrflow.cli.stage import run_stage
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.ingest import decoding

pytestmark = pytest.mark.slow


@pytest.fixture
def work(tmp_path):
    own_data.write_named_folders(tmp_path / "signs", 60)
    shutil.rmtree(tmp_path / "signs/test")
    init_workspace(tmp_path / "work", tmp_path / "signs")
    project = Project(tmp_path / "work")
    project.set({"tracks.detect": False})
    return project


def run(project, *stages):
    for stage in stages or ("source", "ingest", "tracks", "split"):
        run_stage(Workspace(project.root), f"{stage}@own")


def hashes_in_test_split(project):
    split = read_table(project.root / "data/split/own/split.parquet")
    return set(split.filter(side="test")["content_hash"])


@pytest.mark.parametrize("left", [0, 20])
def test_a_set_that_has_lost_most_images_stops_until_that_is_confirmed(work, tmp_path, left):
    def outputs():
        folders = (work.root / "data" / stage for stage in ("ingest", "split"))
        return {p: p.read_bytes() for folder in folders for p in folder.rglob("*") if p.is_file()}

    run(work)
    before = outputs()
    test_hashes = hashes_in_test_split(work)
    shutil.rmtree(work.root / ".tsrflow")  # as in a clone that has pulled the outputs
    whole = shutil.copytree(tmp_path / "signs", tmp_path / "whole")
    for path in sorted((tmp_path / "signs").rglob("*.png"), key=lambda path: path.name)[left:]:
        path.unlink()
    for _ in range(2):
        with pytest.raises(InputError, match=f"but held 64.*`shrunk_to: {left}`"):
            run(work)
    assert outputs() == before

    work.set({"datasets.own.shrunk_to": left})
    run(work)
    shutil.rmtree(work.root / ".tsrflow")
    shutil.copytree(whole, tmp_path / "signs", dirs_exist_ok=True)
    work.set({"split.seed": 1})
    run(work)
    assert hashes_in_test_split(work) == test_hashes


def test_only_new_images_are_decoded_and_stored(work, tmp_path, monkeypatch):
    def packs():
        return {path: path.stat().st_size for path in work.root.glob("data/ingest/own/*/*.bin")}

    run(work, "source", "ingest")
    before = packs()
    decoded = []
    decode = decoding.decode
    monkeypatch.setattr(decoding, "decode", lambda encoded: decoded.append(1) or decode(encoded))
    write_image(tmp_path / "signs/train/train/new.png", own_data.scene(99)[0][:32, :32])
    (tmp_path / "signs/train/Straße").rename(tmp_path / "signs/train/renamed")
    run(work, "source", "ingest")
    assert len(decoded) == 1 and before.items() < packs().items()
    assert sum(packs().values()) < 1.02 * sum(before.values())
