"""Carry over the ledgers of formats 1 and 2, which are Parquet tables of pixel hashes."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.core.workspace import LEDGER, Skipped, Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.splits.ledger.describing import describe
from tsrflow.splits.ledger.entries import (
    SHORT_HASH,
    Ledger,
    entries_for,
    in_both_official_splits,
    merge_entries,
    no_entries,
)
from tsrflow.splits.ledger.store import LedgerStore


def describe_earlier_images(workspace: Workspace, name: str) -> None:
    """Describe the images that an earlier release has split, from the pixels that it ingested.

    Call this before `ingest` replaces them. The files may have been exported again since, and a
    hash alone would not recognise them.
    """
    earlier_ledger = workspace.data("split", name) / LEDGER
    if not earlier_ledger.exists():
        return
    with suppress(InputError, Skipped):  # the ingested data set is absent or incomplete
        dataset = open_dataset(workspace, name)
        if "likeness" in dataset.images.columns:
            return
        store = LedgerStore(workspace, name, dataset.synthetic)
        with store.locked():
            # A ledger of format 1 lacks the publisher's test images, which only the split has.
            # If they counted as new, each could pass for a version of a similar training image.
            tables = earlier_ledger, earlier_ledger.with_name("split.parquet")
            hashes = pl.concat(read_table(path).select(SHORT_HASH) for path in tables)
            hashes = hashes.join(store.read().descriptions, on="content_hash", how="anti")
            if len(hashes):
                images = describe(dataset).join(hashes, on="content_hash", how="semi")
                images = images.sort("name").unique("content_hash", keep="first")
                store.remember(Ledger(descriptions=images.with_columns(same_as=None)))


def earlier_entries(
    store: LedgerStore, images: pl.DataFrame, params: SplitParams, tracks: TracksParams
) -> pl.DataFrame:
    """Return the entries that earlier releases made for the store's data set, with short hashes."""
    paths = _earlier_copies(store.workspace, store.name)
    if not paths:
        return no_entries()
    entries = read_earlier_entries(paths, params, tracks, in_both_official_splits(images))
    entries = entries.with_columns(SHORT_HASH)
    # Those releases kept the demo's images in one ledger with the real ones of the same name.
    if store.synthetic:
        return entries.join(images.select(SHORT_HASH), on="content_hash", how="semi")
    synthetic = LedgerStore(store.workspace, store.name, synthetic=True).read().hashes()
    is_real = pl.col("content_hash").is_in(images.select(SHORT_HASH).to_series().implode())
    return entries.filter(is_real | ~pl.col("content_hash").is_in(synthetic.implode()))


def _earlier_copies(workspace: Workspace, name: str) -> list[Path]:
    """Find the shared copy, and those in the `split` stage's output here, at home and in flows."""
    home = workspace.home()
    flow_roots = sorted(home.private("workspaces").glob("*/"))
    workspaces = [workspace, home, *map(Workspace, flow_roots)]
    paths = [one.data("split", name) / LEDGER for one in workspaces]
    paths.append(workspace.history(f"{name}.parquet"))
    distinct_paths = dict.fromkeys(path.resolve() for path in paths)
    return [path for path in distinct_paths if path.is_file()]


def read_earlier_entries(
    paths: Iterable[Path], params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    """Read and merge the copies of a ledger of format 1 or 2.

    Args:
        paths: The copies, as `_earlier_copies` finds them.
        params: The split settings in use. Like the next two, they only serve to convert format 1.
        tracks: The track settings in use.
        is_twin: The data set's `in_both_official_splits`.
    """
    # The `settings` of format 1 are a JSON list.
    is_format_1 = pl.col("settings").str.starts_with("[")
    ledgers = []
    for path in paths:
        ledger = read_table(path)
        ledgers.append(ledger.filter(~is_format_1))
        old_entries = ledger.filter(is_format_1)
        if len(old_entries):
            ledgers.append(_from_format_1(old_entries, params, tracks, is_twin))
    return merge_entries(ledgers)


def _from_format_1(
    ledger: pl.DataFrame, params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    """Convert a ledger of format 1, which held a whole split for each choice of settings.

    Only one of those splits can count, because after a few experiments with other seeds every
    image has been both trained and tested on. We take the one in use, or else the largest.
    """
    settings = json.dumps([params.model_dump(exclude={"keep_sides"}), tracks.detect])
    sizes = dict(ledger["settings"].value_counts().iter_rows())
    if settings not in sizes:
        settings = max(sorted(sizes), key=lambda stored: sizes[stored])
    stored_params, _ = json.loads(settings)
    return entries_for(ledger.filter(settings=settings), SplitParams(**stored_params), is_twin)
