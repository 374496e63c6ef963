"""The example of docs/adding-a-reader.md, dropped in beside the built-in readers."""

import json
import re
import sys
from pathlib import Path

import pytest

from tests.datasets.helpers import put, read, read_listing_at
from tests.support import own_data
from tsrflow.cli.inspect import print_inspection
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.datasets import readers
from tsrflow.datasets.layouts import layout_names

PAGE = (Path(__file__).parents[2] / "docs/adding-a-reader.md").read_text()
SIGNS = {
    "photos/0001.jpg": [("stop", (10, 20, 40, 50)), ("give way", (90, 25, 118, 51))],
    "photos/0002.jpg": [("stop", (40, 15, 76, 51))],
}


def first_block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def drop_in(tmp_path, monkeypatch):
    """Add survey.py to the package, from another folder, since other tests share the real one."""

    def write(code):
        put(tmp_path / "readers", {"survey.py": code})
        monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(tmp_path / "readers")])

    yield write
    sys.modules.pop(f"{readers.__name__}.survey", None)


@pytest.fixture
def survey(tmp_path):
    for number, name in enumerate(SIGNS):
        write_image(tmp_path / "survey" / name, own_data.scene(number)[0])
    return put(tmp_path / "survey", {"survey.json": first_block("json")})


def test_the_example_reads_a_format_that_was_refused(drop_in, survey, capsys):
    with pytest.raises(InputError, match=r"survey\.json looks like annotations"):
        read(survey)
    drop_in(first_block("python"))
    assert "survey" in layout_names()
    assert read(survey) == (SIGNS, {"flagged_boxes": 1})
    assert read_listing_at(survey, "survey").layout == "survey"
    print_inspection(survey, as_json=False)
    shown = first_block("console").partition("\n")[2].removesuffix("...\n")
    assert capsys.readouterr().out.startswith(shown)


@pytest.mark.parametrize(
    ("precedence", "extra"),
    [
        ("SPECIFIC", {"images": [], "annotations": [], "categories": []}),
        ("SPECIFIC", {"shapes": [], "imagePath": ""}),
        ("TOOL", {"images": [{"file_name": "0001.jpg"}]}),
        ("TOOL", {"classTitle": "stop"}),
    ],
    ids=["like COCO", "like labelme", "like damaged COCO", "like a format that is not read"],
)
def test_keys_of_other_formats_do_not_get_in_the_way(drop_in, survey, precedence, extra):
    code = first_block("python").replace("import Reader", "import Precedence, Reader")
    drop_in(code.replace("    title =", f"    precedence = Precedence.{precedence}\n    title ="))
    content = json.loads(first_block("json")) | extra
    assert read(survey, {"survey.json": content}) == (SIGNS, {"flagged_boxes": 1})


def test_a_new_reader_may_take_files_that_are_named_like_yolos(drop_in, survey):
    files = "    def files(self, tree):\n        return tree.named('0001.txt')\n\n    def read("
    drop_in(first_block("python").replace("    def read(", files))
    (survey / "survey.json").rename(survey / "photos/0001.txt")
    assert read(survey)[0] == SIGNS


def test_a_new_reader_leaves_other_layouts_alone_and_is_offered(drop_in, tmp_path):
    own_data.write_coco(tmp_path / "coco", 3)
    before = read(tmp_path / "coco")
    drop_in(first_block("python"))
    assert read(tmp_path / "coco") == before
    with pytest.raises(InputError, match=r"one of these layouts: road survey JSON; .*COCO"):
        read(tmp_path / "bare", {"a.png": None})
    with pytest.raises(InputError, match=r"no layout 'survy'\. Did you mean 'survey'"):
        read_listing_at(tmp_path / "coco", "survy")


def test_the_example_names_the_place_of_damage(drop_in, survey):
    drop_in(first_block("python"))
    with pytest.raises(InputError, match=r"survey\.json, photo 1 .* it has no 'left'"):
        read(survey, {"survey.json": first_block("json").replace("left", "x")})


@pytest.mark.parametrize("part", ["title", "def read", "class Survey"])
def test_an_incomplete_reader_is_named(drop_in, survey, part):
    code = first_block("python")
    drop_in(code.partition(part)[0] if "class" in part else code.replace(part, f"{part}_x", 1))
    with pytest.raises(InputError, match=r"survey\.py must define exactly one subclass of Reader"):
        read(survey)
