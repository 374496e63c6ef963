"""The Makefile refuses a Python or a Mac that the libraries have no wheels for."""

import subprocess
import sys
import tomllib

import pytest
from packaging.specifiers import SpecifierSet

from harness.project import REPOSITORY
from harness.supported import find_problem


@pytest.mark.parametrize(
    ("python", "macos", "machine", "message"),
    [
        ((3, 10), "", "x86_64", "needs Python 3.11 to 3.14, but this is Python 3.10"),
        ((3, 15), "15.1", "arm64", "this is Python 3.15"),
        ((3, 12), "15.1", "x86_64", "Intel Macs"),
        ((3, 12), "13.7.2", "arm64", "needs macOS 14 or newer, but this is macOS 13.7.2"),
    ],
)
def test_an_unsupported_system_is_named(python, macos, machine, message):
    assert message in find_problem(python, macos, machine)


@pytest.mark.parametrize(
    ("macos", "machine"), [("", "x86_64"), ("", "aarch64"), ("14.0", "arm64"), ("10.16", "arm64")]
)
def test_a_supported_system_passes(macos, machine):
    assert find_problem((3, 12), macos, machine) is None


def test_pip_and_the_makefile_accept_the_same_pythons():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    for minor in range(8, 20):
        is_accepted = find_problem((3, minor), "", "x86_64") is None
        assert (f"3.{minor}.1" in SpecifierSet(project["requires-python"])) == is_accepted


def test_make_stops_before_it_installs_anything(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.version_info = (3, 15, 0)\n")
    python = f"PYTHONPATH={tmp_path} {sys.executable}"
    result = subprocess.run(
        ["make", "--silent", "install", f"PYTHON={python}", f"VENV={tmp_path / 'venv'}"],
        cwd=REPOSITORY,
        capture_output=True,
        text=True,
    )
    assert result.returncode and "this is Python 3.15" in result.stderr
    assert not (tmp_path / "venv").exists()
