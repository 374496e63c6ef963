"""What `tsrflow init --drawings` says and shows, and what the `draw` stage then reads."""

import pytest

from tests.support.drawings import write_drawings
from tsrflow.core.imaging.images import read_image
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.synthetic.drawings import scenes
from tsrflow.datasets.synthetic.drawings.face import SIDE
from tsrflow.stages import draw

RED = (0xDD, 0x11, 0x11)
BLUE = (0x11, 0x55, 0xBB)


@pytest.fixture
def classes_drawn(monkeypatch):
    """Runs a workspace's `draw` stage without its scenes, and returns the class names by id."""

    def run_draw(work):
        names = []

        def record(folder, classes, photos, settings):
            names.extend(one.label.name for one in classes)
            return 0

        monkeypatch.setattr(scenes, "write_scenes", record)
        draw.run(Workspace(work), load_params(work / "params.yaml"), "own")
        return names

    return run_draw


@pytest.mark.parametrize(
    ("flags", "said", "names"),
    [([], "2 classes: A1, A2.", ["A1", "A2"]), (["--class-from", "folder"], "1 class: a.", ["a"])],
)
def test_init_shows_the_classes_that_are_then_drawn(
    tmp_path, run, classes_drawn, flags, said, names
):
    files = {"a/A1": "bar", "a/A2": "arrow", "no known sign/x": "danger", "preview/all": "bar"}
    work = tmp_path / "work"
    result = run("init", work, "--drawings", write_drawings(tmp_path / "signs", files), *flags)
    assert said in result.out and str(work / "data/drawings.png") in result.out
    assert "left out as previews" in result.err
    assert classes_drawn(work) == [*names, "no known sign"]
    sheet = read_image(work / "data/drawings.png")
    for paint in (RED, BLUE):
        assert (sheet == paint).all(axis=2).sum() > 1000


def test_a_workspace_without_the_newer_keys_keeps_its_classes(tmp_path, run, classes_drawn):
    files = {"100_1": "bar", "100_2": "arrow", "preview/all": "bar"}
    files |= {"warning/A1": "danger", "warning/A2": "arrow"}
    work = tmp_path / "work"
    run("init", work, "--drawings", write_drawings(tmp_path / "signs", files))
    assert classes_drawn(work) == ["100_1", "100_2", "A1", "A2"]

    lines = (work / "params.yaml").read_text().splitlines()
    older = [line for line in lines if not line.lstrip().startswith(("exclude:", "class_from:"))]
    (work / "params.yaml").write_text("\n".join(older))
    assert classes_drawn(work) == ["100", "preview", "warning"]


def test_init_says_so_when_a_folder_joins_drawings(tmp_path, run):
    drawings = write_drawings(tmp_path / "signs", {"a/old": "bar", "a/new": "bar", "b": "arrow"})
    result = run("init", tmp_path / "work", "--drawings", drawings)
    assert "3 drawings in 2 classes" in result.out and "--class-from file" in result.err


@pytest.mark.parametrize(
    ("case", "classes", "warning"),
    [
        ("drawings_numbered_codes", "4 classes: 100_1, 100_2, 402_1, 402_2.", "each file"),
        ("drawings_in_families/by_family", "4 classes: A41, A42, D11, D12.", "each file"),
        ("drawings_in_families/svg_and_preview", "4 classes: A41, A42, D11, D12.", "previews"),
        ("drawing_text_overflows", "2 classes: ahead, stop.", "the font was replaced"),
    ],
)
def test_collections_as_users_bring_them(tmp_path, run, real_data, case, classes, warning):
    result = run("init", tmp_path / "work", "--drawings", real_data / "cases/drawings" / case)
    assert classes in result.out and warning in result.err


def test_the_sheet_shows_a_white_sign_with_its_round_plate(tmp_path, run, real_data):
    drawings = real_data / "cases/drawings/drawing_white_sign_on_white"
    run("init", tmp_path / "work", "--drawings", drawings)
    sheet = read_image(tmp_path / "work/data/drawings.png")
    plate_area = (sheet == 0xFC).all(axis=2).sum()
    assert 0.5 * SIDE**2 < plate_area < 0.78 * SIDE**2  # a disc, less the strokes on it
