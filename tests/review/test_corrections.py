"""Decisions are kept in a file, and `ingest` applies them."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness.project import REPOSITORY
from tests.support import own_data
from tests.support.labelled import Labelled, Scene, scenes
from tests.support.photos import Work, params_with
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.ingest import scan
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.synthetic import draw_dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.operations.corrections import track_corrections
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile, to_line
from tsrflow.review.corrections.matching import are_decided
from tsrflow.stages import ingest, source

FREE = (60, 90, 80, 110)  # a box that overlaps no sign


@pytest.fixture
def own(tmp_path):
    return Labelled(tmp_path, scenes(range(5))).run()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def relabel(own, name, class_id=4, **options):
    """Decide on the class of a file's first label."""
    label = own.labels(name)[0]
    return own.decide(own.issue(name, "wrong_class", label, (class_id, label[1])), **options)


def fix_one_of_each_kind(own):
    """Make five decisions, and return the labels that the files should then have."""
    first, second = ([own.labels(f"img{number}.png")[i] for number in range(4)] for i in (0, 1))
    tight = first[1][0], tuple(np.add(first[1][1], (4, 4, -4, -4)).tolist())
    relabel(own, "img0.png")
    own.decide(own.issue("img1.png", "bad_box", first[1], tight))
    own.decide(own.issue("img2.png", "no_sign", first[2]))
    relabel(own, "img3.png", verdict="unsure")
    own.decide(own.issue("img4.png", "missing_box", suggested=(2, FREE)))
    return [[(4, first[0][1]), second[0]], [tight, second[1]], second[2:3], second[3:], [(2, FREE)]]


def test_each_kind_of_decision_is_applied_and_the_source_stays_as_it_is(own):
    files = contents(own.root / "photos")
    unsure = own.labels("img3.png")[0]
    expected = fix_one_of_each_kind(own)
    ingest.run(own.workspace, params_with(datasets={"own": DatasetParams(path="photos")}), "own")
    assert [own.labels(name) for name in own.scenes] == expected
    assert own.dataset.regions["reason", "class_id", *CORNERS].rows() == [
        ("unsure", unsure[0], *unsure[1])
    ]
    assert contents(own.root / "photos") == files
    # The added sign has its crop.
    ((pixels, (x1, y1, x2, y2)),) = own.dataset.crops(np.array([len(own.dataset.boxes) - 1]))
    assert (pixels[y1:y2, x1:x2] == own.scenes["img4.png"].pixels[90:110, 60:80]).all()


def test_only_the_corrected_images_are_decoded_and_only_once(own, monkeypatch):
    decoded = []
    decode = scan.decode_entry
    monkeypatch.setattr(
        scan, "decode_entry", lambda *given: decoded.append(given[1].source) or decode(*given)
    )
    relabel(own, "img0.png")
    own.decide(own.issue("img4.png", "missing_box", suggested=(2, FREE)))
    own.run().run()
    assert decoded == ["images/img0.png", "images/img4.png"]


def test_a_rejection_and_an_undone_decision_leave_every_byte_of_the_output(own):
    before = contents(own.root / "data/ingest")
    relabel(own, "img0.png", verdict="reject")
    added = own.decide(own.issue("img4.png", "missing_box", suggested=(2, FREE)))
    assert contents(own.run().root / "data/ingest") != before
    own.file.undo(added)
    assert contents(own.run().root / "data/ingest") == before


@pytest.mark.parametrize("factor", [1, 0.5, 3])
def test_corrections_follow_their_images_through_a_rename_and_a_resized_jpeg(own, factor):
    expected = fix_one_of_each_kind(own)
    names = ["e.jpg", "d.jpg", "c.jpg", "b.jpg", "a.jpg"]
    own.scenes = {
        name: old.resized(factor) for name, old in zip(names, own.scenes.values(), strict=True)
    }
    own.run()
    for name, wanted in zip(names, expected, strict=True):
        class_ids, boxes = zip(*own.labels(name), strict=True)
        assert list(class_ids) == [class_id for class_id, _ in wanted]
        assert np.allclose(boxes, [np.multiply(box, factor) for _, box in wanted], atol=1)
    assert len(own.dataset.regions) == 1


def test_a_correction_does_not_pass_from_a_deleted_frame_to_the_next(own, capsys):
    frame = own.scenes["img0.png"]
    own.scenes["img5.png"] = Scene(frame.pixels ^ 1, frame.signs)
    relabel(own.run(), "img0.png")
    del own.scenes["img0.png"]
    assert own.run().labels("img5.png") == frame.signs
    assert "no longer in the data set: images/img0.png." in capsys.readouterr().err


