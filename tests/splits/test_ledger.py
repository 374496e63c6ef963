"""A picture keeps its split through new exports, corrected labels, branches and clones."""

import json
import shutil

import cv2
import numpy as np
import pytest

from tests.support.photos import CLASSES, Photo, Work, params_with, photos
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace
from tsrflow.operations.linking import link_inputs
from tsrflow.quality.gate import predict_gate_failures
from tsrflow.stages import ingest, source, split, tracks

pytestmark = pytest.mark.slow

FIRST = photos(range(30))
MORE = photos(range(30, 45))
OTHERS = photos(range(50, 65))


@pytest.fixture
def work(tmp_path, monkeypatch):
    def quick_gate(title, suites, folder):
        assert predict_gate_failures(*suites) == []
        return {}

    monkeypatch.setattr(split, "run_gate", quick_gate)  # the same checks, without their web pages
    return Work.create(tmp_path / "work")


def from_roboflow(photo, version, **changes):
    name = f"photo_{photo.seed}_jpg.rf.{version:016}{photo.seed:016}.jpg"
    return photo.changed(name=name, **changes)


def ledger_files(work):
    return sorted(path.name for path in work.root.glob("ledger/own/*.csv"))


def test_a_new_roboflow_version_keeps_the_split_even_of_augmented_copies(work, capsys):
    before = work.split([from_roboflow(photo, 1) for photo in FIRST])
    assert work.split([from_roboflow(photo, 2, size=(64, 64)) for photo in FIRST]) == before
    assert "recognised 30 images with new pixels" in capsys.readouterr().err
    assert work.split([from_roboflow(photo, 3, is_mirrored=True) for photo in FIRST]) == before


@pytest.mark.parametrize("name", ["photo_{}.jpg", "IMG_{}.jpg"])
def test_a_set_that_has_grown_and_is_saved_as_jpeg_keeps_its_split(work, name):
    before = work.split(FIRST)
    # Under the second pattern, the files are also numbered anew.
    numbers = range(45) if name.startswith("photo") else range(45, 0, -1)
    files = [
        photo.changed(name=name.format(number), size=(120, 90))
        for photo, number in zip(FIRST + MORE, numbers, strict=True)
    ]
    assert work.split(files)[:30] == before


def test_files_that_swap_their_names_keep_their_pictures_splits(work):
    before = work.split(FIRST)
    swapped = [photo.changed(name=f"photo_{29 - photo.seed}.jpg") for photo in FIRST]
    assert work.split(swapped) == before


def test_a_few_images_that_are_edited_beyond_likeness_are_known_by_their_names(work):
    before = work.split(FIRST)
    edited = [photo.changed(is_mirrored=photo.seed < 12) for photo in FIRST]
    assert work.split(edited) == before


def test_a_set_that_is_mostly_replaced_stops_until_that_is_confirmed(work):
    before = work.split(FIRST)
    stored = (work.root / "data/split/own/split.parquet").read_bytes(), ledger_files(work)
    replaced = FIRST[:5] + MORE + OTHERS
    for wrong in (None, 29):
        with pytest.raises(InputError, match=r"25 of the 30 pictures .* `replaced_with: 30`"):
            work.split(replaced, replaced_with=wrong)
    assert ((work.root / "data/split/own/split.parquet").read_bytes(), ledger_files(work)) == stored
    assert work.split(replaced, replaced_with=30)[:5] == before[:5]
    assert work.split(FIRST + replaced[5:])[:30] == before


