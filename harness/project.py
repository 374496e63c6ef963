"""A throwaway copy of the project, for benchmarks and tests to run real commands in."""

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

from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository

REPOSITORY = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "56e58e9"
T = TypeVar("T")

# A small process, as a child starts out with its parent's peak. It adopts and awaits orphans, such
# as the helper that stages fork from, so that their memory counts too.
_LAUNCHER = """
import contextlib, ctypes, os, resource, subprocess, sys, time
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
seconds = time.perf_counter() - started
with contextlib.suppress(ChildProcessError):
    while os.wait():
        pass
print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def wait_for(condition: Callable[[], T], seconds: float = 240, pause: float = 0.1) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return result


def stages_run(output: str) -> set[str]:
    """The stages that `dvc repro` ran."""
    return set(re.findall(r"Running stage '([^']+)'", output))


@dataclass
class Project:
    root: Path
    log: str = ""  # of the `dvc repro` that built it

    def environment(self, **more: str) -> dict[str, str]:
        clean = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "GIT_"))}
        clean.pop("PYTHONDONTWRITEBYTECODE", None)
        return {
            **clean,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(self.root),
            **{f"GIT_{who}_NAME": "Test" for who in ("AUTHOR", "COMMITTER")},
            **{f"GIT_{who}_EMAIL": "test@example.org" for who in ("AUTHOR", "COMMITTER")},
            **more,
        }

    def start(self, *command: str, log: Path | None = None, **environment: str) -> Any:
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
        process = self.start(*command, **environment)
        output, _ = process.communicate(timeout=900)
        assert process.returncode == status, output[-6000:]
        return output

    def measure(self, *command: str) -> dict[str, float]:
        """Wall time, and the peak resident memory of the largest process that it starts."""
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
        ended = subprocess.run(
            launcher, cwd=self.root, env=self.environment(), stdout=subprocess.PIPE
        )
        if ended.returncode:
            raise SystemExit(f"{' '.join(command)} failed")
        seconds, peak = map(float, ended.stdout.split())
        peak *= 1 if sys.platform == "darwin" else 1024
        return {"seconds": round(seconds, 2), "peak_gb": round(peak / 1e9, 2)}

    def json(self, path: str) -> Any:
        return json.loads((self.root / path).read_text())

    def stale(self) -> list[str]:
        return sorted(json.loads(self.run("dvc", "status", "--json")))

    def set(self, overrides: Mapping[str, Any]) -> None:
        path = self.root / "params.yaml"
        path.write_bytes(apply_overrides(path.read_bytes(), overrides))

    def narrow(self, sources: Mapping[str, Path | str], models: Collection[str]) -> None:
        """The full profile on just these data sets, with just these models, which mix no set."""
        yaml = YAML(typ="safe")
        params = yaml.load(path := self.root / "params.yaml")
        params["profile"] = "full"
        params["datasets"] = {
            name: params["datasets"][name] | {"path": str(source), "download": False}
            for name, source in sources.items()
        }
        params.pop("drawings", None)
        for section in ("classifiers", "detectors", "systems"):
            params[section] = {name: one for name, one in params[section].items() if name in models}
        for model in params["classifiers"].values():
            model["select"].pop("mix", None)
        for detector in params["detectors"].values():
            detector.pop("mix", None)
        yaml.dump(params, path)

    def commit(self) -> None:
        self.run("git", "add", "--all")
        self.run("git", "commit", "--quiet", "--allow-empty", "--message", "Work")

    def copy(self, folder: Path) -> "Project":
        shutil.copytree(self.root, folder / "project", symlinks=True)
        return Project(folder / "project")

    def processes(self) -> list[psutil.Process]:
        """Live processes whose working folder is within the project."""
        everyone = psutil.process_iter(["cmdline", "cwd", "status"])
        return [
            process
            for process in everyone
            if process.info["status"] != psutil.STATUS_ZOMBIE
            and Path(process.info["cwd"] or "/").is_relative_to(self.root)
        ]

    def running(self, stage: str) -> list[psutil.Process]:
        # From the listing: a process that is asked afterwards may have ended.
        return [process for process in self.processes() if stage in (process.info["cmdline"] or ())]

    def kill_processes(self) -> None:
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()


def check_out(root: Path, revision: str | None = None) -> Project:
    """A revision, or else the checkout as it is now, as a git repository with nothing built."""
    repository = Repository(REPOSITORY)
    repository.extract(revision or repository.snapshot(), root, lambda name: name != "dvc.lock")
    Repository(root).start("Start")
    return Project(root)


@contextmanager
def scratch_project(revision: str | None = None) -> Iterator[Project]:
    with tempfile.TemporaryDirectory() as folder:
        project = check_out(Path(folder) / "project", revision)
        try:
            yield project
        finally:
            project.kill_processes()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
