"""A digest of code changes when a result can, and otherwise does not."""

import itertools

import pytest

from tsrflow.core.code.index import CodeIndex, UserCode
from tsrflow.core.errors import InputError


@pytest.fixture
def index_of(tmp_path):
    numbers = itertools.count()

    def write(files):
        root = tmp_path / str(next(numbers))
        for name, source in {"ours/__init__.py": "", **files}.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(source)
        return CodeIndex(root / "ours", UserCode(root / "user"))

    return write


@pytest.fixture
def digest(index_of):
    def of(a, **others):
        files = {f"ours/{name}.py": source for name, source in {"a": a, **others}.items()}
        return index_of(files).digest(["ours.a:run"])

    return of


@pytest.mark.parametrize(
    ("source", "is_followed"),
    [
        ("import ours.b\ndef run(): return ours.b.x()", True),
        ("from ours import b as c\ndef run(): return c.x()", True),
        ("from ours import b\ndef run(): return b", True),
        ("from .b import x\nrun = x", True),
        ("class run:\n def f():\n  try: pass\n  except E: from ours.b import x\n  return x", True),
        ("if TYPE_CHECKING: pass\nelse: from ours.b import x\nrun = x", True),
        ("from ours.b import x\nclass run:\n x = x", True),
        ("from ours.b import x\ndef run(x=x): return x", True),
        ("from ours.b import x\ndef run(): return [x for x in x]", True),
        ("from ours.b import x\ndef run():\n [x for x in ()]\n return x", True),
        ("from ours.b import x\ndef run():\n global x\n x = x + 1", True),
        ("from ours.b import x\n@x\ndef run(): pass", True),
        ("from ours.b import x\ndef run(): pass\nrun.defvjp(x)", True),
        ("from ours.b import x\ndef run(): pass\n@run.register\ndef _(): x()", True),
        ("from ours.b import x\nrun = {}\nrun['key'] = x", True),
        ("from ours.b import x\nimport cv2\ncv2.setUp(x)\ndef run(): pass", True),
        ("from ours.b import Block\nclass run:\n nested: Block | None", True),
        ("if TYPE_CHECKING: from ours.b import x\nrun = x", False),
        ("from ours.b import x\ndef run(x): return x", False),
        ("from ours.b import x\ndef run(a: x) -> x: pass", False),
        ("from ours.b import x\ndef run(): pass\ndef unused(): return x", False),
        ("from ours.b import x\ndef run(): pass\ndef unused(): pass\nunused.defvjp(x)", False),
        ("from b import x\nrun = x", False),
    ],
)
def test_names_are_followed_to_any_depth(digest, source, is_followed):
    b = "import ours.a\nfrom ours.c import y\ndef x(): return y, ours.a.run\nclass Block:\n z = y"
    is_changed = digest(source, b=b, c="y = 1") != digest(source, b=b, c="y = 2")
    assert is_changed == is_followed


FIRST = '''
RATE = 0.5

def scale(values, by):
    """Doc."""
    return [value * by for value in values]

def run(data: list, name="x") -> list:
    total: float = sum(data)
    label = " (empty)" if not data else ""
    hint = f"Add some{label}."
    if total < 0:
        raise InputError(f"{name} is negative. {hint}")
    note(f"{name}: going on")
    with progress("scaling", 1) as advance:
        assert advance, "no bar"
    return scale(data, by=RATE * total)
'''


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"""Doc."""', "# Why."),
        ("[value * by for value in values]", "[\n one * by\n for one in values\n]"),
        ("values", "numbers"),
        ("total", "whole"),
        ("scale(", "multiplied("),
        ("RATE", "_SHARE"),
        ("data: list", "data: Sequence[float]"),
        ("total: float", "total"),
        ("is negative. {hint}", "sums to {total}"),
        ("Add some", "Give more"),
        (" (empty)", " (none)"),
        ('    note(f"{name}: going on")\n', ""),
        ("scaling", "working"),
        ("no bar", "lost"),
        ("RATE = 0.5", "import os\nUNUSED = 1\nRATE = 0.5"),
    ],
)
def test_an_edit_that_computes_nothing_changes_no_digest(digest, old, new):
    assert old in FIRST
    assert digest(FIRST.replace(old, new)) == digest(FIRST)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.5", "0.25"),
        ("value * by", "value + by"),
        ("value * by", "by * by"),
        ("sum(data)", "max(data)"),
        ("total < 0", "total <= 0"),
        ("InputError", "Skipped"),
        ("RATE * total", "RATE * name"),
        ("assert advance", "assert data"),
        *(('"x"', default) for default in ('"y"', "1", "1.0", "True", "None", "''")),
    ],
)
def test_an_edit_that_may_change_a_result_changes_the_digest(digest, old, new):
    assert old in FIRST
    assert digest(FIRST.replace(old, new)) != digest(FIRST)


