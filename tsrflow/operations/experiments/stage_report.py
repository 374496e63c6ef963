"""How a stage tells the flow that started it that it ran, and why it stopped.

DVC stands between the two. It has one exit status for every failure and says the rest only in its
log, so the flow names a file in the environment and the stage writes to that.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tsrflow.core.errors import InputError

REPORT_VARIABLE = "TSRFLOW_STAGE_REPORT"


@contextmanager
def stage_report() -> Iterator[None]:
    """Wrap a stage. Create the report file, and write the message of an InputError into it."""
    name = os.environ.get(REPORT_VARIABLE)
    if name:
        Path(name).touch()
    try:
        yield
    except InputError as error:
        if name:
            Path(name).write_text(str(error), encoding="utf-8", errors="backslashreplace")
        raise
