"""Clean environments with tsrflow's wheel in them, made with no network."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import Distribution, distribution
from pathlib import Path

from packaging.requirements import Requirement

from harness.project import Project


def pip(*arguments):
    command = [
        sys.executable,
        "-m",
        "pip",
        "--disable-pip-version-check",
        "--quiet",
        *map(str, arguments),
    ]
    subprocess.run(command, check=True)


def build_wheel(source, folder):
    pip("wheel", "--no-index", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, source)
    return next(folder.glob("tsrflow-*.whl"))


def _closure(requirements, extras, found):
    """Add the installed libraries that the requirements need, directly or not, to `found`."""
    for text in requirements:
        wanted = Requirement(text)
        if not wanted.marker or any(wanted.marker.evaluate({"extra": e}) for e in ("", *extras)):
            key = wanted.name.lower().replace("_", "-"), frozenset(wanted.extras)
            if key not in found:
                found[key] = distribution(wanted.name)
                _closure(found[key].requires or [], wanted.extras, found)
    return found


class Installed(Project):
    """A folder to work in, with an environment that has only what the wheel asks for.

    The libraries are links to those of the environment that runs the tests.
    """

    def __init__(self, folder, wheel, *extras):
        super().__init__(folder)
        self.prefix = folder / "environment"
        venv.create(self.prefix, symlinks=True)
        self.site = Path(sysconfig.get_path("purelib", vars={"base": self.prefix}))
        self.install(wheel)
        (own,) = self.site.glob("tsrflow-*.dist-info")
        requirements = Distribution.at(own).requires
        for library in _closure(requirements, extras, {}).values():
            for top in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
                if not (self.site / top).exists():
                    (self.site / top).symlink_to(library.locate_file(top))
        if extras:
            script = (Path(sys.executable).parent / "dvc").read_text()
            (self.prefix / "bin/dvc").write_text(script.replace(sys.prefix, str(self.prefix)))
            (self.prefix / "bin/dvc").chmod(0o755)

    def install(self, wheel):
        pip(
            "--python",
            self.prefix / "bin/python",
            "install",
            "--no-index",
            "--no-deps",
            "--force-reinstall",
            wheel,
        )

    def environment(self, **more):
        tools = Path(shutil.which("git")).parent
        settings = super().environment(PATH=f"{self.prefix / 'bin'}:{tools}:/usr/bin:/bin", **more)
        del settings["PYTHONPATH"]
        return settings
