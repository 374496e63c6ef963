"""Where each stage's files lie, and how a stage is skipped when it has nothing to work on."""

import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.io.storage import atomic_folder, read_json, write_json, write_text

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

LEDGER = "ledger.parquet"  # where earlier releases kept a ledger, in the `split` stage's output
CORRECTIONS = "corrections"  # the folder of the corrections files
PACKS = "packs"  # the folder of pixels within an output, which its tables describe by their hashes
IMAGE_FILES = "data/image_files/"  # the folder with each data set's stored image files
_SKIPPED = "skipped.json"
_EMPTY_PLOT = "skipped\n"
# Within the folder of a classifier with `final_fit`: the fit that held the validation split out.
FIRST_FIT = "first_fit"
_PLACEHOLDER = "# This file goes when the folder gets others.\n/.gitignore\n"


class Skipped(Exception):
    """The stage has nothing to work on. The message says why."""


@dataclass(frozen=True)
class Workspace:
    """The paths within a folder that holds `dvc.yaml` and `params.yaml`."""

    root: Path

    def data(self, stage: str, name: str = "") -> Path:
        """The output of a data stage, such as `ingest`, for one data set or model."""
        return self.root / "data" / stage / name

    def image_files(self, name: str) -> Path:
        """The folder in which `ingest` stores a data set's scenes and other large images."""
        return self.root / IMAGE_FILES / name

    def fingerprint(self, address: str) -> Path:
        """The fingerprint of the stage with this full name, such as `train@tsc_m`."""
        return self.data("fingerprint", f"{address}.json")

    def model_digest(self, model: str) -> Path:
        """The file that dvc.yaml names for a value of `start_from` or `mine_with`."""
        # Joined as text, as DVC joins it, since the value may be an absolute path.
        return self.root / os.path.normpath(f"data/pins/{model}.json")

    def linked(self, address: str) -> Path:
        """The marker of a stage whose raw data holds a link to a folder."""
        return self.data("linked", f"{address}.json")

    def quality(self, gate: str, name: str) -> Path:
        """The Data Docs of one gate."""
        return self.data("quality", gate) / name

    def model(self, name: str) -> Path:
        return self.root / "models" / name

    def scores(self, name: str) -> Path:
        """The headline scores, which `dvc metrics` shows."""
        return self.root / "metrics" / f"{name}.json"

    def details(self, name: str) -> Path:
        """The folder with all of a model's scores and its predictions."""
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
        """The folder of published records."""
        return self.root / "metrics" / "reference"

    def production(self) -> Path:
        return self.root / "production"

    def private(self, *parts: str) -> Path:
        """A path for what is kept between runs, outside both git and DVC."""
        return self.root.joinpath(".tsrflow", *parts)

    def history(self, name: str = "") -> Path:
        """The earlier splits and sizes of the data sets, which all copies of a workspace share."""
        return self.private("history", name)

    def ledger(self, name: str = "") -> Path:
        """The folder in which git carries a data set's ledger."""
        return self.root / "ledger" / name

    def corrections(self, name: str) -> Path:
        """The file in which git carries the user's decisions on a data set's labels."""
        return self.root / CORRECTIONS / f"{name}.jsonl"

    def home(self) -> "Workspace":
        """The user's workspace: this one, or the one whose history this copy is linked to."""
        if self.history().is_symlink():
            root = self.history().readlink().parent.parent
            if root.is_absolute() and (root / "params.yaml").is_file():
                return Workspace(root)
        return self


def required(folder: Path) -> Path:
    """Return an earlier stage's output folder. If that stage was skipped, skip this one too."""
    if is_skipped(folder):
        raise Skipped(read_json(folder / _SKIPPED)["skipped"])
    return folder


def is_skipped(folder: Path) -> bool:
    return (folder / _SKIPPED).exists()


def keep_folder(folder: Path) -> None:
    """Make sure that a folder which git tracks is there for DVC, even if it has no files yet.

    DVC warns of an empty output, so such a folder holds one file, which git ignores.
    """
    folder.mkdir(parents=True, exist_ok=True)
    placeholder = folder / ".gitignore"
    has_other_files = any(path != placeholder for path in folder.iterdir())
    if not placeholder.exists():
        if not has_other_files:
            write_text(placeholder, _PLACEHOLDER)
    elif has_other_files and placeholder.read_bytes() == _PLACEHOLDER.encode():
        placeholder.unlink()


def write_skipped(outputs: Iterable[Path], reason: str) -> None:
    """Write the reason for skipping in place of each output, as DVC requires all of them."""
    for path in outputs:
        if path.suffix == ".json":
            write_json(path, {"skipped": reason})
        elif path.suffix == ".csv":
            write_text(path, _EMPTY_PLOT)
        else:
            with atomic_folder(path) as folder:
                write_json(folder / _SKIPPED, {"skipped": reason})
                if (path / LEDGER).exists():  # the data set may come back
                    shutil.copyfile(path / LEDGER, folder / LEDGER)
