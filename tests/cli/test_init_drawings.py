"""What `tsrflow init --drawings` says and shows, and what the `draw` stage then reads."""

import pytest

from tests.support.drawings import write_drawings
from tsrflow.core.imaging.images import read_image
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.synthetic.drawings import scenes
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
