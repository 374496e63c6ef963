"""How a stage tells the flow that started it that it ran, and why it stopped.

DVC stands between the two. It has one exit status for every failure and says the rest only in its
log. So the flow names a folder in the environment, and each stage leaves a file there.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tsrflow.core.errors import InputError

CODE_VERSION = 1

REPORTS_VARIABLE = "TSRFLOW_STAGE_REPORTS"


@contextmanager
def stage_report() -> Iterator[None]:
    """Wrap a stage. Create its report, and write the message of an `InputError` into it."""
    if REPORTS_VARIABLE not in os.environ or "DVC_STAGE" not in os.environ:
        yield
        return
    report = Path(os.environ[REPORTS_VARIABLE], os.environ["DVC_STAGE"])
    report.touch()
    try:
        yield
    except InputError as error:
        report.write_text(str(error), encoding="utf-8", errors="backslashreplace")
        raise


def read_stage_reports(folder: Path) -> dict[str, str]:
    """Return each stage that started, with the message of its `InputError` or an empty text."""
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}
