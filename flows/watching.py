"""The progress bars that a run shows in Prefect's UI while it works."""

import re
from collections.abc import Iterable
from typing import Any

from prefect.artifacts import create_progress_artifact, update_progress_artifact

from flows.states import log

# The line that the training loop prints after each epoch. Only its log leads out of a stage.
_EPOCH_LINE = re.compile(r": epoch (?P<done>\d+)/(?P<total>\d+), ")


class StageBar:
    """The artifact `progress`: how many of the run's stages have ended, and which are running."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._artifact: Any = create_progress_artifact(0.0, key="progress")

    def update(self, ended: int, running: Iterable[str]) -> None:
        """Show that `ended` stages are over."""
        description = f"{ended} of {self._total} stages have ended."
        names = ", ".join(f"`{stage}`" for stage in sorted(running))
        if names:
            description += f" Running: {names}"
        update_progress_artifact(self._artifact, 100 * ended / self._total, description)


class StageLog:
    """Passes a stage's lines to its task's log. If the stage trains, its task gets a bar too."""

    def __init__(self) -> None:
        self._artifact: Any = None
        self._percent = -1

    def __call__(self, line: str) -> None:
        log(line)
        epoch = _EPOCH_LINE.search(line)
        if not epoch:
            return
        percent = 100 * int(epoch["done"]) // int(epoch["total"])
        if percent == self._percent:  # epochs may be quicker than the server
            return
        self._percent = percent
        if self._artifact:
            update_progress_artifact(self._artifact, percent, f"`{line}`")
        else:
            self._artifact = create_progress_artifact(percent, description=f"`{line}`")
