"""What the benchmarks of disk and scale share: a place for new workspaces, and a stopwatch."""

import os
import resource
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.project import REPOSITORY, Project
from tsrflow.core.io.user_cache import CACHE_VARIABLE


@contextmanager
def fresh_home() -> Iterator[Project]:
    """Yield an empty folder to run tsrflow in. Its cache starts empty, and lies in that folder."""
    with tempfile.TemporaryDirectory() as folder:
        home = Project(Path(folder).resolve())
        (home.root / "tsrflow").symlink_to(REPOSITORY / "tsrflow")
        os.environ[CACHE_VARIABLE] = str(home.root / "cache")
        try:
            yield home
        finally:
            home.kill_processes()


def measure(project: Project, *command: str) -> dict[str, float]:
    """Return the figures of `Project.measure`, and the CPU seconds of all the processes."""
    before = _children_cpu_seconds()
    figures = project.measure(*command)
    return figures | {"cpu_seconds": round(_children_cpu_seconds() - before, 2)}


def _children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
