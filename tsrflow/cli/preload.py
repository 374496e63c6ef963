"""Import the large libraries once for a whole `dvc repro`, instead of once per stage.

The first stage starts a helper process (`preload_helper.py`) that imports the libraries. Each later
stage asks the helper to fork, and only waits while the fork does the work. The helper imports none
of our code, so an edit during a run takes effect just as it would without the helper.

This is only an optimisation, and only for Linux. Whenever the helper is not ready or fails, the
stage runs in its own process. Two environment variables control it:

    TSRFLOW_PRELOAD=0           turns the helper off. Any other value leaves it on.
    TSRFLOW_PRELOAD_OWNER=PID   lets several DVC commands share a helper, which then ends with that
                                process instead of with DVC.
"""

import hashlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tsrflow.cli import preload_helper

# Variables that differ from call to call, and that no preloaded library reads.
_IRRELEVANT_VARIABLES = ("_", "DO_NOT_TRACK", "no_proxy", "OLDPWD", "PATH", "PWD", "SHLVL")
_IRRELEVANT_PREFIXES = ("DVC_", "GIT_", "PREFECT_", "TSRFLOW_", "__DASK_")
# Lists that grow with each generation of processes, as OpenCV and Polars add to them on import.
_SEPARATORS_OF_GROWING_LISTS = {"LD_LIBRARY_PATH": os.pathsep, "_RJEM_MALLOC_CONF": ","}
# After these, forking itself may have been at fault, so the stage gets another try.
_CRASHES = (preload_helper.SETUP_FAILED, -signal.SIGSEGV, -signal.SIGABRT)
_CLEANUP_SECONDS = 3  # that a fork gets after Ctrl-C


def run_preloaded() -> int | None:
    """Run the current command in a fork of the helper.

    Returns:
        The command's exit status, or None if the caller has to run the command itself.
    """
    is_wanted = os.environ.get("TSRFLOW_PRELOAD") != "0" and "DVC_STAGE" in os.environ
    if sys.platform != "linux" or not is_wanted:
        return None
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
            if not _connect_or_start_helper(connection):
                return None
            status = _run_in_fork(connection)
    except Exception:  # whatever went wrong, a plain process can still run the stage
        return None
    if status is None or status in _CRASHES:
        print("The preload helper failed, so this stage runs without it.", file=sys.stderr)
        return None
    if status < 0:
        print(f"The stage was killed by {signal.Signals(-status).name}.", file=sys.stderr)
        return 128 - status
    return status


def _connect_or_start_helper(connection: socket.socket) -> bool:
    """Return whether a helper is ready. If there is none, start one for the later stages."""
    owner = int(os.environ.get("TSRFLOW_PRELOAD_OWNER") or _dvc_process_id())
    environment = _helper_environment()
    # Libraries read their settings as they are imported. All of that goes into the address, so a
    # stage never reaches a helper that was started with other settings.
    settings = [sys.executable, environment, sorted(os.sched_getaffinity(0))]
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    address = f"\0tsrflow-{owner}-{digest}"  # the zero byte means that the socket has no file
    if connection.connect_ex(address) == 0:
        return preload_helper.is_same_user(connection)
    connection.bind(address)  # this raises an error while a helper is still starting
    subprocess.Popen(
        [sys.executable, "-P", preload_helper.__file__, str(connection.fileno()), str(owner)],
        env=environment,
        cwd="/",
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[connection.fileno()],
        process_group=0,  # so that Ctrl-C does not reach it
    )
    return False


def _dvc_process_id() -> int:
    """Return the nearest ancestor that is not part of this stage. DVC runs stages in a shell."""
    stage_variable = b"DVC_STAGE=" + os.environb[b"DVC_STAGE"]
    process_id = os.getppid()
    while stage_variable in Path(f"/proc/{process_id}/environ").read_bytes().split(b"\0"):
        process_id = int(preload_helper.process_status(process_id)["PPid"])
    return process_id


def _helper_environment() -> dict[str, str]:
    """Return the part of the environment that can affect how the libraries are imported."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in _IRRELEVANT_VARIABLES and not name.startswith(_IRRELEVANT_PREFIXES)
    }
    for name, separator in _SEPARATORS_OF_GROWING_LISTS.items():
        if name in environment:
            distinct_items = dict.fromkeys(environment[name].split(separator))
            environment[name] = separator.join(distinct_items)
    # A workspace is on the path for its copy of our code, which the helper does not import.
    folders = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    environment["PYTHONPATH"] = os.pathsep.join(
        str(Path(folder).absolute()) for folder in folders if not Path(folder, "dvc.yaml").exists()
    )
    return environment


def _run_in_fork(connection: socket.socket) -> int | None:
    """Return the fork's exit code, which is negative for a signal, or None if the helper died."""
    request = {
        "argv": sys.argv,
        "path": sys.path,
        "folder": str(Path.cwd()),
        "environment": {**os.environ, "TSRFLOW_PRELOAD": "0"},  # the fork must not ask again
        "process_group": os.getpgrp(),
    }
    socket.send_fds(connection, [json.dumps(request).encode()], preload_helper.STANDARD_STREAMS)
    try:
        answer = connection.recv(16)
    except KeyboardInterrupt:
        # The fork got Ctrl-C too. Let it clean up, because it is killed once we disconnect.
        select.select([connection], [], [], _CLEANUP_SECONDS)
        raise
    return int(answer) if answer else None
