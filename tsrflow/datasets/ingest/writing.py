"""Store what a reader has found, in the form that `store.Dataset` opens."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tsrflow.core.io.packs import writing_packs
from tsrflow.core.io.storage import (
    SECOND_FORMAT,
    THIRD_FORMAT,
    read_json,
    write_json,
    write_table,
    writing,
)
from tsrflow.core.io.user_cache import cache_of, copy_to_cache
from tsrflow.core.labels import labels_to_json
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.ingest.decode_cache import DecodeCache, Omitted
from tsrflow.datasets.ingest.scan import scan
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import DRAWN, Tables

_DECODED = "decoded"  # the folder in the user's cache that holds the last temporary ingest


def find_source(workspace: Workspace, name: str) -> tuple[Path, bool]:
    """Return where `source@NAME` found a data set's files, and whether it generated them."""
    folder = required(workspace.data("source", name))
    source = read_json(folder / "source.json")
    # The demo's files lie in the `source` stage's output, and real ones where the user has them.
    return (folder, True) if source["synthetic"] else (workspace.root / source["path"], False)


def write_dataset(
    tree: Tree,
    listing: Listing,
    folder: Path,
    synthetic: bool,
    earlier: Path,
    omit: Omitted = None,
    correct: Callable[[Tables, DecodeCache], Tables] | None = None,
    others: Sequence[Path] = (),
) -> int:
    """Decode the listed images, and write the data set's tables, packs and dataset.json.

    The files of large images are not copied here. `operations.image_files` does that.

    Args:
        tree: The data set's files.
        listing: What the reader found. Findings about the images are added to it.
        folder: The folder to write into.
        synthetic: Whether the images are the demo's generated ones.
        earlier: The folder of an earlier run, if it exists. Its images are not decoded again.
        omit: What need not be stored, to save time.
        correct: Changes the tables before they are written. It stores any new crops in the cache.
        others: Other folders in which these images may already be decoded.

    Returns:
        The number of usable images.
    """
    others = [other for other in (cache_of(tree.path) / _DECODED, *others) if other != earlier]
    with writing_packs(folder, earlier) as packs:
        cache = DecodeCache(packs, listing, omit, others)
        tables = scan(tree, listing, cache)
        if correct:
            tables = correct(tables, cache)
    for name, table in tables._asdict().items():
        write_table(folder / f"{name}.parquet", table)
    has_files = tables.images["file_hash"].is_not_null().any()
    description = {
        "format": THIRD_FORMAT if has_files else SECOND_FORMAT,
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
    """Ingest a listing into a temporary folder, just as the pipeline would, and open it.

    The pixels that are not stored there are read from `tree`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with writing(folder):
            write_dataset(
                tree, listing, folder, synthetic=False, earlier=folder / "none", omit=omit
            )
        yield Dataset(folder, tree)


@contextmanager
def ingested(path: Path, options: ReadOptions | None = None) -> Iterator[tuple[Listing, Dataset]]:
    """Ingest a folder or zip temporarily, with no copy of its images.

    The result is also left in the user's cache, so that the next ingest need decode nothing.
    """
    with Tree(path, options) as tree:
        listing = read_listing(tree)
        with stored(tree, listing, omit="pixels") as dataset:
            copy_to_cache(path, dataset.folder, _DECODED)
            yield listing, dataset


def forget_temporary_ingest(path: Path) -> None:
    """Free the disk that `ingested` has taken in the user's cache, once a workspace has it all."""
    shutil.rmtree(cache_of(path) / _DECODED, ignore_errors=True)
