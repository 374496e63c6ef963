"""Run one function over many batches on every core, with few batches in memory at a time."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import TypeVar

from tsrflow.core.errors import RunError
from tsrflow.core.process.hardware import usable_cores

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

Batch = TypeVar("Batch")
Result = TypeVar("Result")
_MAX_WORKERS = 8
_QUEUED_PER_WORKER = 2  # enough to keep a worker busy, and few enough to bound memory


def map_ahead(
    function: Callable[[Batch], Result], batches: Iterable[Batch], in_processes: bool
) -> Iterator[Result]:
    """Yield `function(batch)` for each batch in order, computing a few ahead in parallel.

    Args:
        function: The work to do. For processes, it and the batches must be picklable.
        batches: Consumed lazily, only a little ahead of the results.
        in_processes: Use processes, which take half a second to start. Threads start at once, but
            help only if `function` releases the GIL.
    """
    workers = min(_MAX_WORKERS, usable_cores())
    pool: Executor
    if in_processes and workers > 1:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, mp_context=context, initializer=_tie_to_parent)
    else:
        pool = ThreadPoolExecutor(workers)
    waiting: deque[Future[Result]] = deque()
    try:
        for batch in batches:
            waiting.append(pool.submit(function, batch))
            if len(waiting) > _QUEUED_PER_WORKER * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor:
        raise RunError("A worker process was killed, perhaps for memory. Try again.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _tie_to_parent() -> None:
    """Leave Ctrl-C to the parent, and make this worker exit if the parent is killed."""

    def exit_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
