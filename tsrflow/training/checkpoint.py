"""The state of an unfinished training, so that a killed run resumes at its last epoch."""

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


@dataclass
class Snapshot:
    current: list[np.ndarray]  # the leaves of the model and the optimiser
    best: list[np.ndarray]  # the same, after the best epoch so far
    history: list[dict[str, float]] = field(default_factory=list)
    seconds: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """One file. `inputs` hashes all that decides the result; under another hash it is stale."""

    path: Path
    inputs: str

    def save(self, snapshot: Snapshot) -> None:
        facts = {
            "format": FORMAT,
            "inputs": self.inputs,
            "history": snapshot.history,
            "seconds": snapshot.seconds,
            "leaves": [len(snapshot.current), len(snapshot.best)],
        }
        arrays = {str(i): leaf for i, leaf in enumerate([*snapshot.current, *snapshot.best])}
        arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        save_arrays(self.path, arrays)

    def load(self) -> Snapshot | None:
        if not self.path.exists():
            return None
        try:
            arrays = load_arrays(self.path)
        except InputError:
            note(f"{self.path} is damaged, so training starts afresh.")
            return None
        facts = json.loads(arrays.pop("facts").tobytes())
        if (facts["format"], facts["inputs"]) != (FORMAT, self.inputs):
            return None
        leaves, count = [arrays[str(i)] for i in range(len(arrays))], facts["leaves"][0]
        return Snapshot(leaves[:count], leaves[count:], facts["history"], facts["seconds"])

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def hash_inputs(parts: Iterable[np.ndarray | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else np.ascontiguousarray(part).data)
    return digest.hexdigest()
