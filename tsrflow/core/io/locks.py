"""File locks. The system frees one when its holder dies, so none is ever removed by hand."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import Log

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

NEEDS_POSIX = "The flows, production and `clean` need Linux or macOS. On Windows, use WSL."
_POLL_SECONDS = 0.2


@contextmanager
def locked(path: Path, log: Log, if_possible: bool = False) -> Iterator[int]:
    """Wait for an exclusive lock on `path`, and hold it for the block.

    Args:
        path: The lock file, which is created if need be.
        log: Is told once if another process holds the lock.
        if_possible: Where the system has no such locks, go on without one instead of failing.

    Yields:
        The lock's file descriptor, or -1 if there is no lock. A child process that inherits the
        descriptor holds the lock too.
    """
    try:
        import fcntl
    except ImportError:
        if not if_possible:
            raise InputError(NEEDS_POSIX) from None
        yield -1
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        announced = False
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if not announced:
                    log(f"Waiting for another run to release {path}")
                announced = True
                time.sleep(_POLL_SECONDS)
        yield file.fileno()


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Lock a folder for a moment, without a lock file. Where that is not possible, go on."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
