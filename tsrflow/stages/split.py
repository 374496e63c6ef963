"""Assign each group to a split and a fold, and pass the result through its quality gate."""

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted, name_some
from tsrflow.core.io.locks import locked
from tsrflow.core.io.storage import (
    SECOND_FORMAT,
    atomic_folder,
    read_table,
    write_json,
    write_table,
)
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import LEDGER, Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import SPLITS, WITHHELD
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import split_suites
from tsrflow.splits.ledger import (
    entries_for,
    in_both_official_splits,
    ledger_copies,
    merge_ledgers,
    read_ledger,
    shared_ledger,
)
from tsrflow.splits.split import split_images

STAGE = Stage(
    section="datasets",
    params=["split", "tracks"],
    needs=["data/ingest/{name}"],
    outputs={"folder": "data/split/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = open_dataset(workspace, name)
    images = read_table(workspace.data("tracks", name) / "groups.parquet")
    is_twin = in_both_official_splits(images)

    # The user's runs and the flows share one ledger, so only one of them may update it at a time.
    with locked(workspace.history(f"{name}.lock"), note, if_possible=True):
        ledger = read_ledger(ledger_copies(workspace, name), params.split, params.tracks, is_twin)
        split = split_images(images, dataset.boxes, params.split, ledger)
        _note_withheld(name, split)
        suites = split_suites(
            split.filter(pl.col("side") != WITHHELD),
            dataset.boxes,
            dataset.labels,
            by_track=params.split.strategy == "track",
        )
        report = run_gate(f"{name} split", suites, workspace.quality("split", name))
        # A split that fails the gate is never trained on, so the ledger does not record it.
        ledger = merge_ledgers([ledger, entries_for(split, params.split, is_twin)])
        write_table(shared_ledger(workspace, name), ledger, SECOND_FORMAT)

    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "split.parquet", split)
        write_table(folder / LEDGER, ledger, SECOND_FORMAT)
        write_json(folder / REPORT, report)
    training, validation, test = ((split["side"] == one).sum() for one in SPLITS)
    note(f"{name}: {training:,} training, {validation:,} validation and {test:,} test images.")


def _note_withheld(name: str, split: pl.DataFrame) -> None:
    withheld = split.filter(side=WITHHELD)["image_id"].to_list()
    if withheld:
        note(
            f"{name}: withheld {counted(len(withheld), 'image')} from every split: "
            f"{name_some(withheld)}. Otherwise a sign that was once tested on would be trained "
            "on, or the reverse."
        )
