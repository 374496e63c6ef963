"""Named steps of recognition, which a benchmark can time."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TOTALS: ContextVar[dict[str, float] | None] = ContextVar("step_totals", default=None)


@contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """Yield the seconds that each step within the block takes in all."""
    totals: dict[str, float] = defaultdict(float)
    token = _TOTALS.set(totals)
    try:
        yield totals
    finally:
        _TOTALS.reset(token)


@contextmanager
def step(name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    if (totals := _TOTALS.get()) is not None:
        totals[name] += time.perf_counter() - started
