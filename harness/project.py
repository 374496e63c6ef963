"""A throwaway copy of the project, in which benchmarks and tests run real commands."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import psutil
from ruamel.yaml import YAML

from tsrflow.core.errors import RunError
from tsrflow.operations.experiments.overrides import apply_overrides

REPOSITORY = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "56e58e9"
AWKWARD_NAME = "my wörk"  # every flow must work under a path with a space and an accent
_COMMAND_SECONDS = 900  # after which a command is taken to hang
_GIT_IDENTITY = {
    "GIT_AUTHOR_NAME": "Test",
    "GIT_AUTHOR_EMAIL": "test@example.org",
    "GIT_COMMITTER_NAME": "Test",
    "GIT_COMMITTER_EMAIL": "test@example.org",
}
T = TypeVar("T")


@dataclass
class Project:
    """A folder to run commands in, which is usually a clone or a workspace.

    Attributes:
        root: The folder.
        log: The output of the `dvc repro` that built the project, if a fixture has kept it.
    """

    root: Path
    log: str = ""

    def environment(self, **more: str) -> dict[str, str]:
        """Return the environment for commands, in which the project's own code comes first."""
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("PREFECT_", "GIT_", "PYTEST_"))
        }
        # Without bytecode files, every stage would compile the project's modules again.
        inherited.pop("PYTHONDONTWRITEBYTECODE", None)
        return {
            **inherited,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(self.root),
            **_GIT_IDENTITY,
            **more,
        }

    def start(self, *command: str, log: Path | None = None, **environment: str) -> Any:
        """Start a command and return its `Popen`. All its output goes to `log`, or to a pipe."""
        return subprocess.Popen(
            command,
            cwd=self.root,
            env=self.environment(**environment),
            stdout=log.open("w") if log else subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *command: str, status: int = 0, **environment: Any) -> str:
        """Run a command, assert that it exits with `status`, and return all its output."""
        process = self.start(*command, **environment)
        output, _ = process.communicate(timeout=_COMMAND_SECONDS)
        assert process.returncode == status, output[-6000:]
        return output

    def measure(self, *command: str, quiet: bool = False) -> dict[str, float]:
        """Run a command. Return its wall time, and the peak memory of its largest process.

        With `quiet`, its output is shown only if it fails.
        """
        script = str(Path(__file__).with_name("measure.py"))
        result = subprocess.run(
            [sys.executable, "-S", "-P", script, *command],
            cwd=self.root,
            env=self.environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if quiet else None,
            text=True,
        )
        if result.returncode:
            output = (result.stderr or "")[-6000:]
            raise SystemExit(f"{output}The command `{' '.join(command)}` failed.")
        seconds, peak_bytes = map(float, result.stdout.split())
        return {"seconds": round(seconds, 2), "peak_gb": round(peak_bytes / 1e9, 2)}

    def json(self, path: str) -> Any:
        """Read a JSON file by its path within the project."""
        return json.loads((self.root / path).read_text())

    def stale(self) -> list[str]:
        """Return the stages that `dvc status` reports as changed."""
        return sorted(json.loads(self.run("dvc", "status", "--json")))

    def set(self, overrides: Mapping[str, Any]) -> None:
        """Change values in params.yaml. The keys are dotted, as in `split.seed`."""
        path = self.root / "params.yaml"
        path.write_bytes(apply_overrides(path.read_bytes(), overrides))

    def narrow(self, sources: Mapping[str, Path | str], models: Collection[str]) -> None:
        """Switch to the full profile, and keep only some data sets and models in params.yaml.

        Args:
            sources: The path of each data set to keep. Nothing is downloaded.
            models: The classifiers, detectors and systems to keep. They lose their `mix`, since
                the auxiliary data sets that it names may be gone.
        """
        path = self.root / "params.yaml"
        yaml = YAML(typ="safe")
        params = yaml.load(path)
        params["profile"] = "full"
        params["datasets"] = {
            name: params["datasets"][name] | {"path": str(source), "download": False}
            for name, source in sources.items()
        }
        params.pop("drawings", None)
        for section in ("classifiers", "detectors", "systems"):
            blocks = params[section]
            params[section] = {name: blocks[name] for name in blocks if name in models}
        for classifier in params["classifiers"].values():
            classifier["select"].pop("mix", None)
        for detector in params["detectors"].values():
            detector.pop("mix", None)
        yaml.dump(params, path)

    def commit(self) -> None:
        """Commit everything that git does not ignore."""
        self.run("git", "add", "--all")
        self.run("git", "commit", "--quiet", "--allow-empty", "--message", "Work")

    def copy(self, folder: Path, name: str = "project") -> "Project":
        """Copy the project, with its outputs and its repository, to `folder`/`name`."""
        shutil.copytree(self.root, folder / name, symlinks=True)
        return Project(folder / name)

    def processes(self) -> list[psutil.Process]:
        """Return the live processes whose working folder is within the project."""
        return [
            process
            for process in psutil.process_iter(["cmdline", "cwd", "status"])
            if process.info["status"] != psutil.STATUS_ZOMBIE
            and Path(process.info["cwd"] or "/").is_relative_to(self.root)
        ]

    def running(self, argument: str) -> list[psutil.Process]:
        """Return the project's processes that have this argument, such as a stage's name."""
        # `info` was read with the listing. `process.cmdline()` would fail if it has ended since.
        return [
            process for process in self.processes() if argument in (process.info["cmdline"] or ())
        ]

    def kill_processes(self) -> None:
        """Kill whatever still runs in the project."""
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()


