"""Put each group on a side and in a fold, and pass the result through its gate."""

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
from tsrflow.datasets.tables import WITHHELD
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import split_suites
from tsrflow.splits.ledger import copies, entries_for, merge, read_ledger, twins_of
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
    is_twin, by_track = twins_of(images), params.split.strategy == "track"
    with locked(workspace.history(f"{name}.lock"), note, if_possible=True):
        ledger = read_ledger(copies(workspace, name), params.split, params.tracks, is_twin)
        split = split_images(images, dataset.boxes, params.split, ledger)
        if len(withheld := split.filter(side=WITHHELD)["image_id"]):
            note(
                f"{name}: withheld {counted(len(withheld), 'image')} from every side, or a sign "
                f"that was once tested on would be trained on, or the reverse: "
                f"{name_some(withheld.to_list())}."
            )
        used = split.filter(pl.col("side") != WITHHELD)
        suites = split_suites(used, dataset.boxes, dataset.labels, by_track)
        report = run_gate(f"{name} split", suites, workspace.quality("split", name))
        ledger = merge([ledger, entries_for(split, params.split, is_twin)])
        write_table(workspace.history(f"{name}.parquet"), ledger, SECOND_FORMAT)
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "split.parquet", split)
        write_table(folder / LEDGER, ledger, SECOND_FORMAT)
        write_json(folder / REPORT, report)
    sizes = split["side"].value_counts().sort("side").iter_rows()
    note(f"{name}: " + ", ".join(f"{count:,} {side}" for side, count in sizes) + " images.")
