"""Keep the served model up to date with promotions, rollbacks and new exports."""

import hashlib
import logging
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json
from tsrflow.core.workspace import Workspace
from tsrflow.inference.loading.folders import find_model
from tsrflow.inference.loading.shipped import PARTS, default_system, part_folder
from tsrflow.inference.recognizer import Recognizer

_RETRY_SECONDS = 5  # between attempts to open a version that failed to open
_DIGEST_DIGITS = 12
_log = logging.getLogger("uvicorn.error")  # the server's general log, despite its name


@dataclass(frozen=True)
class Version:
    """One opened version of a model.

    Attributes:
        recognizer: Runs it.
        name: Such as "v3" for a promoted version. Otherwise, the start of its files' digest.
    """

    recognizer: Recognizer
    name: str


class ServedModel:
    """The model that a name or a path means at the moment. Threads may share it.

    Args:
        model: What `--model` gives.
        provider: ONNX Runtime's execution provider.

    Attributes:
        name: The model as it was asked for.
        version: The version that was opened last.
        problem: Why a newer version could not be opened, or None.
    """

    def __init__(self, model: str | None, provider: str | None = None) -> None:
        self._model = model
        self._provider = provider
        self._lock = threading.Lock()
        self._retry_at = 0.0
        self.name = model or default_system().name
        self.problem: str | None = None
        self._opened_state: object = self._state()
        self._failed_state: object = None
        self.version = self._open()

    def current(self) -> Version:
        """Return the version that is in production now, or the last one if that does not open.

        A request that began earlier keeps its own version, which is freed when the last one ends.
        """
        with self._lock:
            state = self._state()
            if state == self._opened_state:
                self.problem = None
            elif state != self._failed_state or time.monotonic() >= self._retry_at:
                self._switch(state)
            return self.version

    def _switch(self, state: object) -> None:
        try:
            self.version = self._open()
        except Exception as error:  # whatever is wrong with it, the old version still works
            if str(error) != self.problem:
                _log.error("Still serving %s of %s: %s", self.version.name, self.name, error)
            self.problem = str(error)
            self._failed_state = state
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        else:
            _log.info("Now serving %s of %s.", self.version.name, self.name)
            self.problem = None
            self._opened_state = state

    def _open(self) -> Version:
        # Resolved once, so that a promotion cannot happen between the loading of two parts.
        folder = find_model(self._model).resolve()
        # Each request runs on one core, and several run side by side.
        recognizer = Recognizer(folder, threads=1, provider=self._provider)
        recognizer.classify(np.zeros((64, 64, 3), np.uint8))  # fails here if it cannot run
        return Version(recognizer, _version_name(folder))

    def _state(self) -> list[tuple[int, int] | None]:
        """Identify the model.json in each place where the model is looked for.

        This is cheap enough for every request, unlike `find_model`, which may digest a folder.
        """
        if self._model is None:
            return []
        workspace = Workspace(Path())
        places = [
            Path(self._model),
            Path(self._model, "current"),
            workspace.production() / self._model / "current",
            workspace.exports() / self._model,
            workspace.model(self._model),
        ]
        return [_identity(place / "model.json") for place in places]


def _version_name(folder: Path) -> str:
    lineage = folder / "lineage.json"
    if lineage.exists():
        return read_json(lineage)["version"]
    # A shipped system may share a part, which then lies outside its folder.
    folders = [folder, *(part_folder(folder, part) for part in PARTS)]
    digests = "".join(map(digest_folder, folders))
    return hashlib.sha256(digests.encode()).hexdigest()[:_DIGEST_DIGITS]


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
