"""Progress and notes, always on standard error so that standard output can hold JSON."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

Log = Callable[[str], None]
# Where no bar can be shown, progress is printed after this much silence.
LOG_INTERVAL_SECONDS = 15
# This is longer, so that work which reports its own progress gets no heartbeat too.
HEARTBEAT_SECONDS = 20

_last_output = time.monotonic()


def note(message: str) -> None:
    """Print a line for the user on standard error."""
    _mark_output()
    print(message, file=sys.stderr, flush=True)


def format_duration(seconds: float) -> str:
    """Return a duration in the units that suit it, such as `40 s`, `12 min` or `2 h 05 min`."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


class Counter:
    """Counts finished work towards a total. Call it with the amount that has just been done."""

    def __init__(
        self, label: str, total: int | None, move_bar: Callable[[int], None] | None
    ) -> None:
        self._label = label
        self._total = total
        self._move_bar = move_bar
        self._done = 0
        self._created = time.monotonic()
        # The rate is measured from the first call, as the first piece of work also pays for
        # loading and compiling.
        self._first_amount = 0
        self._first_time = self._created

    def __call__(self, amount: int) -> None:
        if not self._done:
            self._first_amount = amount
            self._first_time = time.monotonic()
        self._done += amount
        if self._move_bar:
            self._move_bar(amount)
            _mark_output()
        elif time.monotonic() - max(_last_output, self._created) > LOG_INTERVAL_SECONDS:
            of_total = f" of {self._total:,}" if self._total else ""
            note(f"{self._label}: {self._done:,}{of_total}{self.time_left()}")

    def time_left(self) -> str:
        """Return the end of a line, such as `, about 3 min left`, or nothing if it is not known."""
        timed_amount = self._done - self._first_amount
        if not self._total or not timed_amount or self._done >= self._total:
            return ""
        seconds_each = (time.monotonic() - self._first_time) / timed_amount
        seconds = max(1, seconds_each * (self._total - self._done))
        return f", about {format_duration(seconds)} left"


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Counter]:
    """Yield a function `advance(count)` that reports progress towards `total`, if that is known.

    On a terminal it moves a bar. Elsewhere, as in a log, it prints a line after 15 seconds of
    silence. Both show the time left.
    """
    if not sys.stderr.isatty():
        yield Counter(label, total, move_bar=None)
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # By default rich sends standard output to its console too, even if the user redirected it.
    bar = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    )
    with bar:
        task = bar.add_task(escape(label), total=total)
        yield Counter(label, total, move_bar=lambda count: bar.advance(task, count))


@contextmanager
def heartbeat(label: str) -> Iterator[None]:
    """Say that `label` is still running whenever 20 seconds pass without a note or any progress.

    This covers work that cannot report its own progress, such as one long call into a library.
    """
    started = time.monotonic()
    has_ended = threading.Event()

    def beat() -> None:
        while not has_ended.wait(HEARTBEAT_SECONDS - _seconds_of_silence()):
            if _seconds_of_silence() >= HEARTBEAT_SECONDS:
                note(f"{label}: still running after {format_duration(time.monotonic() - started)}")

    _mark_output()
    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _mark_output() -> None:
    global _last_output
    _last_output = time.monotonic()


def _seconds_of_silence() -> float:
    return time.monotonic() - _last_output