def test_a_parameters_name_counts_where_a_call_uses_it(digest):
    source = "def f({0}, {1}): return {0} - {1}\ndef run(): return f(a=1, b=2)"
    assert digest(source.format("a", "b")) != digest(source.format("b", "a"))


def test_text_that_is_used_counts(digest):
    source = "def run():\n mode = '{}'\n note(mode)\n return lambda: pad(mode)"
    assert digest(source.format("SAME")) != digest(source.format("VALID"))


def test_moving_a_function_to_another_file_changes_nothing(digest):
    helper, run = "import numpy as np\ndef f(): return np.ones(3)\n", "def run(): return f()"
    assert digest(helper + run) == digest(f"from ours.b import f\n{run}", b=helper)
    assert digest(helper + run) != digest(helper.replace("numpy", "jax.numpy") + run)


def test_plumbing_counts_by_its_version(digest):
    def with_plumbing(version, body):
        plumbing = f"CODE_VERSION = {version}\ndef save(): return {body}"
        return digest("from ours.b import save\nrun = save", b=plumbing)

    assert with_plumbing(1, "0") == with_plumbing(1, "1") != with_plumbing(2, "0")


def test_a_template_beside_a_module_counts(index_of):
    def with_template(text):
        return index_of({"ours/a.py": "run = 1", "ours/a.html.jinja": text}).digest(["ours.a:run"])

    assert with_template("<p>") != with_template("<div>")


def test_a_star_stands_for_every_module_of_a_package(index_of):
    files = {"ours/readers/__init__.py": "", "ours/readers/one.py": "x = 1"}
    more = files | {"ours/readers/two.py": "x = 2"}
    assert index_of(files).digest(["ours.readers.*"]) != index_of(more).digest(["ours.readers.*"])


@pytest.mark.parametrize(
    ("name", "old", "new", "is_changed"),
    [
        ("user/net.py", "LAYERS = []", "LAYERS = []  # why", False),
        ("user/net.py", "CODE_VERSION = 1", "CODE_VERSION = 1\nunused = 2", True),
        ("user/net.py", "width", "size", True),
        ("user/blocks.py", "3", "5", True),
        ("user/more/deep.py", "7", "8", True),
        ("user/unrelated.py", "1", "2", False),
        ("ours/layers.py", "conv = 1", "conv = 2", True),
        ("ours/layers.py", "other = 1", "other = 2", False),
    ],
)
def test_a_users_file_counts_whole_with_what_it_imports(index_of, name, old, new, is_changed):
    files = {
        "user/net.py": "from blocks import *\nCODE_VERSION = 1\nLAYERS = []\ndef Net(width): pass",
        "user/blocks.py": "import more.deep\nfrom ours.layers import conv\nK = 3 * more.deep.N",
        "user/more/deep.py": "N = 7",
        "user/unrelated.py": "x = 1",
        "ours/layers.py": "conv = 1\nother = 1",
    }
    edited = files | {name: files[name].replace(old, new)}
    assert (index_of(edited).digest(["net"]) != index_of(files).digest(["net"])) == is_changed


def test_broken_code_is_named(digest):
    with pytest.raises(InputError, match=r"a\.py, line 2"):
        digest("x = 1\ndef")
