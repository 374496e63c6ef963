"""Store what a reader has found, in the form that `store.Dataset` opens."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tsrflow.core.io.packs import writing_packs
from tsrflow.core.io.storage import SECOND_FORMAT, write_json, write_table, writing
from tsrflow.core.labels import labels_to_json
from tsrflow.datasets.ingest.decoding import Memory, Omitted
from tsrflow.datasets.ingest.scan import scan
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import DRAWN


def write_dataset(
    tree: Tree, listing: Listing, folder: Path, synthetic: bool, earlier: Path, omit: Omitted = None
) -> int:
    """Returns how many images are usable. Those that `earlier` holds are not decoded again."""
    with writing_packs(folder, earlier) as packs:
        tables = scan(tree, listing, Memory(packs, listing, omit))
    for name, table in tables._asdict().items():
        write_table(folder / f"{name}.parquet", table)
    description = {
        "format": SECOND_FORMAT,
        "layout": listing.layout,
        "kind": listing.kind,
        "synthetic": synthetic or listing.layout == DRAWN,
        "labels": labels_to_json(listing.labels),
        "findings": listing.findings.to_json(),
    }
    write_json(folder / "dataset.json", description)
    return len(tables.images)


@contextmanager
def stored(tree: Tree, listing: Listing, omit: Omitted) -> Iterator[Dataset]:
    """Just as the pipeline would read it, but with no workspace and only for a while."""
    with tempfile.TemporaryDirectory() as scratch:
        with writing(folder := Path(scratch)):
            write_dataset(tree, listing, folder, False, folder / "none", omit)
        yield Dataset(folder)


@contextmanager
def ingested(path: Path) -> Iterator[tuple[Listing, Dataset]]:
    """All that grouping and the gates need."""
    with Tree(path) as tree, stored(tree, listing := read_listing(tree), "pixels") as dataset:
        yield listing, dataset
