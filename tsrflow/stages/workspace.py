"""Where each stage's files lie, and how a stage passes over a data set that is not there."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tsrflow.datasets.store import Dataset
from tsrflow.storage import atomic_folder, read_json, write_json, write_text

_SKIPPED = "skipped.json"


class Skipped(Exception):
    """The stage has nothing to work on. The message says why."""


@dataclass(frozen=True)
class Workspace:
    root: Path

    def data(self, stage: str, name: str = "") -> Path:
        return self.root / "data" / stage / name

    def quality(self, gate: str, name: str) -> Path:
        return self.data("quality", gate) / name

    def model(self, name: str) -> Path:
        return self.root / "models" / name

    def scores(self, name: str) -> Path:
        return self.root / "metrics" / f"{name}.json"

    def details(self, name: str) -> Path:
        return self.root / "metrics" / "details" / name

    def plot(self, name: str, kind: str) -> Path:
        return self.root / "metrics" / "plots" / name / f"{kind}.csv"

    def timings(self, name: str, step: str) -> Path:
        return self.root / "metrics" / "timings" / name / f"{step}.json"

    def reference(self) -> Path:
        return self.root / "metrics" / "reference"

    def dataset(self, name: str) -> Dataset:
        return Dataset(required(self.data("ingest", name)))


def is_skipped(folder: Path) -> bool:
    return (folder / _SKIPPED).exists()


def required(folder: Path) -> Path:
    """An earlier stage's output. If that stage was skipped, so is this one."""
    if is_skipped(folder):
        raise Skipped(read_json(folder / _SKIPPED)["skipped"])
    return folder


def write_skipped(outputs: Iterable[Path], reason: str) -> None:
    """DVC wants every output of a stage, so each one holds the reason."""
    for path in outputs:
        if path.suffix == ".json":
            write_json(path, {"skipped": reason})
        elif path.suffix == ".csv":
            write_text(path, "")
        else:
            with atomic_folder(path) as folder:
                write_json(folder / _SKIPPED, {"skipped": reason})