def test_a_correction_gives_way_to_a_change_at_the_source_and_says_so(own, capsys):
    fix_one_of_each_kind(own)
    reclassed, fixed, moved, _, added = (scene.signs for scene in own.scenes.values())
    reclassed[0] = 2, reclassed[0][1]
    fixed[0] = fixed[0][0], tuple(np.add(fixed[0][1], (4, 4, -4, -4)).tolist())
    moved[0] = moved[0][0], tuple(np.add(moved[0][1], 3).tolist())
    added.append((1, (62, 91, 80, 110)))
    own.run()
    for name in ("img0.png", "img1.png", "img2.png", "img4.png"):
        assert own.labels(name) == own.scenes[name].signs
    notes = capsys.readouterr().err
    assert "at its source: images/img0.png, images/img2.png, images/img4.png." in notes
    assert "skipped 1 correction that the source's labels already have" in notes
    assert "applied 1 correction from" in notes
    assert len(own.file.read()) == 5


def test_a_class_that_was_renamed_at_the_source_is_named_as_the_cause(own, capsys):
    old_name = relabel(own, "img0.png").class_name
    own.names[own.names.index(old_name)] = "renamed"
    assert own.run().labels("img0.png") == own.scenes["img0.png"].signs
    assert f"no longer has the class '{old_name}'. If you have renamed" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_any_series_of_decisions_and_runs_ends_with_the_latest_choices(own, seed):
    """A decision may be made before or after the pipeline has applied the earlier ones."""
    rng = np.random.default_rng(seed)
    class_id, box = own.labels("img0.png")[0]
    for _ in range(8):
        label = own.labels("img0.png")[0]
        if rng.random() < 0.5:
            class_id = (label[0] + int(rng.integers(1, 5))) % 5
            own.decide(own.issue("img0.png", "wrong_class", label, (class_id, label[1])))
        else:
            box = tuple(np.add(label[1], (0, 0, 3, 2)).tolist())
            own.decide(own.issue("img0.png", "bad_box", label, (label[0], box)))
        if rng.random() < 0.5:
            assert own.run().labels("img0.png")[0] == (class_id, box)
    assert own.run().labels("img0.png")[0] == (class_id, box)


def test_a_rejected_suggestion_does_not_come_back_but_other_issues_do(own):
    label, other = own.labels("img0.png")
    relabel(own, "img0.png", verdict="reject")
    own.decide(own.issue("img4.png", "missing_box", suggested=(2, FREE)), "reject")
    own.scenes["renamed.png"] = own.scenes.pop("img0.png")
    settled = [
        own.issue("renamed.png", "wrong_class", label, (3, label[1])),
        own.issue("img4.png", "missing_box", suggested=(1, (58, 91, 81, 112))),
    ]
    still_open = [
        own.issue("renamed.png", "wrong_class", other, (4, other[1])),
        own.issue("renamed.png", "wrong_class", (2, label[1]), (4, label[1])),
        own.issue("renamed.png", "bad_box", label, (label[0], FREE)),
        own.issue("img4.png", "missing_box", suggested=(2, (5, 5, 25, 25))),
    ]
    found = are_decided(settled + still_open, own.file.read(), own.run().dataset.images)
    assert found.to_list() == [True] * 2 + [False] * 4


def test_what_the_user_has_chosen_is_not_doubted_under_another_kind(own):
    deleted, (class_id, loose) = own.labels("img0.png")
    tight = tuple(np.add(loose, (4, 4, -4, -4)).tolist())
    own.decide(own.issue("img0.png", "no_sign", deleted))
    own.decide(own.issue("img0.png", "bad_box", (class_id, loose), (class_id, tight)))
    own.decide(own.issue("img4.png", "missing_box", suggested=(2, FREE)), class_name="new")
    answered = [
        own.issue("img0.png", "missing_box", suggested=deleted),
        own.issue("img0.png", "no_sign", (class_id, tight)),
        own.issue("img4.png", "wrong_class", (4, FREE), (2, FREE)),
        own.issue("img4.png", "bad_box", (4, FREE), (4, tight)),
    ]
    still_open = [
        own.issue("img0.png", "wrong_class", (class_id, tight), (4, tight)),
        own.issue("img0.png", "missing_box", suggested=(2, FREE)),
    ]
    found = are_decided(answered + still_open, own.file.read(), own.run().dataset.images)
    assert found.to_list() == [True] * 4 + [False] * 2


@pytest.mark.slow
def test_corrections_move_no_image_to_another_split(tmp_path):
    own = Labelled(tmp_path, scenes(range(30))).run("tracks", "split")
    before = read_table(tmp_path / "data/split/own/split.parquet").drop("group")
    for number in range(0, 30, 5):
        relabel(own, f"img{number}.png")
        own.decide(own.issue(f"img{number + 4}.png", "missing_box", suggested=(4, FREE)))
    own.run("tracks", "split")
    assert read_table(tmp_path / "data/split/own/split.parquet").drop("group").equals(before)


def ingest_with_decisions(root, verdict, choose):
    """Ingest `root`/raw, decide on the classes of the chosen signs, and ingest it again."""
    workspace = Workspace(root)
    params = params_with(datasets={"own": DatasetParams(path="raw")})
    source.run(workspace, params, "own")
    ingest.run(workspace, params, "own")
    before = open_dataset(workspace, "own")
    for sign in choose(before.tables.signs()).iter_rows(named=True):
        label, suggested = before.labels[sign["class_id"]], before.labels[sign["class_id"] - 1]
        issue = {"kind": "wrong_class", "box": [sign[corner] for corner in CORNERS]}
        issue |= {"class": label.name, "suggested_class": suggested.name, "suggested_box": None}
        CorrectionsFile(workspace.corrections("own")).record(decide(issue, sign, verdict))
    ingest.run(workspace, params, "own")
    return before, open_dataset(workspace, "own")


