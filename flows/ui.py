"""Start a Prefect server on loopback, and serve the flows to it: `make ui`."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from typing import Annotated

import typer

from flows import ROOT
from flows.command import run_command
from tsrflow.core.errors import InputError, RunError
from tsrflow.core.process.progress import note
from tsrflow.operations.processes import start_tethered

HOST = "127.0.0.1"
_START_SECONDS = 180  # the first start builds the database
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def start_server(port: int) -> tuple[str, subprocess.Popen[str]]:
    """Start a server. Return its API's address and its process, which ends once it is dropped."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            raise InputError(
                f"Port {port} is taken. Choose another with `python -m flows.ui --port 4201`, "
                "or set PREFECT_API_URL to use the server that runs there."
            ) from None
    url = f"http://{HOST}:{port}/api"
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", HOST, f"--port={port}"]
    server = start_tethered(command, ROOT, environment={"PREFECT_API_URL": url})
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            with _WITHOUT_PROXY.open(f"{url}/health", timeout=5):
                return url, server
        except OSError:
            time.sleep(0.5)
    raise RunError("The Prefect server did not start. Its messages are above.")


def _ui_url(port: int) -> str:
    """Return the address to which the server's front page leads a browser.

    Prefect 3.9 has its current UI under /v2. Unless it is told so, the links that it prints open
    the old UI, which is marked for removal.
    """
    front_page = urllib.request.Request(f"http://{HOST}:{port}", headers={"Accept": "text/html"})
    with _WITHOUT_PROXY.open(front_page) as response:
        return response.url.removesuffix("/")


def main(port: Annotated[int, typer.Option(help="The port on 127.0.0.1.")] = 4200) -> None:
    """Serve the flows, to the server at PREFECT_API_URL or else to a new one."""
    environment = {}
    if not os.environ.get("PREFECT_API_URL"):
        url, _server = start_server(port)  # the name keeps the server alive
        environment = {"PREFECT_API_URL": url, "PREFECT_UI_URL": _ui_url(port)}
        note(f"The UI is at {environment['PREFECT_UI_URL']}")
    command = [sys.executable, "-m", "flows.serve"]
    runner = start_tethered(command, ROOT, environment=environment)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: runner.terminate())
    sys.exit(max(runner.wait(), 0))  # a negative status is the signal that was passed on


if __name__ == "__main__":
    run_command(main)
