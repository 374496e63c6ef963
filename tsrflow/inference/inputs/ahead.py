"""Read in another thread, so that reading overlaps the search, and no wait outlasts a stop."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from typing import Any, TypeVar

from tsrflow.inference.inputs.base import Control

T = TypeVar("T")
POLL_SECONDS = 0.02
_CLOSE_SECONDS = 1
_END = object()


def read_ahead(
    items: Generator[T, None, None],
    control: Control,
    room: int = 1,
    may_drop: Callable[[T], bool] = lambda _: False,
) -> Iterator[T]:
    """The items in order. One that finds no room waits, or if it `may_drop`, ousts the oldest."""
    waiting: queue.Queue[Any] = queue.Queue(room)
    is_left = threading.Event()

    def hand_over(item: Any, is_urgent: Callable[[Any], bool] = lambda _: False) -> None:
        while not is_left.is_set():
            if waiting.full() and is_urgent(item):
                with suppress(queue.Empty):
                    waiting.get_nowait()
            with suppress(queue.Full):
                return waiting.put(item, timeout=POLL_SECONDS)

    def read() -> None:
        try:
            with closing(items):
                for item in items:
                    hand_over(item, may_drop)
                    if is_left.is_set():
                        return
            hand_over(_END)
        except Exception as error:
            hand_over(error)

    # A daemon, as it may be waiting on a pipe that nobody writes to.
    (reader := threading.Thread(target=read, daemon=True)).start()
    try:
        while not control.is_stopped:
            try:
                item = waiting.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if item is _END:
                return
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        is_left.set()
        reader.join(_CLOSE_SECONDS)


def unless_stopped(work: Callable[[], T], control: Control) -> T | None:
    results = list(read_ahead((work() for _ in range(1)), control))
    return results[0] if results else None
