"""A workspace's data set as its data stages have left it: today's labels, groups and splits."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from tsrflow.core.errors import InputError, RunError, name_some
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import CORRECTIONS, Workspace
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.operations.dvc_adapter.commands import Dvc

_ADVICE = "Run `dvc repro audit`, which trains nothing"


@dataclass(frozen=True)
class SplitDataset:
    """A data set that has been split and audited.

    Attributes:
        workspace: The workspace that holds it.
        name: Its name in params.yaml.
        dataset: Its tables and pixels.
        images: The rows of `dataset.images`, each with its `group` and its split in `side`.
        signs: The signs that the pipeline trains and scores on. Each has its `row` in
            `dataset.boxes`, and its `image_id`, `class_id`, `crop_hash`, `group` and `side`.
    """

    workspace: Workspace
    name: str
    dataset: Dataset
    images: pl.DataFrame
    signs: pl.DataFrame

    @classmethod
    def open(cls, workspace: Workspace, name: str) -> Self:
        """Open a data set. Raises an `InputError` if its stages' outputs are absent or disagree."""
        if not is_split(workspace, name):
            raise InputError(f"The data set '{name}' is absent or has not been split. {_ADVICE}.")
        dataset = open_dataset(workspace, name)
        split = read_table(workspace.data("split", name) / "split.parquet")
        images = dataset.images.join(split, on="image_id", maintain_order="left")
        signs = read_table(workspace.data("audit", name) / "usable.parquet").filter(dataset=name)

        # After a run that stopped half way, the audit's rows would point at other signs.
        boxes = dataset.boxes.with_row_index("row").join(split, on="image_id")
        keys = ["row", "image_id", "class_id", "crop_hash", "side"]
        strays = signs.join(boxes.cast({"row": pl.Int64}), on=keys, how="anti")
        if len(images) != len(dataset.images) or not strays.is_empty():
            raise InputError(
                f"The data set '{name}' has changed since it was split and audited. {_ADVICE}."
            )
        return cls(workspace, name, dataset, images, signs)


def is_split(workspace: Workspace, name: str) -> bool:
    """Say whether a data set's stages have all run here, though perhaps on earlier files."""
    files = {"ingest": "dataset.json", "split": "split.parquet", "audit": "usable.parquet"}
    return all((workspace.data(stage, name) / file).exists() for stage, file in files.items())


def warn_if_outdated(workspace: Workspace, params: Params, name: str) -> None:
    """Warn if a data set's files, corrections or parameters have changed since its stages ran."""
    try:
        changed = _changed_files(workspace, name) + _changed_sections(workspace, params, name)
    except RunError as error:
        note(f"Warning: could not check that the labels of '{name}' are up to date. {error}")
        return
    if changed:
        note(
            f"Warning: the data stages of '{name}' are out of date, because of changes to "
            f"{name_some(changed, limit=3)}. These scores use the labels and the split of their "
            f"last run. {_ADVICE}, to use today's."
        )


def _changed_files(workspace: Workspace, name: str) -> list[str]:
    paths = set()
    for stage, changed in Dvc(workspace.root).changed_paths(["audit"]).items():
        if stage.endswith(f"@{name}"):
            paths |= changed
        elif CORRECTIONS in changed:  # these reach `ingest` through its fingerprint
            paths.add(f"{CORRECTIONS}/")
    # A flow adds to the user's ledger, which moves no image that is here.
    return sorted(path for path in paths if not path.startswith("ledger/"))


def _changed_sections(workspace: Workspace, params: Params, name: str) -> list[str]:
    """DVC sees only that params.yaml has changed, and most edits there do not concern the data."""
    try:
        built = Params.model_validate(read_json(workspace.fingerprint("fingerprint"))["params"])
    except (InputError, KeyError, ValueError):  # an earlier release's, or not checked out
        return []
    pairs = {
        f"datasets.{name}": (built.datasets.get(name), params.datasets[name]),
        "tracks": (built.tracks, params.tracks),
        "split": (built.split, params.split),
    }
    return [f"`{key}` in params.yaml" for key, (then, now) in pairs.items() if then != now]