def git(*arguments: str) -> str:
    """Run git in the project's own repository, and return its output."""
    result = subprocess.run(["git", *arguments], cwd=REPOSITORY, capture_output=True, text=True)
    if result.returncode:
        raise RunError(f"`git {arguments[0]}` failed: {result.stderr.strip()}")
    return result.stdout.strip()


def check_out(root: Path, revision: str | None = None) -> Project:
    """Make a new git repository at `root`, with the project's files and nothing built.

    Args:
        root: The folder to write.
        revision: The commit to take the files from. By default they are taken as they are now,
            with uncommitted edits and new code.

    Raises:
        RunError: If this clone lacks the revision.
    """
    root.mkdir(parents=True, exist_ok=True)
    if revision:
        with tempfile.NamedTemporaryFile(suffix=".tar") as archive:
            git("archive", "--output", archive.name, revision)
            subprocess.run(["tar", "-xf", archive.name, "-C", root], check=True)
    else:
        _copy_working_tree(root)
    (root / "dvc.lock").unlink(missing_ok=True)
    project = Project(root)
    project.run("git", "init", "--quiet", "--initial-branch", "main")
    project.commit()
    return project


def _copy_working_tree(target: Path) -> None:
    tracked = git("ls-files", "-z")
    new_code = git("ls-files", "-z", "--others", "--exclude-standard", "tsrflow", "flows")
    for name in f"{tracked}\0{new_code}".split("\0"):
        source = REPOSITORY / name
        if source.is_file() or source.is_symlink():  # a tracked file may have been deleted
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(source, target / name, follow_symlinks=False)


@contextmanager
def scratch_project() -> Iterator[Project]:
    """Yield a `check_out` in a temporary folder. Its files and processes are removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        project = check_out(Path(folder) / "project")
        try:
            yield project
        finally:
            project.kill_processes()


def stages_run(output: str) -> set[str]:
    """Return the stages that ran, given the output of `dvc repro`."""
    return set(re.findall(r"Running stage '([^']+)'", output))


def wait_for(condition: Callable[[], T], seconds: float = 240, pause: float = 0.1) -> T:
    """Call `condition` until its result is true, and return that. Fail after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"The condition was not met within {seconds} seconds."
        time.sleep(pause)
    return result


def free_port() -> int:
    """Return a port on loopback that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
