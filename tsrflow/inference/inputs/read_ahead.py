"""Read in a second thread, so that reading overlaps detection and a stop ends any wait."""

import queue
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any, TypeVar

from tsrflow.inference.inputs.base import Control

T = TypeVar("T")
_POLL_SECONDS = 0.02  # how often each thread checks whether it should stop
_JOIN_SECONDS = 1
_END = object()


def read_ahead(
    items: Generator[T, None, None],
    control: Control,
    capacity: int = 1,
    is_urgent: Callable[[T], bool] = lambda _: False,
) -> Generator[T, None, None]:
    """Run a generator in another thread, and yield its items in order.

    Args:
        items: The generator. An exception that it raises is raised here, in its turn.
        control: The iteration ends as soon as `control.is_stopped` is set.
        capacity: How many items may wait in the queue.
        is_urgent: An item normally waits until the queue has room. Once this returns true for it,
            the oldest item in the queue is dropped instead.
    """
    waiting: queue.Queue[Any] = queue.Queue(capacity)
    consumer_left = threading.Event()

    def put(item: Any, may_drop_oldest: Callable[[Any], bool] = lambda _: False) -> None:
        while not consumer_left.is_set():
            if waiting.full() and may_drop_oldest(item):
                with suppress(queue.Empty):
                    waiting.get_nowait()
            with suppress(queue.Full):
                waiting.put(item, timeout=_POLL_SECONDS)
                return

    def produce() -> None:
        try:
            with closing(items):
                for item in items:
                    put(item, is_urgent)
                    if consumer_left.is_set():
                        return
            put(_END)
        except Exception as error:
            put(error)

    # It is a daemon because it may wait forever on a pipe that nobody writes to.
    producer = threading.Thread(target=produce, daemon=True)
    producer.start()
    try:
        while not control.is_stopped:
            try:
                item = waiting.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if item is _END:
                return
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        consumer_left.set()
        producer.join(_JOIN_SECONDS)


def unless_stopped(work: Callable[[], T], control: Control) -> T | None:
    """Return the result of a call that may block, or None if the run is stopped before it ends."""

    def one_result() -> Generator[T, None, None]:
        yield work()

    results = list(read_ahead(one_result(), control))
    return results[0] if results else None
