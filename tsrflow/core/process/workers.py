"""One function over many batches, on every core, with few batches in memory at a time."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import TypeVar

from tsrflow.core.errors import RunError
from tsrflow.core.process.hardware import usable_cores

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

Batch = TypeVar("Batch")
Result = TypeVar("Result")
_MOST_WORKERS, _WAITING_EACH = 8, 2


def map_ahead(
    function: Callable[[Batch], Result], batches: Iterable[Batch], in_processes: bool
) -> Iterator[Result]:
    """In order. Threads start at once, but take turns at Python; processes take half a second."""
    workers = min(_MOST_WORKERS, usable_cores())
    pool = (
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent)
        if in_processes and workers > 1
        else ThreadPoolExecutor(workers)
    )
    waiting: deque[Future[Result]] = deque()
    try:
        for batch in batches:
            waiting.append(pool.submit(function, batch))
            if len(waiting) > _WAITING_EACH * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor:
        raise RunError("A worker process was killed, perhaps for memory. Try again.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Ctrl-C is the parent's to answer, and a worker must not outlive a parent that is killed."""

    def follow() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
