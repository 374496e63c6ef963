"""Where each stage's files lie, and how a stage passes over a data set that is not there."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.io.storage import atomic_folder, read_json, write_json, write_text

LEDGER = "ledger.parquet"
PACKS = "packs"  # a folder of pixels within an output, which its tables describe by their hashes
_SKIPPED = "skipped.json"
_EMPTY_PLOT = "skipped\n"


class Skipped(Exception):
    """The stage has nothing to work on. The message says why."""


@dataclass(frozen=True)
class Workspace:
    root: Path

    def data(self, stage: str, name: str = "") -> Path:
        return self.root / "data" / stage / name

    def fingerprint(self, address: str) -> Path:
        return self.data("fingerprint", f"{address}.json")

    def pin(self, model: str) -> Path:
        return self.data("pins", f"{model}.json")

    def linked(self, address: str) -> Path:
        return self.data("linked", f"{address}.json")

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

    def robustness(self, name: str) -> Path:
        return self.root / "metrics" / "robustness" / f"{name}.json"

    def exports(self) -> Path:
        return self.root / "exports"

    def report(self) -> Path:
        return self.root / "report" / "index.html"

    def reference(self) -> Path:
        return self.root / "metrics" / "reference"

    def production(self) -> Path:
        return self.root / "production"

    def private(self, *parts: str) -> Path:
        """For what flows keep between runs, outside both git and DVC."""
        return self.root.joinpath(".tsrflow", *parts)

    def history(self, name: str = "") -> Path:
        """What each data set has been. A flow's private workspace shares this with the user's."""
        return self.private("history", name)


def required(folder: Path) -> Path:
    """An earlier stage's output. If that stage was skipped, so is this one."""
    if is_skipped(folder):
        raise Skipped(read_json(folder / _SKIPPED)["skipped"])
    return folder


def is_skipped(folder: Path) -> bool:
    return (folder / _SKIPPED).exists()


def write_skipped(outputs: Iterable[Path], reason: str) -> None:
    """DVC wants every output of a stage, so each one holds the reason."""
    for path in outputs:
        if path.suffix == ".json":
            write_json(path, {"skipped": reason})
        elif path.suffix == ".csv":
            write_text(path, _EMPTY_PLOT)
        else:
            with atomic_folder(path) as folder:
                write_json(folder / _SKIPPED, {"skipped": reason})
                if (path / LEDGER).exists():
                    shutil.copyfile(path / LEDGER, folder / LEDGER)
