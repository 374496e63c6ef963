"""End a run early on Ctrl-C, a kill or a closed terminal, and still write its results."""

import errno
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from tsrflow.core.errors import RunError
from tsrflow.inference.inputs.base import Control

_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")  # Windows lacks the last


@contextmanager
def graceful_stop(control: Control, is_live: Callable[[], bool]) -> Iterator[None]:
    """Within the block, turn a signal or a closed output into `control.is_stopped`.

    After the block, the process exits with the status that the signal would have given it. The
    exception is a live source: a signal is the normal way to end that, so the status is 0.
    """
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        control.is_stopped = True

    old_handlers = {number: signal.signal(number, stop) for number in _signals_to_handle()}
    stdout = _StopOnFailure(sys.stdout, control)
    stderr = _StopOnFailure(sys.stderr, control)
    try:
        with redirect_stdout(stdout), redirect_stderr(stderr):
            yield
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)
    if received:
        if not is_live():
            sys.exit(128 + received[0])
        return
    failure = stdout.failure or stderr.failure
    if failure and failure.errno == errno.EPIPE:  # as after `| head`
        sys.exit(1)
    if failure:
        raise RunError(f"The results could not be printed ({failure.strerror}).")


def _signals_to_handle() -> list[int]:
    available = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
    # A signal that is ignored stays ignored, or `nohup` would no longer protect a run.
    return [
        number
        for number in available
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN
    ]


class _StopOnFailure:
    """Wraps standard output or error. If a write fails, it stops the run and discards the rest."""

    def __init__(self, stream: TextIO, control: Control) -> None:
        self.failure: OSError | None = None
        self._stream = stream
        self._control = control

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable, *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = error
            self._control.is_stopped = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
