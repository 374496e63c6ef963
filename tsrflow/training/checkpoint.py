"""The state of an unfinished training run, so that a killed run resumes after its last epoch."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import FORMAT
from tsrflow.core.process.progress import note
from tsrflow.training.weights import load_arrays, save_arrays

CODE_VERSION = 1


@dataclass
class Snapshot:
    """A training run at the end of an epoch.

    Attributes:
        current: The arrays of the model and of the optimiser, as a flat list.
        best: The same arrays after the best epoch so far.
        history: The loss and the validation scores of each finished epoch.
        seconds: The time that those epochs took.
    """

    current: list[np.ndarray]
    best: list[np.ndarray]
    history: list[dict[str, float]] = field(default_factory=list)
    seconds: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """The file that holds a run's latest snapshot.

    Attributes:
        path: The file.
        inputs: A hash of everything that decides the run's result. A file that was saved under
            another hash is stale, and is ignored.
    """

    path: Path
    inputs: str

    def save(self, snapshot: Snapshot) -> None:
        """Replace the file with `snapshot`, atomically."""
        metadata = {
            "format": FORMAT,
            "inputs": self.inputs,
            "history": snapshot.history,
            "seconds": snapshot.seconds,
            "leaves": [len(snapshot.current), len(snapshot.best)],
        }
        arrays = {str(i): leaf for i, leaf in enumerate([*snapshot.current, *snapshot.best])}
        arrays["facts"] = np.frombuffer(json.dumps(metadata).encode(), np.uint8)
        save_arrays(self.path, arrays)

    def load(self) -> Snapshot | None:
        """Return the stored snapshot, or None if the file is missing, damaged or stale."""
        if not self.path.exists():
            return None
        try:
            arrays = load_arrays(self.path)
        except InputError:
            note(f"{self.path} is damaged, so training starts afresh.")
            return None
        metadata = json.loads(arrays.pop("facts").tobytes())
        if metadata["format"] != FORMAT or metadata["inputs"] != self.inputs:
            return None
        leaves = [arrays[str(i)] for i in range(len(arrays))]
        current_count = metadata["leaves"][0]
        return Snapshot(
            current=leaves[:current_count],
            best=leaves[current_count:],
            history=metadata["history"],
            seconds=metadata["seconds"],
        )

    def discard(self) -> None:
        """Delete the file, once the trained model has been saved."""
        self.path.unlink(missing_ok=True)


def hash_inputs(parts: Iterable[np.ndarray | bytes]) -> str:
    """Hash arrays and bytes into the `inputs` of a `Checkpoint`."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else np.ascontiguousarray(part).data)
    return digest.hexdigest()
