"""What the flows' command lines share."""

import os
import secrets
import subprocess
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from prefect.states import State

from flows.states import STOPPED
from tsrflow.core.errors import InputError, RunError, exit_with_message
from tsrflow.core.params.schema import Profile

ProfileOption = Annotated[
    Profile | None, typer.Option(help="The profile. The default is the one in params.yaml.")
]
OverridesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", "-S", help="A change to params.yaml for this run, as key=value. Can be repeated."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(help="A Dask scheduler's address. The default is a cluster on this machine."),
]

# Prefect stops its temporary server when Python exits, so kill -9 would leave the server running.
# This script waits for the flow's process to end. It then finds that server, however far it has
# started, by a token in the environment that it has inherited.
_SERVER_WATCHER = """
import contextlib, sys, psutil
sys.stdin.read()
for process in psutil.process_iter():
    with contextlib.suppress(psutil.Error):
        if "uvicorn" in process.cmdline() and process.environ().get("TSRFLOW_RUN") == sys.argv[1]:
            process.kill()
"""


def result_of(state: State) -> Any:
    """Return a flow's result, or raise its failure as the error that sets the exit status."""
    if state.is_completed():
        return state.result()
    if state.name == STOPPED:
        raise InputError(state.message)
    raise RunError(state.message)


def run_command(command: Callable[..., None]) -> None:
    """Run a function as a command line. An expected error is printed without a traceback."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(command)
    _start_server_watcher()
    with exit_with_message():
        app()


def _start_server_watcher() -> None:
    token = secrets.token_hex(8)
    os.environ["TSRFLOW_RUN"] = token
    reading_end, _ = os.pipe()  # the writing end stays open until this process ends
    subprocess.Popen(
        [sys.executable, "-c", _SERVER_WATCHER, token],
        stdin=reading_end,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
