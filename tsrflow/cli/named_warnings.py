"""Print the library's warnings as lines that name the input, in whichever thread they arise."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tsrflow.core.process.progress import note


class NamedWarnings:
    """Prints each warning once per input.

    Python's warning settings belong to the whole process, so they are changed only once per run.
    """

    def __init__(self) -> None:
        self._names: dict[threading.Thread, object] = {}
        self._printed: set[str] = set()

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Take over the warnings of all threads within the block."""
        with warnings.catch_warnings():
            warnings.filterwarnings("always", module="tsrflow")
            warnings.showwarning = lambda message, *_, **__: self._print(message)
            yield

    def working_on(self, name: object) -> None:
        """Name the input that the calling thread is about to work on."""
        self._names[threading.current_thread()] = name

    def _print(self, message: object) -> None:
        # A thread that names no input, such as a video's decoder, works for the main thread.
        main_input = self._names.get(threading.main_thread())
        name = self._names.get(threading.current_thread(), main_input)
        line = f"{name}: {message}"
        if line not in self._printed:
            self._printed.add(line)
            note(line)
