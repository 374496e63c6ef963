"""What the commands that run a model share: opening it, surviving a bad file, and printing."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import cv2

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import note, progress
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.recognizer import Recognizer


def open_model(
    model: str | None, threads: int | None = None, provider: str | None = None
) -> Recognizer:
    """Open the model that `--model` names, and warn if it knows only the demo's signs."""
    recognizer = Recognizer(model, threads=threads, provider=provider)
    if threads:
        # This setting applies to the whole process, so `Recognizer` itself leaves it alone.
        cv2.setNumThreads(threads)
    if recognizer.synthetic:
        note(f"{model} was trained on synthetic data. For real signs, leave out --model.")
    return recognizer


@dataclass
class Tally:
    """How many inputs were processed, and how many could not be."""

    done: int = 0
    failed: int = 0

    def exit_if_failed(self) -> None:
        """Exit with status 2 if any input failed."""
        if not self.failed:
            return
        total = self.done + self.failed
        if total > 1:
            note(f"{self.failed:,} of {total:,} files failed; the others are done.")
        sys.exit(2)


def process_each(
    inputs: Sequence[Input],
    process: Callable[[Input], None],
    control: Control | None = None,
    show_progress: bool = True,
) -> Tally:
    """Call `process` on each input until the run is stopped. Report bad inputs, and carry on."""
    tally = Tally()
    # In a terminal, the results that scroll past show the progress.
    has_bar = show_progress and not sys.stdout.isatty()
    bar = progress("Images", len(inputs)) if has_bar else nullcontext(lambda _: None)
    with bar as advance:
        for source in inputs:
            if control and control.is_stopped:
                break
            try:
                process(source)
                tally.done += 1
            except InputError as error:
                note(f"Error: {error}")
                tally.failed += 1
            advance(1)
    return tally


def say(*cells: object) -> None:
    """Print one line of tab-separated cells, escaped so that a name cannot control the terminal."""
    print(*(_escaped(str(cell)) for cell in cells), sep="\t", flush=True)


def _escaped(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
