"""What the ledger records about an image, so as to recognise it later."""

import hashlib
import posixpath

import polars as pl

from tsrflow.datasets.store import Dataset
from tsrflow.splits.grouping.names import read_names
from tsrflow.splits.ledger.entries import SHORT_HASH

_NAME_DIGITS = 10


def describe(dataset: Dataset) -> pl.DataFrame:
    """Return each image's `content_hash`, `likeness`, `name` and `is_origin`, as in the ledger.

    A synthetic image is known only by its pixels, since generating a set again gives other
    pictures the same names.
    """
    hashes = dataset.images.select(SHORT_HASH)
    if dataset.synthetic:
        nothing = pl.lit(None, pl.String)
        return hashes.with_columns(likeness=nothing, name=nothing, is_origin=False)
    names = read_names(dataset.images)
    keys = []
    for folder, stem in names.select("folder", "lasting_name").iter_rows():
        # Scenes change folders with the layout. Crops are often numbered anew in each class.
        key = f"{posixpath.basename(folder)}/{stem}" if dataset.kind == "crops" else stem
        keys.append(hashlib.sha256(key.encode()).hexdigest()[:_NAME_DIGITS])
    return hashes.with_columns(
        likeness=dataset.likenesses(), name=pl.Series(keys), is_origin=names["origin"].is_not_null()
    )
