"""Time the named steps of recognition, for benchmarks."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_TOTALS: ContextVar[dict[str, float] | None] = ContextVar("step_totals", default=None)


@contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """Yield a dictionary that adds up the seconds of each `step` within the block, by name."""
    totals: dict[str, float] = defaultdict(float)
    token = _TOTALS.set(totals)
    try:
        yield totals
    finally:
        _TOTALS.reset(token)


@contextmanager
def step(name: str) -> Iterator[None]:
    """Count the block's time under this name, if a `stopwatch` is running."""
    started = time.perf_counter()
    yield
    totals = _TOTALS.get()
    if totals is not None:
        totals[name] += time.perf_counter() - started
