"""Finding and importing architectures, and the messages for a user's mistakes."""

import os
import sys
from importlib import import_module

import pytest

from tests.support.networks import write_files
from tsrflow.core.errors import InputError
from tsrflow.models.registry import check_architecture, import_architecture, locate_architecture

WHERE = "classifiers.mine"
NET = """from flax import nnx

class Net(nnx.Module):
    def __init__(self, input_shape, num_classes, *, rngs, width=4):
        self.count = num_classes

    def __call__(self, x):
        return x.reshape(len(x), -1)[:, : self.count]
"""


def load(name, root):
    return import_architecture("classifiers", name, WHERE, root)


def test_locating_runs_no_code(tmp_path, monkeypatch):
    names = ["nets/mynet.py", "site/zoo/__init__.py", "site/zoo/deep/net.py"]
    write_files(tmp_path, dict.fromkeys(names, "raise RuntimeError"))
    monkeypatch.syspath_prepend(tmp_path / "site")
    file = locate_architecture("classifiers", "nets/mynet.py", tmp_path, WHERE)
    assert (file.module, file.search_root, file.is_builtin) == ("mynet", tmp_path / "nets", False)
    installed = locate_architecture("classifiers", "zoo.deep.net", tmp_path, WHERE)
    assert (installed.path, installed.search_root) == (tmp_path / names[2], tmp_path / "site")
    builtin = locate_architecture("detectors", "signfinder", tmp_path, WHERE)
    assert builtin.is_builtin and builtin.path.is_file()


@pytest.mark.parametrize(
    ("package", "name", "message"),
    [
        ("classifiers", "signet", "Did you mean 'signnet'"),
        ("classifiers", "nets/mynte.py", r"not in the workspace.*Did you mean 'nets/mynet\.py'"),
        ("classifiers", "nets.mynet", r"write 'nets/mynet\.py'"),
        ("classifiers", "../mynet.py", "Put the file in the workspace"),
        ("classifiers", "json.no_such_net", "is not installed"),
        ("classifiers", "__main__", "is unknown"),
        ("detectors", "nets/mynet.py", "only a classifier can come from your own file"),
    ],
)
def test_a_wrong_architecture_is_explained(package, name, message, tmp_path):
    write_files(tmp_path, {"nets/mynet.py": NET})
    with pytest.raises(InputError, match=message):
        locate_architecture(package, name, tmp_path, WHERE)


@pytest.mark.parametrize(
    ("name", "line", "sibling"),
    [
        ("nets/mynet.py", "from blocks import WIDTH", "nets/blocks.py"),
        ("nets/mynet.py", "from .blocks import WIDTH", "nets/blocks.py"),
        ("random.py", "import random\nfrom layers.blocks import WIDTH", "layers/blocks.py"),
        ("zoo.mynet", "from zoo.blocks import WIDTH", "site/zoo/blocks.py"),
    ],
)
def test_an_edit_within_the_same_second_is_seen(name, line, sibling, tmp_path, monkeypatch):
    file = name if name.endswith(".py") else "site/zoo/mynet.py"
    write_files(tmp_path, {"site/zoo/__init__.py": ""})
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for number in (1, 2):
        write_files(tmp_path, {file: f"{line}\nDEPTH = {number}", sibling: f"WIDTH = {number}"})
        for path in (file, sibling):
            os.utime(tmp_path / path, (1e9, 1e9))
        module = load(name, tmp_path)
        assert [number, number] == [module.DEPTH, module.WIDTH]
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_function_may_import_a_sibling_later_but_no_library_is_hidden(tmp_path, monkeypatch):
    late = "def width():\n    import blocks\n    from . import more\n    return blocks.A + more.B"
    files = {"blocks.py": "A = 1", "more.py": "B = 2", "colorsys.py": "raise RuntimeError"}
    write_files(tmp_path, {"mynet.py": late, **files})
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    assert load("mynet.py", tmp_path).width() == 3
    assert import_module("colorsys").rgb_to_hsv(0, 0, 0) == (0, 0, 0)
    assert not list(tmp_path.rglob("__pycache__"))


def test_two_networks_each_get_their_own_siblings(tmp_path):
    for folder in ("a", "b"):
        files = {"net.py": "from blocks import NAME", "blocks.py": f"NAME = '{folder}'"}
        write_files(tmp_path / folder, files)
    assert [load(f"{folder}/net.py", tmp_path).NAME for folder in ("a", "b")] == ["a", "b"]


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("class Net", "class Mine", {}, "defines no class named Net"),
        ("Net(nnx.Module)", "Net", {}, "not a subclass of flax.nnx.Module"),
        ("width=4):", "width=4)", {}, r"Line 4 of mynet\.py raised SyntaxError"),
        ("from flax", "from flux", {}, r"Line 1 of mynet\.py .* No module named 'flux'"),
        ("*, rngs, ", "", {}, r"signature of Net is __init__\(self, input_shape, num_classes, w"),
        ("input_shape, ", "", {}, "which tsrflow cannot call"),
        ("", "", {"widht": 8}, r"'classifiers\.mine\.options\.widht'.*Did you mean 'width'"),
        ("width=4", "**options", {"rngs": 1}, r"unknown key 'classifiers\.mine\.options\.rngs'"),
        ("width=4", "width", {}, r"'classifiers\.mine\.options\.width' is missing"),
        ("= num_classes", "= 1 // width", {"width": 0}, "cannot be built.*Line 5 .* ZeroDivision"),
        ("self, x)", "self, x, train)", {}, "fails on a batch.*'train'"),
        ("len(x), -1", "len(x), 99", {}, r"fails on a batch of shape \(5, 16, 16, 1\)\. Line 8"),
        ("self.count]", "10]", {}, r"7 classes, Net returns the shape \(5, 10\)"),
        ("return x", "return x, x", {}, "returns a tuple"),
    ],
)
def test_a_mistake_in_the_file_gets_one_clear_message(old, new, options, message, tmp_path):
    write_files(tmp_path, {"mynet.py": NET.replace(old, new)})
    with pytest.raises(InputError, match=message):
        check_architecture("classifiers", "mynet.py", options, tmp_path, WHERE, (16, 16, 1))


def test_a_correct_file_passes(tmp_path):
    write_files(tmp_path, {"mynet.py": NET})
    check_architecture("classifiers", "mynet.py", {"width": 8}, tmp_path, WHERE, (16, 16, 1))
