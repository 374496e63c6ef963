"""Ctrl-C, a kill or a closed terminal ends a run early, and its results are still written."""

import errno
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from tsrflow.core.errors import RunError
from tsrflow.inference.inputs.base import Control

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class _Outlet:
    """Standard output or error, which swallows what it is given once nobody reads it."""

    def __init__(self, stream: TextIO, control: Control) -> None:
        self._stream, self._control = stream, control
        self.failure: OSError | None = None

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
            self.failure, self._control.is_stopped = error, True
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def stopping_gently(control: Control, is_endless: Callable[[], bool]) -> Iterator[None]:
    """Afterwards, exit as the signal would have; unless that is how the source had to end."""
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        control.is_stopped = True

    # One that is ignored stays so, or `nohup` would no longer protect a run.
    heeded = [n for n in _SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    before = [signal.signal(number, stop) for number in heeded]
    out, errors = _Outlet(sys.stdout, control), _Outlet(sys.stderr, control)
    try:
        with redirect_stdout(out), redirect_stderr(errors):
            yield
    finally:
        for number, handler in zip(heeded, before, strict=True):
            signal.signal(number, handler)
    if received and not is_endless():
        sys.exit(128 + received[0])
    if (failure := out.failure or errors.failure) and not received:
        if failure.errno == errno.EPIPE:  # as after `| head`
            sys.exit(1)
        raise RunError(f"The results could not be printed ({failure.strerror}).")
