"""One real Prefect server for the flows of most tests, as each takes seconds to start."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from harness.project import AWKWARD_NAME, REPOSITORY, Project

# Prefect starts its temporary server for the first client, and stops it when Python exits.
HOLD_A_SERVER = """
import sys, flows, prefect
print(prefect.get_client(sync_client=True).api_url, flush=True)
sys.stdin.read()
"""
# These only fill the UI, which test_server.py looks at on a server of its own.
FEWER_SERVICES = {
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


@dataclass
class PrefectServer:
    api_url: str
    home: Path
    empty_home: Path

    @property
    def settings(self):
        """The environment in which a flow uses this server."""
        return {
            "PREFECT_API_URL": self.api_url,
            "PREFECT_HOME": str(self.home),
            "no_proxy": "127.0.0.1",
        }

    def copy_schema_to(self, project):
        """Give a project an empty database, so that a server of its own need not build one."""
        shutil.copytree(self.empty_home, project.root / ".tsrflow/prefect")


@dataclass
class ServedProject(Project):
    """A project whose commands all run with `settings`."""

    settings: dict[str, str] = field(default_factory=dict)

    def environment(self, **more):
        return super().environment(**(self.settings | more))


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    empty_home = tmp_path_factory.mktemp("empty_prefect")
    with subprocess.Popen(
        [sys.executable, "-c", HOLD_A_SERVER],
        cwd=home,
        env=Project(REPOSITORY).environment(PREFECT_HOME=str(home), **FEWER_SERVICES),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as holder:
        api_url = holder.stdout.readline().strip().removesuffix("/")
        assert api_url, "The Prefect server did not start."
        with (
            closing(sqlite3.connect(home / "prefect.db")) as database,
            closing(sqlite3.connect(empty_home / "prefect.db")) as copy,
        ):
            database.backup(copy)
        shutil.copy(home / "memo_store.toml", empty_home)  # says that the blocks are registered
        yield PrefectServer(api_url, home, empty_home)


@pytest.fixture
def project(built, tmp_path):
    """A copy of `built` that the test may change, under a path with a space and an accent."""
    copy = built.copy(tmp_path, AWKWARD_NAME)
    yield copy
    copy.kill_processes()


@pytest.fixture
def served(project, prefect_server):
    """The `project`, with flows that use the shared server."""
    return ServedProject(project.root, settings=prefect_server.settings)
