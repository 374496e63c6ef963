"""Start child processes that end when this process ends, even if it is killed."""

import os
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

# The shell's standard input is a pipe that only the parent holds. When the pipe closes, even
# through kill -9, a watcher in the background kills the command's whole process group.
_TETHER = 'exec 3<&0; (read _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'


def start_tethered(
    command: Sequence[str],
    folder: Path,
    *,
    environment: Mapping[str, str] | None = None,
    stdout: int | None = None,
    stderr: int | IO[str] | None = None,
    inherited_files: Iterable[int] = (),
) -> subprocess.Popen[str]:
    """Start a command that is killed, with its children, when its `stdin` is closed.

    Args:
        command: The program and its arguments.
        folder: The working folder.
        environment: Variables to set in addition to this process's.
        stdout: As for `subprocess.Popen`.
        stderr: As for `subprocess.Popen`.
        inherited_files: Descriptors that the command keeps open, such as those of locks.
    """
    # The commands of this Python environment come first, whether or not it was activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    return subprocess.Popen(
        ["sh", "-c", _TETHER, "sh", *command],
        cwd=folder,
        env={**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1", **(environment or {})},
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        text=True,
        errors="replace",
        start_new_session=True,
        pass_fds=tuple(inherited_files),
    )


def end_tethered(process: subprocess.Popen[str]) -> None:
    """End a tethered process and all its children."""
    assert process.stdin is not None
    process.stdin.close()
