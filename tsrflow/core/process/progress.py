"""Progress and notes, always on standard error so that standard output can hold JSON."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

Log = Callable[[str], None]
LOG_INTERVAL_SECONDS = 15


def note(message: str) -> None:
    """Print a line for the user on standard error."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function `advance(count)` that reports progress towards `total`, if that is known.

    On a terminal it moves a bar. Elsewhere, as in a log, it prints a line every 15 seconds.
    """
    if not sys.stderr.isatty():
        yield _line_reporter(label, total)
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
        yield lambda count: bar.advance(task, count)


def _line_reporter(label: str, total: int | None) -> Callable[[int], None]:
    done = 0
    last_report = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last_report
        done += count
        if time.monotonic() - last_report > LOG_INTERVAL_SECONDS:
            last_report = time.monotonic()
            note(f"{label}: {done:,} of {total:,}" if total else f"{label}: {done:,}")

    return advance