def test_corrected_labels_move_and_withhold_nothing(work, capsys):
    scattered = [Photo(seed, f"photo_{seed}.png", seed % CLASSES) for seed in range(72)]
    before = work.split(scattered)
    files = ledger_files(work)
    # Consecutive numbers now share a class, which links them.
    corrected = [photo.changed(class_id=photo.seed // 2 % CLASSES) for photo in scattered]
    assert work.split(corrected) == before
    assert "neighbours" in read_table(work.root / "data/tracks/own/links.parquet")["reason"]
    assert "groups on both sides of the test split" in capsys.readouterr().err
    assert ledger_files(work) == files
    assert work.split(corrected + photos([100]))[:72] == before


def test_a_clone_gets_the_same_split_from_any_commit_and_with_any_line_ends(work):
    work.split(FIRST)
    work.git("commit", "--all", "--message", "Start")
    before = work.split(FIRST + MORE)
    work.git("commit", "--message", "Grow")
    clone = work.clone("clone", "--config", "core.autocrlf=true")
    assert b"\r\n" in (clone.root / "ledger/own" / ledger_files(clone)[0]).read_bytes()
    assert clone.split(FIRST + MORE) == before
    assert clone.git("status", "--porcelain") == ""


def test_branches_merge_without_a_conflict_and_keep_both_test_splits(work, capsys):
    colleague = work.clone("colleague")
    # Each creates the ledger. They share some pictures, which the colleague has in another form.
    shared = [photo.changed(name=f"scan_{photo.seed}.jpg") for photo in FIRST]
    mine = work.split(FIRST + MORE)
    theirs = colleague.split(shared + OTHERS)
    work.commit()
    colleague.commit()
    work.git("pull", "--no-rebase", "../colleague")

    merged = work.split(FIRST + MORE + OTHERS)
    assert merged[30:] == mine[30:] + theirs[30:]
    disputed = [(a == "test") != (b == "test") for a, b in zip(mine[:30], theirs, strict=False)]
    assert any(disputed) and [side == "withheld" for side in merged[:30]] == disputed
    assert f"withheld {sum(disputed)} images that one branch" in capsys.readouterr().err


def test_of_a_group_that_two_branches_put_on_different_sides_only_the_test_images_stay(work):
    colleague = work.clone("colleague")
    mirrored = [photo.changed(name=f"m{photo.seed}x.png", is_mirrored=True) for photo in FIRST]
    mine = work.split(FIRST)
    theirs = colleague.split(mirrored)
    work.commit()
    colleague.commit()
    work.git("pull", "--no-rebase", "../colleague")
    merged = work.split(FIRST + mirrored)
    assert [side == "test" for side in merged] == [side == "test" for side in mine + theirs]
    groups = read_table(work.root / "data/tracks/own/groups.parquet").select("image_id", "group")
    table = read_table(work.root / "data/split/own/split.parquet").select("image_id", "side")
    for (sides,) in groups.join(table, on="image_id").group_by("group").agg("side")[:, 1:].rows():
        assert "test" not in sides or set(sides) <= {"test", "withheld"}
    assert "withheld" in merged
    stored = (work.root / "data/split/own/split.parquet").read_bytes()
    work.split(FIRST + mirrored)
    assert (work.root / "data/split/own/split.parquet").read_bytes() == stored


def test_an_older_commit_makes_the_workspace_forget_nothing(work):
    work.split(FIRST)
    work.commit()
    before = work.split(FIRST + MORE)
    work.commit()
    files = ledger_files(work)
    work.git("checkout", "HEAD~2")
    assert work.split(FIRST[10:] + MORE) == before[10:]
    assert set(files) <= set(ledger_files(work))
    work.git("checkout", "main")


def test_what_a_copy_assigns_reaches_the_users_ledger(work, tmp_path):
    work.split(FIRST)
    copy = Work(tmp_path / "copy")
    params = params_with(datasets={"own": DatasetParams(path=str(tmp_path / "photos"))})
    link_inputs(Workspace(copy.root), Workspace(work.root), params)
    assigned = copy.split(FIRST + MORE)
    assert len(ledger_files(work)) == 2 and ledger_files(copy) == ledger_files(work)
    work.git("commit", "--all", "--message", "Keep the night's assignments")
    assert work.clone("clone").split(FIRST + MORE) == assigned


def test_a_ledger_that_git_ignores_or_that_was_edited_is_reported(work, capsys):
    (work.root / ".gitignore").write_text("/data\n/.tsrflow\n*.csv\n")
    work.split(FIRST)
    assert "Run `git add --force ledger/own`" in capsys.readouterr().err
    path = work.root / "ledger/own" / ledger_files(work)[0]
    path.write_text(edited := path.read_text().replace("test", "train"))
    with pytest.raises(InputError, match=f"{path.name} has been edited"):
        work.split(FIRST)
    assert path.read_text() == edited


def test_an_experiment_says_to_add_the_ledger_since_dvc_unstages_it(work, capsys, monkeypatch):
    monkeypatch.setenv("DVC_EXP_NAME", "trial")
    work.split(FIRST)
    assert "After this experiment, run `git add ledger/own`" in capsys.readouterr().err


def run_stages(work, **params):
    for stage in (source, ingest, tracks, split):
        stage.run(Workspace(work.root), params_with(**params), "own")
    return read_table(work.root / "data/split/own/split.parquet")


def test_the_demo_leaves_git_alone_and_is_not_taken_for_the_real_set(work):
    demo = {"profile": "demo", "datasets": {"own": DatasetParams(layout="gtsdb", path=".")}}
    run_stages(work, **demo)
    run_stages(work, **demo, demo={"seed": 2})
    assert work.git("status", "--porcelain") == ""
    assert json.loads((work.root / "data/ingest/own/dataset.json").read_text())["synthetic"]
    work.split(FIRST)
    (path,) = work.root.glob("ledger/own/*.csv")
    assert len(path.read_text().splitlines()) == 2 + len(FIRST) + 1


def test_real_crops_keep_their_split_when_shrunk_re_encoded_and_renamed(work, real_data):
    raw = work.root / "../raw"
    shutil.unpack_archive(real_data / "gtsrb-sample/GTSRB_Final_Training_Images.zip", raw)
    paths = sorted(raw.rglob("*.ppm"))[:1800:3]
    numbers = np.random.default_rng(0).permutation(len(paths))
    folder = work.root / "../crops"
    params = {"profile": "full", "datasets": {"own": DatasetParams(path="../crops")}}

    def split_as(names, scale, options=()):
        shutil.rmtree(folder, ignore_errors=True)
        for path, name in zip(paths, names, strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            pixels = cv2.resize(cv2.imread(str(path)), None, fx=scale, fy=scale)
            cv2.imwrite(str(folder / name), pixels, options)
        table = run_stages(work, **params, tracks={"detect": False})
        images = read_table(work.root / "data/ingest/own/images.parquet")
        sides = dict(images.join(table, on="image_id").select("source", "side").iter_rows())
        return [sides[name] for name in names]

    before = split_as([f"{path.parent.name}/{path.stem}.png" for path in paths], scale=1)
    names = [f"{path.parent.name}/{numbers[row]}.jpg" for row, path in enumerate(paths)]
    assert split_as(names, 0.7, [cv2.IMWRITE_JPEG_QUALITY, 80]) == before
