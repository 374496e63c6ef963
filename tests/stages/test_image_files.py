"""Each image is decoded once and stored once, and the user's files stay as they are."""

import hashlib
import os
import shutil

import cv2
import numpy as np
import pytest

from harness.project import Project
from tests.support import labelled
from tsrflow.cli import init
from tsrflow.cli.inspect import inspect_dataset
from tsrflow.cli.scored_data import open_scored_data
from tsrflow.cli.stage import run_stage
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import read_image, write_image
from tsrflow.core.io import user_cache
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.workspace import Workspace
from tsrflow.datasets import store
from tsrflow.datasets.ingest import decoding
from tsrflow.datasets.ingest.likeness import likeness, likeness_words
from tsrflow.datasets.ingest.thumbnails import sign_thumbnail
from tsrflow.datasets.raw.tree import Tree
from tsrflow.operations.dvc_adapter import links
from tsrflow.operations.experiments.session import open_session

pytestmark = pytest.mark.slow
COUNT = 20


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A data set in `tmp_path/photos`, whose files count as large and as old."""
    monkeypatch.setenv(user_cache.CACHE_VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(user_cache, "_MIN_STAMPED_BYTES", 0)
    monkeypatch.setattr(user_cache, "_MIN_STAMPED_AGE_SECONDS", 0)
    own = labelled.Labelled(tmp_path / "work", labelled.scenes(range(COUNT)))
    own.scenes["img1.png"].signs[:] = [(0, (10, 10, 22, 22))]  # a crop that is small enough to pack
    own._write(tmp_path / "photos")
    return own


def start(own):
    init.init_workspace(own.root, own.root.with_name("photos"))
    project = Project(own.root)
    project.set({"tracks.detect": False})
    return project


def run(own, *stages):
    for stage in stages or ("source@own", "ingest@own"):
        run_stage(own.workspace, stage)


def count_calls(monkeypatch, owner, name):
    calls = []
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or function(*given))
    return calls


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def inodes(root):
    return {path.name: path.stat().st_ino for path in root.glob("data/image_files/own/" + "?" * 32)}


def assert_pixels_are_the_sources(dataset, photos):
    images = dict(zip(dataset.images["source"], dataset.scenes(dataset.images), strict=True))
    assert len(images) == COUNT
    assert all((pixels == read_image(photos / name)).all() for name, pixels in images.items())
    signs = dataset.tables.signs()
    rows = np.random.default_rng(0).permutation(len(signs))
    for sign, (pixels, box) in zip(signs[rows].to_dicts(), dataset.crops(rows), strict=True):
        expected = images[sign["source"]][sign["y1"] : sign["y2"], sign["x1"] : sign["x2"]]
        assert (pixels[box[1] : box[3], box[0] : box[2]] == expected).all()


def test_images_are_stored_once_through_reruns_flows_and_clones(own, tmp_path):
    def state_of_photos():
        paths = sorted((tmp_path / "photos").rglob("*.png"))
        return [(one.st_mode, one.st_nlink, one.st_ctime_ns) for one in map(os.stat, paths)]

    before = state_of_photos()
    project = start(own)
    project.run("dvc", "repro", "ingest@own")
    cached = {p.parent.name + p.name: p.stat().st_ino for p in own.root.glob(".dvc/cache/*/*/*/*")}
    stored = inodes(own.root)
    assert len(stored) == COUNT and stored.items() <= cached.items()
    assert (own.root / "data/ingest/own/images.parquet").stat().st_nlink == 1

    own.file.path.write_text("not a correction\n")
    project.run("dvc", "repro", "ingest@own", status=255)
    assert inodes(own.root) == stored
    own.file.path.unlink()
    own.decide(own.issue("img2.png", "no_sign", own.labels("img2.png")[0]))
    project.run("dvc", "repro", "ingest@own")
    assert inodes(own.root) == stored

    project.commit()
    with open_session(own.root, {}, print) as session:
        assert inodes(session.sandbox.root) == stored
        session.sandbox.dvc.push(print, up_to="ingest@own")
    assert state_of_photos() == before

    photos = (tmp_path / "photos").rename(tmp_path / "moved")
    project.run("git", "clone", "--quiet", ".", "../clone")
    clone = Project(tmp_path / "clone")
    clone.run("dvc", "pull", "ingest@own")
    run_stage(Workspace(clone.root), "link")
    assert {path.stat().st_nlink for path in clone.root.glob("data/image_files/*/" + "?" * 32)} == {
        2
    }
    assert_pixels_are_the_sources(store.open_dataset(Workspace(clone.root), "own"), photos)


def test_a_photo_is_decoded_once_and_a_correction_reads_no_other(own, tmp_path, monkeypatch):
    decoded = count_calls(monkeypatch, decoding, "decode")
    cut = count_calls(monkeypatch, store, "decode")
    inspect_dataset(tmp_path / "photos")
    start(own)
    run(own)
    assert len(decoded) == COUNT and not list((tmp_path / "cache").rglob("*.bin"))
    from_cache = contents(own.root / "data/ingest")
    shutil.rmtree(own.root / "data/ingest")
    run(own)
    assert len(decoded) == 2 * COUNT and contents(own.root / "data/ingest") == from_cache

    later = "tracks@own", "split@own", "audit", "balance@own_classifier"
    run(own, *later, "preprocess@own_classifier")
    read = count_calls(monkeypatch, Tree, "read_image")
    class_id, (x1, y1, x2, y2) = label = own.labels("img2.png")[0]
    own.decide(own.issue("img2.png", "bad_box", label, (class_id, (x1, y1, x2 - 3, y2))))
    run(own, "ingest@own", *later)
    assert [name for _, name in read] == ["images/img2.png"]
    cut.clear()
    run(own, "preprocess@own_classifier")
    assert len(cut) == 1

    reused = contents(own.root / "data/preprocess")
    shutil.rmtree(own.root / ".tsrflow/preprocessed")
    run(own, "preprocess@own_classifier")
    assert len(cut) > COUNT / 2 and contents(own.root / "data/preprocess") == reused


def test_cut_and_packed_crops_are_the_sources_pixels(own, tmp_path):
    start(own)
    run(own)
    dataset = own.dataset
    assert_pixels_are_the_sources(dataset, tmp_path / "photos")
    thumbnails = dict(dataset.sign_thumbnails())
    assert 0 < len(thumbnails) < len(dataset.boxes)
    for row, crop in zip(thumbnails, dataset.crops(np.array(list(thumbnails))), strict=True):
        assert (thumbnails[row] == sign_thumbnail(*crop)).all()


def test_a_photo_that_is_edited_under_its_old_time_is_read_again(own, tmp_path):
    photo = tmp_path / "photos/images/img3.bmp"  # of one size, whatever it shows
    write_image(photo, read_image(photo.with_suffix(".png")))
    photo.with_suffix(".png").unlink()
    start(own)
    run(own)
    status = photo.stat()
    write_image(tmp_path / "edited.bmp", 255 - read_image(photo))
    photo.write_bytes((tmp_path / "edited.bmp").read_bytes())
    os.utime(photo, ns=(status.st_atime_ns, status.st_mtime_ns))
    run(own)
    assert len(inodes(own.root)) == COUNT
    assert_pixels_are_the_sources(own.dataset, tmp_path / "photos")


def test_a_damaged_file_is_named_and_stored_anew(own, tmp_path):
    start(own)
    run(own)
    path = own.workspace.image_files("own") / own.dataset.images["file_hash"][0]
    path.chmod(0o644)
    path.write_bytes(b"")
    with pytest.raises(InputError, match=f"{path.name} is empty, cut off or damaged"):
        next(own.dataset.scenes(own.dataset.images))
    run(own)
    assert path.stat().st_nlink == 2
    assert_pixels_are_the_sources(own.dataset, tmp_path / "photos")


def test_large_packs_share_their_bytes_with_the_cache(own, monkeypatch):
    monkeypatch.setattr(links, "_MIN_PACK_BYTES", 0)
    start(own)
    run(own)
    (pack,) = own.root.glob("data/ingest/own/packs/*.bin")
    digest = hashlib.md5(pack.read_bytes()).hexdigest()
    assert pack.samefile(own.root / ".dvc/cache/files/md5" / digest[:2] / digest[2:])


def test_all_works_without_the_users_cache(own, tmp_path):
    (tmp_path / "cache").write_text("a file, so no folder can be made here")
    start(own)
    run(own)
    assert_pixels_are_the_sources(own.dataset, tmp_path / "photos")


@pytest.mark.parametrize("size", [(1920, 1080), (2047, 1363), (2016, 1512)])
def test_reducing_a_large_photo_keeps_the_likeness_that_ledgers_hold(size):
    pixels = cv2.resize(labelled.scenes([1])["img1.png"].pixels, size)
    unreduced = likeness(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY))
    first, second = likeness_words([likeness(pixels), unreduced])
    assert np.bitwise_count(first ^ second).sum() <= 1


def test_init_predicts_the_disk_and_warns_if_it_is_short(own, tmp_path, monkeypatch, capsys):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100_000))
    start(own)
    notes = capsys.readouterr().err
    assert "the workspace will take about" in notes and "has only 0.1 MB free" in notes
    predicted = init.preflight(tmp_path / "photos").disk.stored
    run(own)
    outputs = (contents(own.root / "data" / name) for name in ("ingest", "image_files"))
    stored = sum(len(content) for files in outputs for content in files.values())
    assert predicted == pytest.approx(stored, rel=0.01)


@pytest.mark.parametrize("side", [200, 300])
def test_scoring_copies_no_images_and_large_crops_are_stored_as_files(side, tmp_path):
    rng = np.random.default_rng(0)
    for number in range(6):
        pixels = rng.integers(0, 256, (side, side, 3), np.uint8)
        write_image(tmp_path / f"photos/class{number % 2}/{number}.png", pixels)
    with open_scored_data(tmp_path / "photos", None, tmp_path, ReadOptions()) as scored:
        dataset = scored.dataset
        assert sum(map(len, contents(dataset.folder).values())) < pixels.size
        assert dataset.images["file_hash"].null_count() == (6 if side == 200 else 0)
        ((crop, _),) = dataset.crops(np.array([5]))
        assert (crop == pixels).all()
