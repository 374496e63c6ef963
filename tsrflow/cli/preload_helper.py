"""The process that imports the large libraries and then forks for each stage. See `preload.py`.

It runs as a script, and must import nothing from tsrflow: each fork imports the code afresh.
"""

import gc
import json
import multiprocessing
import os
import runpy
import socket
import struct
import sys
import threading
import time
import warnings
from contextlib import suppress
from importlib import import_module
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

STANDARD_STREAMS = (0, 1, 2)
SETUP_FAILED = 125  # the exit code of a fork that could not start its stage

_LIBRARIES = (
    "cv2",
    "flax.nnx",
    "great_expectations",
    "matplotlib.figure",
    "optax",
    "polars",
    "pydantic.main",
    "pydantic.type_adapter",
    "scipy.optimize",
)
_MAX_REQUEST_BYTES = 1 << 20
_POLL_SECONDS = 0.2  # how often the helper checks that its owner still runs
_MAX_IDLE_SECONDS = 120  # after which it frees its memory, even if its owner still runs


def is_same_user(connection: socket.socket) -> bool:
    """Return whether the other end is our user's. A socket with no file has no permissions."""
    credentials = connection.getsockopt(
        socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i")
    )
    _, user_id, _ = struct.unpack("3i", credentials)
    return user_id == os.getuid()


def process_status(process_id: int) -> dict[str, str]:
    """Return the fields of /proc/PID/status, such as `State` and `PPid`."""
    lines = Path(f"/proc/{process_id}/status").read_text(errors="replace").splitlines()
    return {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}


def _is_running(process_id: int) -> bool:
    try:
        return not process_status(process_id)["State"].startswith("Z")  # a zombie has ended
    except OSError:
        return False


def _serve(listener: socket.socket, owner: int) -> None:
    """Run a fork for each stage that connects, and send the stage the fork's exit code."""
    from multiprocessing.connection import wait  # slow to import, and `preload.py` needs none of it

    forks: dict[socket.socket, BaseProcess] = {}
    last_busy = time.monotonic()
    listener.listen()
    while _is_running(owner):
        sentinels = [fork.sentinel for fork in forks.values()]
        ready = wait([listener, *forks, *sentinels], _POLL_SECONDS)
        if forks or ready:
            last_busy = time.monotonic()
        elif time.monotonic() - last_busy > _MAX_IDLE_SECONDS:
            return
        for caller, fork in list(forks.items()):
            has_disconnected = caller in ready  # a caller sends nothing after its request
            if has_disconnected:
                fork.kill()
            if has_disconnected or fork.sentinel in ready:
                fork.join()
                with caller, suppress(OSError):
                    caller.send(str(fork.exitcode).encode())
                del forks[caller]
        if listener in ready:
            caller, _ = listener.accept()
            try:
                forks[caller] = _start_fork(caller, other_sockets=[listener, *forks])
            except (OSError, ValueError):
                caller.close()  # the stage then runs by itself


def _start_fork(caller: socket.socket, other_sockets: list[socket.socket]) -> BaseProcess:
    if not is_same_user(caller):
        raise PermissionError("The stage belongs to another user.")
    request, streams, _, _ = socket.recv_fds(caller, _MAX_REQUEST_BYTES, len(STANDARD_STREAMS))
    try:
        fork = multiprocessing.get_context("fork").Process(
            target=_run_stage, args=(json.loads(request), streams, other_sockets)
        )
        fork.start()
    finally:
        for stream in streams:
            os.close(stream)
    return fork


def _run_stage(
    request: dict[str, Any], streams: list[int], other_sockets: list[socket.socket]
) -> None:
    """In the fork, take on the caller's streams, folder and environment, and run its command."""
    # The caller's socket stays open, so that the caller never reruns a stage that is still running.
    try:
        for other in other_sockets:
            other.close()
        for stream, standard in zip(streams, STANDARD_STREAMS, strict=True):
            os.dup2(stream, standard)
            os.close(stream)
        os.chdir(request["folder"])
        os.environ.update(request["environment"])
        sys.argv = request["argv"]
        sys.path[:] = request["path"]
        with suppress(PermissionError):  # the caller is in another session, with another terminal
            os.setpgid(0, request["process_group"])  # so that Ctrl-C and Ctrl-Z reach the fork
        threading.Thread(target=_exit_with_helper, daemon=True).start()
    except Exception:
        sys.exit(SETUP_FAILED)
    runpy.run_module("tsrflow", run_name="__main__")


def _exit_with_helper() -> None:
    helper = multiprocessing.parent_process()
    assert helper is not None
    helper.join()
    os._exit(1)


def _main(listener: socket.socket, owner: int) -> None:
    # The imports create a million objects that are never freed. Keeping the garbage collector away
    # from them saves time here, and keeps the forks from copying their memory pages.
    gc.disable()
    for library in _LIBRARIES:
        if not _is_running(owner):
            return
        import_module(library)
    gc.freeze()
    gc.enable()
    # The only threads so far are the idle ones of BLAS and the allocators, which restart in a fork.
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
    _serve(listener, owner)


if __name__ == "__main__":
    try:
        _main(socket.socket(fileno=int(sys.argv[1])), owner=int(sys.argv[2]))
    finally:
        os._exit(0)  # a normal exit would wait for the forks, which must end with the helper
