"""No command deletes or replaces what tsrflow did not write, or what the user has edited since.

The tests of the flows' own files are in tests/flows/, and those of `clean` in test_retention.py.
"""

import hashlib
import json
import shutil
from dataclasses import replace

import pytest

from harness.project import REPOSITORY, Project
from tests.support.signs import drive
from tests.support.videos import photo, write_video
from tsrflow import InputError, Recognizer, draw
from tsrflow.cli import init
from tsrflow.cli.stage import run_stage
from tsrflow.core.imaging.images import read_image, write_image
from tsrflow.core.io.files import list_files
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.workspace import Workspace
from tsrflow.operations.production.store import Production

FIRST_WORKSPACE = REPOSITORY / "tests/fixtures/v1/workspace.tar.xz"
POSITION = {1: "N", 2: (50.0,), 3: "E", 4: (7.0,)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def append(path, text="My note.\n"):
    """Edit a file, or create it. Returns its new content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(text)
    return path.read_bytes()


@pytest.fixture(scope="module")
def first_workspace(tmp_path_factory):
    """The first release's workspace, with only the detectors that are exported without JAX."""
    root = tmp_path_factory.mktemp("v1")
    shutil.unpack_archive(FIRST_WORKSPACE, root)
    Project(root).narrow({}, ["haar", "boost"])
    Project(root).set({"datasets": {"own": {"layout": "coco", "path": "signs"}}})
    return root


@pytest.fixture
def work(first_workspace, tmp_path, monkeypatch):
    root = shutil.copytree(first_workspace, tmp_path / "my wörk", symlinks=True)
    monkeypatch.chdir(root)
    return root


@pytest.mark.slow
class TestExportCommand:
    @pytest.mark.parametrize("name", ["notes.txt", ".git/HEAD", "model.json"])
    def test_it_replaces_only_its_untouched_export(self, work, run, name):
        run("export", "haar", "--out", "out")
        run("export", "boost", "--out", "out")
        assert not (work / "out/sign.xml").exists()
        append(work / "out" / name, "\n")
        before = contents(work / "out")
        assert name in run("export", "haar", "--out", "out", status=2).err
        assert contents(work / "out") == before

    def test_another_model_json_does_not_make_a_folder_an_export(self, work, run):
        append(work / "site/model.json", '{"format": "layers-model"}')
        shutil.copytree(work / "models/haar", work / "trained")
        for folder in ("site", "trained", "exports"):
            before = contents(work / folder)
            run("export", "boost", "--out", folder, status=2)
            assert contents(work / folder) == before

    def test_an_earlier_releases_export_is_replaced_and_a_copy_kept(self, work, run):
        out = shutil.copytree(work / "exports/with_finder", work / "out")
        append(out / "detector/notes.xml")
        run("export", "haar", "--out", "out", status=2)
        (out / "detector/notes.xml").unlink()
        edited = append(out / "model.json", "\n")  # which nothing can show to be an edit
        assert ".tsrflow/backup/out" in run("export", "haar", "--out", "out").err
        assert (work / ".tsrflow/backup/out/model.json").read_bytes() == edited

    def test_the_folder_may_be_a_link(self, work, run, tmp_path):
        (tmp_path / "disk").mkdir()
        (work / "out").symlink_to(tmp_path / "disk")
        for name in ("boost", "haar"):
            run("export", name, "--out", "out")
        assert (work / "out").is_symlink() and (tmp_path / "disk/sign.xml").exists()


@pytest.mark.slow
class TestExportStage:
    @pytest.mark.parametrize("is_linked", [False, True])
    def test_the_users_files_stay(self, work, tmp_path, is_linked):
        exports = work / "exports"
        if is_linked:
            exports.symlink_to(exports.rename(tmp_path / "disk"))
        shutil.copytree(exports / "small", exports / "release-1")
        append(exports / "web/model.json", "{}")
        append(exports / "README.md")
        append(exports / "with_finder/notes.txt")
        mine = {path: text for path, text in contents(exports).items() if "small" not in path.parts}
        del mine[exports / "exports.json"]
        for _ in range(2):
            run_stage(Workspace(work), "export")
            assert contents(exports).items() >= mine.items()
            assert exports.is_symlink() == is_linked
        assert (exports / "haar/sign.xml").exists() and not (exports / "small").exists()

    def test_a_dropped_models_export_goes_but_not_a_copy_of_it(self, work, run):
        run_stage(Workspace(work), "export")
        run("export", "haar", "--out", "exports/release-1")
        Project(work).set({"detectors.haar.skip": True})
        run_stage(Workspace(work), "train_detector@haar")
        run_stage(Workspace(work), "export")
        assert {name.split("/")[0] for name in list_files(work / "exports")} == {
            "boost",
            "exports.json",
            "release-1",
        }

    def test_an_edited_export_stops_the_stage_and_is_not_reused(self, work, run):
        run_stage(Workspace(work), "export")
        edited = append(work / "exports/haar/sign.xml")
        before = contents(work / "exports")
        with pytest.raises(InputError, match=r"exports/haar would be overwritten.*sign\.xml"):
            run_stage(Workspace(work), "export")
        assert contents(work / "exports") == before
        run("export", "haar", "--out", "out")
        assert (work / "out/sign.xml").read_bytes() != edited


@pytest.mark.slow
def test_a_stage_writes_through_a_link_and_refuses_one_to_other_files(work, tmp_path):
    output = work / "data/tracks/own"
    output.symlink_to(output.rename(tmp_path / "disk"))
    for _ in range(2):
        run_stage(Workspace(work), "tracks@own")
    assert output.is_symlink() and (tmp_path / "disk/groups.parquet").exists()
    output.unlink()
    output.symlink_to(tmp_path)
    with pytest.raises(InputError, match="no stage wrote"):
        run_stage(Workspace(work), "tracks@own")


@pytest.mark.slow
class TestDetect:
    @pytest.fixture
    def command(self, tmp_path, run):
        (tmp_path / "in").mkdir()
        write_video(tmp_path / "in/b.mp4", drive(8))
        photo(tmp_path / "in/a.jpg", gps=POSITION)
        command = "detect", tmp_path / "in", "--out", tmp_path / "out", "--save", "yolo"
        run(*command)
        return command

    def test_edits_stay(self, command, run, tmp_path):
        out = tmp_path / "out"
        label = next(out.glob("yolo/labels/*.txt"))
        edits = {
            out / "review.csv": (b",,,1", b",check this,,1"),
            out / "b.csv": (b"no entry", b"stop"),
            out / "signs.geojson": (b"no entry", b"stop"),
            out / "b.mp4": (b"Lavf", b"Mine"),
            label: (b" 0.", b" 1."),
        }
        for path, (old, new) in edits.items():
            written = path.read_bytes()
            assert old in written
            path.write_bytes(written.replace(old, new))
            refused = run(*command, status=2)
            assert path.name in refused.err and refused.err.count("would be overwritten") == 1
            assert path.suffix == ".geojson" or not refused.out  # no work was done
            assert new in path.read_bytes()
            path.write_bytes(written)
        assert "copy" not in run(*command).err

    def test_the_second_releases_results_are_replaced_unless_edited(self, command, run, tmp_path):
        out = tmp_path / "out"
        (out / ".tsrflow.json").unlink()
        digest = hashlib.sha256()
        for name in list_files(out / "yolo"):
            content = (out / "yolo" / name).read_bytes()
            digest.update(name.encode() + hashlib.sha256(content).digest())
        write_json(out / "yolo/.tsrflow.json", {"digest": digest.hexdigest()})

        review = (out / "review.csv").read_text()
        (out / "review.csv").write_text(review.replace(",1\n", ",1,check this\n", 1))
        run(*command, status=2)
        (out / "review.csv").write_text(review)
        append(out / "yolo/labels/.notes")
        run(*command, status=2)
        (out / "yolo/labels/.notes").unlink()
        run(*command, "--classes", "stop")
        assert (out / ".tsrflow/backup/review.csv").read_text() == review

    def test_the_first_releases_picture_is_told_from_an_edited_one(self, run, tmp_path):
        source = photo(tmp_path / "a.jpg")
        target = tmp_path / "out/a.jpg"
        command = "detect", source, "--out", target.parent
        (sign,) = Recognizer().detect(source)
        earlier = draw(source, [replace(sign, score=0.11, box=[x + 2 for x in sign.box])])
        for pixels, (top, left) in (earlier, (390, 0)), (draw(source, [sign]), (150, 400)):
            edited = pixels.copy()
            edited[top : top + 8, left : left + 8] = 255, 0, 255
            write_image(target, edited)
            run(*command, status=2)
        write_image(target, read_image(source))
        run(*command, status=2)
        write_image(target, earlier)
        assert "a copy is kept" in run(*command).err

    def test_the_folders_may_be_links(self, command, run, tmp_path):
        for link in (tmp_path / "out/yolo", tmp_path / "out"):
            link.symlink_to(link.rename(tmp_path / f"{link.name} on a disk"))
        run(*command)
        assert (tmp_path / "out").is_symlink() and (tmp_path / "out/yolo").is_symlink()


class TestInit:
    def test_a_new_file_that_the_user_is_editing_stays(self, tmp_path, monkeypatch, capsys):
        def upgrade(line):
            newer = tmp_path / "newer"
            newer.write_text(line)
            monkeypatch.setattr(init, "template_files", lambda: files | {"flows/ui.py": newer})
            init.init_workspace(work, None)

        files = init.template_files()
        work = tmp_path / "work"
        init.init_workspace(work, None)
        append(work / "flows/ui.py")
        upgrade("# One.\n")
        upgrade("# Two.\n")
        assert [path.read_text() for path in work.glob("flows/*.new*")] == ["# Two.\n"]
        merged = append(work / "flows/ui.py.new")
        upgrade("# Two.\n")
        assert [path.read_bytes() for path in work.glob("flows/*.new*")] == [merged]
        upgrade("# Three.\n")
        assert (work / "flows/ui.py.new").read_bytes() == merged
        assert (work / "flows/ui.py.new2").read_text() == "# Three.\n"
        assert "ui.py.new2" in capsys.readouterr().err

    def test_a_folder_in_place_of_a_link_stays(self, tmp_path):
        init.init_workspace(tmp_path, None)
        (tmp_path / "models/shipped").unlink()
        mine = append(tmp_path / "models/shipped/model.json")
        init.init_workspace(tmp_path, None)
        assert (tmp_path / "models/shipped/model.json").read_bytes() == mine


@pytest.mark.slow
def test_params_keeps_the_original_of_a_file_that_it_converts(work, run):
    path = work / "params.yaml"
    path.symlink_to(path.rename(work / "shared.yaml"))
    text = f"# für\n{path.read_text()}"
    for encoding in ("cp1252", "utf-16"):
        path.write_text(text, encoding=encoding)
        run("params")
        assert path.is_symlink() and path.read_text(encoding="utf-8") == text
    originals = set(contents(work / ".tsrflow/backup").values())
    assert originals == {text.encode("cp1252"), text.encode("utf-16")}


@pytest.mark.slow
class TestRecord:
    def test_the_users_page_stays_and_so_does_an_edited_one(self, work, run):
        page = work / "docs/results.md"
        mine = append(page, "# Results\n\nOur own.\n")
        assert "results.md.new" in run("record", "--pages").err
        assert page.read_bytes() == mine
        (work / "docs/results.md.new").replace(page)
        assert not run("record", "--pages").err

        edited = append(page)
        run("record", "--pages")
        assert page.read_bytes() == edited
        run("record", "--pages", "--overwrite")
        assert page.read_bytes() != edited

    @pytest.mark.parametrize("pages", ["this page", "these pages"])
    def test_an_earlier_releases_page_is_replaced_and_a_copy_kept(self, work, run, pages):
        text = f"# Results\n\n`tsrflow record` writes {pages} from `metrics/reference/`.\n"
        earlier = append(work / "docs/results.md", text)
        run("record", "--pages")
        assert "`with_boost`" in (work / "docs/results.md").read_text()
        assert (work / ".tsrflow/backup/docs/results.md").read_bytes() == earlier

    def test_a_clone_rewrites_the_committed_pages(self, tmp_path, monkeypatch, run):
        for name in ("docs", "metrics/reference"):
            shutil.copytree(REPOSITORY / name, tmp_path / name)
        shutil.copy(REPOSITORY / "params.yaml", tmp_path)
        monkeypatch.chdir(tmp_path)
        run("record", "--pages")
        record = tmp_path / "metrics/reference/benchmarks/systems.json"
        write_json(record, read_json(record) | {"hardware": "an abacus"})
        run("record", "--pages")
        assert "an abacus" in (tmp_path / "docs/results.md").read_text()
        assert not list(tmp_path.rglob("*.new"))

    @pytest.mark.parametrize("name", ["with_haar.json", "dvc.lock"])
    def test_a_file_in_place_of_a_record_is_refused(self, work, run, name):
        shutil.unpack_archive(FIRST_WORKSPACE, work.parent / "whole")
        shutil.copy(work.parent / "whole/params.yaml", work)
        mine = append(work / "metrics/reference" / name, json.dumps({"accuracy": 0.9}))
        assert f"{name} would be overwritten" in run("record", "with_haar", status=2).err
        assert (work / "metrics/reference" / name).read_bytes() == mine


def test_promotion_and_rollback_leave_the_users_files(tmp_path):
    def promote():
        return production.promote(tmp_path / "model", {}, lambda *_: None)

    production = Production(tmp_path / "production")
    promote()
    for name in ("v1/notes.txt", "v1-backup/notes.txt", "v2/notes.txt"):
        append(production.folder / name)
    mine = contents(production.folder)
    assert promote() == "v3" and production.roll_back() == "v1"
    assert list(production.versions()) == ["v1", "v3"]
    assert contents(production.folder).items() >= mine.items()

    production.current.unlink()
    append(production.current)
    with pytest.raises(InputError, match="should be a link"):
        promote()
    assert production.current.is_file() and not (production.folder / "v4").exists()
