"""What `classify` and `detect` share: going on past a bad file, and printing text safely."""

import itertools
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import cv2

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import note, progress
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.recognizer import Recognizer


def open_model(
    model: str | None, threads: int | None = None, provider: str | None = None
) -> Recognizer:
    recognizer = Recognizer(model, threads=threads, provider=provider)
    if threads:
        cv2.setNumThreads(threads)  # which holds for the whole process, so the API leaves it alone
    if recognizer.synthetic:
        note(f"{model} was trained on synthetic data. For real signs, leave out --model.")
    return recognizer


class Failures:
    """Report each bad file and do the rest; then exit with 2 if there was one."""

    def __init__(self) -> None:
        self.count = self.done = 0

    def for_each(
        self,
        inputs: Sequence[Input],
        handle: Callable[[Input], None],
        quiet: bool = False,
        is_stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        # Where results scroll past, they are the progress.
        is_silent = quiet or sys.stdout.isatty()
        bar = nullcontext(lambda _: None) if is_silent else progress("Images", len(inputs))
        with bar as advance:
            for one in itertools.takewhile(lambda _: not is_stopped(), inputs):
                try:
                    handle(one)
                    self.done += 1
                except InputError as error:
                    note(f"Error: {error}")
                    self.count += 1
                advance(1)

    def exit_if_any(self) -> None:
        if self.count and (total := self.count + self.done) > 1:
            note(f"{self.count:,} of {total:,} files failed; the others are done.")
        if self.count:
            sys.exit(2)


def say(*cells: object) -> None:
    """One line of tab-separated cells. No name can hold a control code for the terminal."""
    escaped = (
        "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(cell)) for cell in cells
    )
    print(*escaped, sep="\t", flush=True)
