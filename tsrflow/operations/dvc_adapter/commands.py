"""Run DVC's command line in a workspace."""

import json
import re
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.process.progress import Log
from tsrflow.operations.dvc_adapter.links import link_copies, link_locked_files
from tsrflow.operations.processes import end_tethered, start_tethered

# This is `python -m dvc`, which needs no activated environment. A flow starts DVC once per stage,
# and collecting garbage less often saves a fifth of each start.
_MAIN = """
import atexit, gc, runpy
gc.set_threshold(200_000)
atexit.register(gc.freeze)
runpy.run_module("dvc", run_name="__main__")
"""
_DVC = (sys.executable, "-P", "-c", _MAIN, "--wait-for-lock")
# Routine lines that are left out of a run's log. Nothing is decided by them.
_ROUTINE_LINE = re.compile(
    r"> |\t|Running stage|(Updating|Generating) lock file|Use `dvc push`|To track|To enable"
    r"|Stage '.*' didn't change|Data and pipelines are up to date|$"
)
_LINES_IN_ERROR = 6


class Dvc:
    """DVC's commands in one workspace. Several threads may run them at once.

    A command that fails raises `RunError`. Every command ends when this process does. DVC parses
    dvc.yaml and dvc.lock anew for each target that it is given, so fewer targets are much faster.

    Args:
        root: The workspace's folder.
        environment: Variables to set for DVC and the stages that it runs.
        locks: Descriptors of locks that stay held until the last DVC process has ended.
    """

    def __init__(
        self, root: Path, environment: Mapping[str, str] | None = None, locks: Sequence[int] = ()
    ) -> None:
        self.root = root
        self._locks = locks
        self._environment = dict(environment or {})
        self._running: set[subprocess.Popen[str]] = set()
        self._mutex = threading.Lock()
        self._is_stopped = False

    def graph(self) -> dict[str, set[str]]:
        """Return each stage with the stages whose outputs it reads."""
        try:
            dot = self._query("dag", "--dot")
        except RunError as error:
            raise InputError(f"DVC cannot read the pipeline in dvc.yaml. {error}") from None
        graph: dict[str, set[str]] = {}
        for line in dot.splitlines():
            match re.findall(r'"([^"]+)"', line):
                case [stage]:
                    graph.setdefault(stage, set())
                case [upstream, stage]:
                    graph.setdefault(upstream, set())
                    graph.setdefault(stage, set()).add(upstream)
        return graph

    def changed_stages(self) -> set[str]:
        """Return the stages whose command, dependencies or outputs have changed."""
        return set(self._status([]))

    def changed_paths(self, stages: Iterable[str]) -> dict[str, set[str]]:
        """Return each changed stage among `stages` and their upstream, with its changed paths."""
        changed: dict[str, set[str]] = {}
        for stage, reasons in self._status(["--with-deps", *stages]).items():
            changed[stage] = set()
            # A reason is a phrase such as "changed command", or {"changed deps": {PATH: STATE}}.
            for reason in reasons:
                if isinstance(reason, dict):
                    changed[stage].update(*reason.values())
        return changed

    def reproduce(
        self,
        stages: Sequence[str],
        log: Log,
        *,
        force: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """Run those of `stages` that have changed, in the given order, and none upstream."""
        options = ["--force"] if force else []
        self.run("repro", "--single-item", *options, *stages, log=log, environment=environment)

    def checkout(self) -> None:
        """Make the outputs match dvc.lock, as far as the cache holds them."""
        link_locked_files(self.root)
        with suppress(RunError):
            self.run("checkout", "--force", "--allow-missing")

    def push(self, log: Log, up_to: str | None = None) -> None:
        """Push the outputs of all stages, or those of the stage `up_to` and its upstream."""
        targets = ["--with-deps", up_to] if up_to else []
        self.run("push", *targets, log=log)

    def pull(self, log: Log, up_to: str) -> None:
        """Pull the outputs of the stage `up_to` and its upstream, over any that are in place."""
        link_locked_files(self.root)
        self.run("pull", "--force", "--with-deps", up_to, log=log)
        link_copies(self.root)

    def pull_available(self, stages: Sequence[str], log: Log) -> None:
        """Pull the outputs of just these stages, as far as the default remote holds them."""
        with suppress(RunError):
            self.run("pull", "--force", "--allow-missing", *stages, log=log)

    def forget_killed_commands(self) -> None:
        """Drop DVC's record of the paths in use. Call this only when no DVC process runs here."""
        # DVC drops a dead process's entries by itself, but not if a kill has cut the file short
        # or another process now has the same id. Its own advice is then to remove the file.
        (self.root / ".dvc" / "tmp" / "rwlock").unlink(missing_ok=True)

    def stop(self) -> None:
        """End all running commands, and refuse new ones."""
        with self._mutex:
            self._is_stopped = True
            for process in self._running:
                end_tethered(process)

    def run(
        self, *arguments: str, log: Log | None = None, environment: Mapping[str, str] | None = None
    ) -> None:
        """Run a command, and pass its output and that of its stages to `log`, line by line."""
        last_lines: deque[str] = deque(maxlen=_LINES_IN_ERROR)
        with self._start(arguments, subprocess.STDOUT, environment) as process:
            for line in map(str.rstrip, process.stdout or ()):
                if line:
                    last_lines.append(line)
                if log and not _ROUTINE_LINE.match(line):
                    log(line)
            _require_success(process, arguments[0], "\n".join(last_lines))

    def _status(self, arguments: Iterable[str]) -> dict[str, list[Any]]:
        return json.loads(self._query("status", "--json", *arguments))

    def _query(self, *arguments: str) -> str:
        """Run a command, and return its standard output without its warnings."""
        with (
            tempfile.TemporaryFile("w+", errors="replace") as errors,
            self._start(arguments, errors) as process,
        ):
            output = "".join(process.stdout or ())
            process.wait()
            errors.seek(0)
            _require_success(process, arguments[0], errors.read().strip())
        return output

    @contextmanager
    def _start(
        self,
        arguments: Sequence[str],
        stderr: int | IO[str],
        environment: Mapping[str, str] | None = None,
    ) -> Iterator[subprocess.Popen[str]]:
        with self._mutex:
            if self._is_stopped:
                raise InputError("The run was stopped.")
            process = start_tethered(
                [*_DVC, *arguments],
                self.root,
                environment={**self._environment, **(environment or {})},
                stdout=subprocess.PIPE,
                stderr=stderr,
                inherited_files=self._locks,
            )
            self._running.add(process)
        try:
            yield process
        finally:
            with self._mutex:
                self._running.discard(process)
                end_tethered(process)


def _require_success(process: subprocess.Popen[str], command: str, output: str) -> None:
    status = process.wait()
    if status:
        raise RunError(f"`dvc {command}` ended with status {status}:\n{output}")
