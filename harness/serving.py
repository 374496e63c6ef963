"""A real `tsrflow serve` on loopback, and a client for it, for tests and benchmarks."""

import json
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from subprocess import Popen
from typing import Any

from harness.project import REPOSITORY, Project, wait_for

_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class Server:
    """A running server: its process, its port on 127.0.0.1, and the file of its messages."""

    process: Popen
    port: int
    log: Path

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def connect(self) -> closing[HTTPConnection]:
        """Return a connection for a `with` block. It is kept alive between requests."""
        return closing(HTTPConnection("127.0.0.1", self.port, timeout=_TIMEOUT_SECONDS))


def post(connection: HTTPConnection, path: str, body: Any, **headers: str) -> tuple[int, Any]:
    """Send a request, and return the status and the JSON of its answer."""
    connection.request("POST", path, body, headers)
    response = connection.getresponse()
    return response.status, json.load(response)


@contextmanager
def running_server(folder: Path, *flags: str) -> Iterator[Server]:
    """Run `tsrflow serve` in a folder, on a free port, until the block ends."""
    command = [sys.executable, "-m", "tsrflow", "serve", "--port", "0", *flags]
    with tempfile.NamedTemporaryFile() as file:
        log = Path(file.name)
        process = Project(folder).start(*command, log=log, PYTHONPATH=str(REPOSITORY))

        def stated_port() -> int:
            assert process.poll() is None, log.read_text()
            address = re.search(r"http://127\.0\.0\.1:(\d+)/docs", log.read_text())
            return int(address[1]) if address else 0

        try:
            yield Server(process, wait_for(stated_port), log)
        finally:
            process.kill()
            process.wait()