def test_an_unsure_crop_is_left_out(tmp_path):
    for _, name, pixels, class_id in own_data.crops(4):
        write_image(tmp_path / f"raw/sign {class_id}/{name}.png", pixels)
    before, after = ingest_with_decisions(tmp_path, "unsure", lambda signs: signs.head(1))
    assert after.images.equals(before.images[1:]) and after.boxes.equals(before.boxes[1:])


def test_a_benchmarks_test_set_keeps_its_official_labels(tmp_path, capsys):
    (tmp_path / "raw").mkdir()
    draw_dataset("gtsdb", tmp_path / "raw", scenes=9)
    before, after = ingest_with_decisions(
        tmp_path, "accept", lambda signs: signs.unique("official_split")
    )
    changed = before.tables.signs().filter(before.boxes["class_id"] != after.boxes["class_id"])
    assert changed["official_split"].to_list() == ["train"]
    assert "skipped 1 correction to the benchmark's test set" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda line: line[:60], "it is not JSON"),
        (lambda line: "\0" * len(line), "it is not JSON"),
        (lambda line: line.replace("new_class", "new_clas"), "Did you mean 'new_class'?"),
        (lambda line: line.replace('"change"', '"add"'), "'add' does not fit"),
        (lambda line: line.replace('"box": [', '"box": [99'), "with x1 < x2"),
        (lambda line: line.replace('"size": [160', '"size": [9'), "outside the image"),
        (lambda line: line.replace('"format": 1', '"format": 2'), "needs a later tsrflow"),
        (lambda line: f"<<<<<<< HEAD\n{line}", "left from a merge"),
    ],
)
def test_a_damaged_line_is_named_and_no_decision_is_lost(own, damage, cause):
    first, *_ = (relabel(own, f"img{number}.png") for number in range(3))
    lines = own.file.path.read_text().splitlines()
    own.file.path.write_text("\n".join([lines[0], damage(lines[1]), lines[2]]))
    before = contents(own.file.path.parent), contents(own.root / "data/ingest")
    for attempt in (own.run, lambda: own.file.undo(first), lambda: relabel(own, "img3.png")):
        with pytest.raises(InputError, match=r"own\.jsonl, line 2: ") as error:
            attempt()
        assert cause in str(error.value)
    assert (contents(own.file.path.parent), contents(own.root / "data/ingest")) == before


def test_a_mistyped_class_is_named_with_its_line(own):
    relabel(own, "img0.png")
    relabel(own, "img1.png", class_name="Strase")
    with pytest.raises(InputError, match=r"line 2: .* no class 'Strase'. Did you mean 'Straße'"):
        own.run()


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r"), ("utf-16", "\r\n\r\n")])
def test_the_file_may_be_saved_by_any_editor(own, encoding, line_end):
    decisions = [relabel(own, f"img{number}.png", class_name="Straße") for number in range(2)]
    text = line_end.join(f"  {to_line(decision)} " for decision in reversed(decisions))
    own.file.path.write_bytes(text.encode(encoding))
    assert own.file.read() == decisions


def test_a_line_in_another_encoding_is_named_and_garbles_no_other(own):
    first, second = (relabel(own, f"img{number}.png", class_name="Straße") for number in range(2))
    content = f"{to_line(first)}\n".encode() + to_line(second).encode("cp1252")
    own.file.path.write_bytes(content)
    with pytest.raises(InputError, match="line 2: it is not valid UTF-8"):
        relabel(own, "img2.png")
    assert own.file.path.read_bytes() == content


def test_decisions_that_arrive_at_once_are_all_kept(own):
    issues = [own.issue("img4.png", "missing_box", None, (0, (x, 0, x + 9, 9))) for x in range(24)]
    with ThreadPoolExecutor(8) as pool:
        decisions = set(pool.map(own.decide, issues))
    assert set(own.file.read()) == decisions and len(decisions) == 24


def test_two_branches_merge_their_decisions_and_the_later_of_two_stands(tmp_path):
    work = Work.create(tmp_path / "work")
    shutil.copytree(REPOSITORY / "corrections", work.root / "corrections")
    own = Labelled(work.root, scenes(range(5))).run()
    work.commit()
    for branch, name, class_id in [("one", "img1.png", 3), ("other", "img2.png", 4)]:
        work.git("checkout", "-b", branch, "main")
        relabel(own, "img0.png", class_id)
        relabel(own, name)
        track_corrections(own.workspace)
        work.git("commit", "--all", "--message", "Correct labels")
    work.git("merge", "one")
    assert len([*map(json.loads, own.file.path.read_text().splitlines())]) == 4
    assert [own.run().labels(f"img{number}.png")[0][0] for number in range(3)] == [4, 4, 4]
