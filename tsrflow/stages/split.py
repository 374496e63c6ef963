"""Check any batch of new images, assign each group to a split and a fold, and check the result."""

import shutil
from dataclasses import replace

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.io.storage import atomic_folder, read_table, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import LEDGER, Workspace
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.datasets.tables import SPLITS, WITHHELD
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import split_suites
from tsrflow.splits.continuing import ContinuedSplit, continue_split
from tsrflow.splits.grouping.groups import CopyFinder
from tsrflow.splits.ledger.describing import describe
from tsrflow.splits.ledger.entries import SHORT_HASH, Ledger, merge_entries
from tsrflow.splits.ledger.migration import earlier_entries
from tsrflow.splits.ledger.recognition import Recognition, recognise
from tsrflow.splits.ledger.store import LedgerStore

STAGE = Stage(
    section="datasets",
    params=["split", "tracks", "@.replaced_with", "@.max_suspect", "@.accepted_batch"],
    needs=["data/ingest/{name}"],
    outputs={"folder": "data/split/{name}"},
    in_git=["ledger/{name}"],
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = open_dataset(workspace, name)
    images = read_table(workspace.data("tracks", name) / "groups.parquet")
    links = read_table(workspace.data("tracks", name) / "links.parquet")
    output = STAGE.paths(workspace, name)["folder"]
    store = LedgerStore(workspace, name, dataset.synthetic)

    with store.locked():
        ledger = store.read()
        migrated = ledger.missing(earlier_entries(store, images, params.split, params.tracks))
        ledger = replace(ledger, entries=merge_entries([ledger.entries, migrated]))
        recognition = recognise(describe(dataset).with_columns(images["group"]), ledger)
        if not dataset.synthetic:
            _stop_if_replaced(name, recognition, params.datasets[name].replaced_with)
            groups = images.with_columns(is_new=_is_new(images, recognition, ledger))
            _check_new_images(workspace, params, name, dataset, groups)
        split = continue_split(
            images,
            boxes=dataset.boxes,
            links=links,
            ledger=ledger,
            recognition=recognition,
            params=params.split,
            tracks=params.tracks,
            is_copy=CopyFinder(dataset).is_copy,
        )
        _note_what_the_ledger_did(name, recognition, split)
        suites = split_suites(
            split.table.filter(pl.col("side") != WITHHELD),
            dataset.boxes,
            dataset.labels,
            by_track=params.split.strategy == "track",
        )
        report = run_gate(f"{name} split", suites, workspace.quality("split", name))
        # A split that fails the gate is never trained on, so the ledger does not record it.
        entries = merge_entries([split.additions.entries, migrated])
        store.remember(replace(split.additions, entries=entries))
        store.share()

        with atomic_folder(output) as folder:
            write_table(folder / "split.parquet", split.table)
            write_json(folder / REPORT, report)
            store.write_to_output(folder)
            if dataset.synthetic and (output / LEDGER).exists():
                # It may be the only record of a real data set with this name.
                shutil.copyfile(output / LEDGER, folder / LEDGER)
    training, validation, test = ((split.table["side"] == one).sum() for one in SPLITS)
    note(f"{name}: {training:,} training, {validation:,} validation and {test:,} test images.")


def _is_new(images: pl.DataFrame, recognition: Recognition, ledger: Ledger) -> pl.Series:
    """Say of each image whether the ledger knows no version of its picture."""
    was_split = pl.col("content_hash").is_in(ledger.hashes().implode())
    known = recognition.pictures.filter(was_split.any().over("picture"))["content_hash"]
    return ~images.select(SHORT_HASH).to_series().is_in(known.implode())


def _check_new_images(
    workspace: Workspace, params: Params, name: str, dataset: Dataset, groups: pl.DataFrame
) -> None:
    # The first images have nothing to be compared with.
    if groups["is_new"].any() and not groups["is_new"].all():
        from tsrflow.review.gate import Batch, check_batch  # slow, and most runs have no batch

        batch = Batch(dataset, groups.select("image_id", "place", "is_new"))
        check_batch(workspace, name, batch, params.datasets[name])


def _stop_if_replaced(name: str, recognition: Recognition, confirmed: int | None) -> None:
    if recognition.is_mostly_replaced() and recognition.unknown != confirmed:
        raise InputError(
            f"{name}: {recognition.vanished:,} of the "
            f"{recognition.vanished + recognition.present:,} pictures in the ledger are gone, and "
            f"{counted(recognition.unknown, 'unknown image')} appeared, so the split was not "
            "changed. If these are the same photos, altered beyond recognition, test images would "
            "now be trained on: restore the earlier files, or give the data set a new name and "
            "train from the start. If they are other photos, confirm it with "
            f"`replaced_with: {recognition.unknown}` under datasets.{name} in params.yaml."
        )


def _note_what_the_ledger_did(name: str, recognition: Recognition, split: ContinuedSplit) -> None:
    if recognition.altered:
        note(
            f"{name}: recognised {counted(recognition.altered, 'image')} with new pixels as "
            "earlier pictures, whose splits are kept."
        )
    if split.divided_groups:
        note(
            f"{name}: left {counted(split.divided_groups, 'group')} on both sides of the test "
            "split, because a weak link or a change of labels does not move an image."
        )
    if split.on_both_sides:
        note(
            f"{name}: withheld {counted(len(split.on_both_sides), 'image')} that one branch or "
            f"clone has tested on and another has trained on: {name_some(split.on_both_sides)}."
        )
    is_explained = pl.col("image_id").is_in(split.on_both_sides)
    withheld = split.table.filter(~is_explained, side=WITHHELD)["image_id"].to_list()
    if withheld:
        note(
            f"{name}: withheld {counted(len(withheld), 'image')} from every split: "
            f"{name_some(withheld)}. Otherwise a sign that was once tested on would be trained "
            "on, or the reverse."
        )
